// Extended headers: records of the form "LENGTH KEY=VALUE\n", where LENGTH counts every byte, its own too.
import { decodeBase64 } from "../../base/base64.ts";
import { concatBytes, joinBytes } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { decodeLatin1, decodePercents, decodeUtf8Lossy, encodeLatin1, encodeUtf8 } from "../../base/text.ts";
import { malformedTar } from "./header.ts";

/** In order, since GNU's oldest sparse form repeats its keys. Values may be binary. */
export type PaxRecords = (readonly [key: string, value: Uint8Array])[];

export const ATTRIBUTE_PREFIX = "SCHILY.xattr.";
const ENCODED_ATTRIBUTE_PREFIX = "LIBARCHIVE.xattr.";

/** For one entry. A record of six bytes takes hundreds in memory. */
const MAX_RECORDS = 8192;

/** Adds to `records`, and returns them. */
export function parsePax(bytes: Uint8Array, records: PaxRecords = []): PaxRecords {
  for (let at = 0; at < bytes.length && bytes[at] !== 0;) {
    const digits = /^[ \t]*\d+[ \t]+/.exec(decodeLatin1(bytes.subarray(at, at + 32)))?.[0] ?? "";
    const end = at + Number(digits);
    const record = bytes.subarray(at + digits.length, end);
    const equals = record.indexOf(0x3d);
    if (equals < 1 || bytes[end - 1] !== 0x0a) throw malformedTar("a pax header is not valid");
    if (records.length === MAX_RECORDS)
      throw new LichenError("limit-exceeded", `A TAR entry has more than ${MAX_RECORDS} pax headers.`);
    records.push([decodeUtf8Lossy(record.subarray(0, equals)), record.slice(equals + 1, -1)]);
    at = end;
  }
  return records;
}

export function encodePax(records: PaxRecords): Uint8Array {
  return joinBytes(
    records.map(([key, value]) => {
      const body = concatBytes(encodeUtf8(` ${key}=`), value, Uint8Array.of(0x0a));
      const guess = body.length + `${body.length}`.length;
      return concatBytes(encodeLatin1(`${body.length + `${guess}`.length}`), body);
    }),
  );
}

/** star and GNU store a value as it is. libarchive uses base64, under a percent-encoded name. */
export function attributesIn(records: Iterable<PaxRecords[number]>): Map<string, Uint8Array> {
  const attributes = new Map<string, Uint8Array>();
  for (const [key, value] of records) {
    if (key.startsWith(ATTRIBUTE_PREFIX)) attributes.set(decodePercents(key.slice(ATTRIBUTE_PREFIX.length)), value);
    if (key.startsWith(ENCODED_ATTRIBUTE_PREFIX))
      attributes.set(decodePercents(key.slice(ENCODED_ATTRIBUTE_PREFIX.length)), decodeBase64(value));
  }
  return attributes;
}

/** Writers pad with zeros, blanks or a NUL, and some print a sign or a floating point. Undefined for anything else. */
export function tryParseCount(text: string): number | undefined {
  const digits = /^[ \t]*\+?0*(\d{1,15})(?:\.0*)?[\s\0]*$/.exec(text.length > 64 ? "" : text)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

export function parseCount(text: string): number {
  const count = tryParseCount(text);
  if (count === undefined) throw malformedTar("a number in a pax header is not valid");
  return count;
}

/** Also with a decimal comma or an exponent, as a writer's locale or language prints it. */
export function parseSeconds(text: string): number {
  return Number(text.replace(",", ".").replaceAll("\0", ""));
}
