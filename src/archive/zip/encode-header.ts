// Making records, and writing their headers.
import { concatBytes } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { decodeLatin1, encodeLatin1, encodeUtf8, isAscii, quote, tryDecodeUtf8 } from "../../base/text.ts";
import { encodeName, type NameEncoding } from "../name-encodings.ts";
import type { ZipEncryption, ZipEntry, ZipRecord } from "./entry.ts";
import { encodeExtra, encodeExtraWithout, parseExtra, timeExtra, toDosTime } from "./extra.ts";
import {
  AES_METHOD_ID,
  AES_STRENGTHS,
  EXTRA,
  type Field,
  FLAG,
  MAX_16,
  MAX_32,
  METHOD_IDS,
  pack,
  SIGNATURE,
  SIZE,
  UNIX_HOST,
  UNIX_TYPES,
} from "./format.ts";

/** `auto` uses ZIP64 where a size, an offset or the count needs it, and for a long stream of unknown size. */
export type Zip64Mode = "auto" | "always" | "never";

const SPECIFICATION = 63;
const ZIP64_VERSION = 45;
const DEFAULT_MODES = { file: 0o644, folder: 0o755, link: 0o777 } as const;

/** Whether a reader that is told the code page gets `text` back. Bytes that also are UTF-8 would be taken for that. */
function fitsCodePage(text: string, encoding: NameEncoding | undefined): boolean {
  const bytes = encoding && encodeName(text, encoding);
  return isAscii(text) || (bytes !== undefined && tryDecodeUtf8(bytes) === undefined);
}

function rawText(text: string, what: string, encoding?: NameEncoding): string {
  const raw = isAscii(text) ? text : decodeLatin1((encoding && encodeName(text, encoding)) ?? encodeUtf8(text));
  if (raw.length > MAX_16)
    throw new LichenError("limit-exceeded", `${what} is longer than the ${MAX_16} bytes that ZIP allows.`);
  return raw;
}

export function encodeArchiveComment(comment: string, encoding?: NameEncoding): string {
  // Readers find the end record by searching backwards for its signature.
  if (comment.includes("PK\x05\x06"))
    throw new LichenError("invalid-argument", "The comment holds the mark that ends a ZIP archive.");
  return rawText(comment, "The archive's comment", fitsCodePage(comment, encoding) ? encoding : undefined);
}

/** The form in which a name is looked up. */
export function normalName(name: string): string {
  const parts = name.split(/[\\/]/).filter((part) => part !== "" && part !== ".");
  if (parts.length > 0 && !parts.includes("..") && !name.includes("\0")) return parts.join("/");
  throw new LichenError("invalid-path", `${quote(name)} cannot be the name of a ZIP entry.`);
}

/** APPNOTE §4.4.17.1: no drive and no leading slash. In "a:b" the letter may be part of a name, so it stays. */
export function storedName(name: string): string {
  return normalName(
    normalName(name)
      .replace(/^(?:[a-z]:\/)+/i, "")
      .replace(/^([a-z]):/i, "$1_"),
  );
}

function textFields(
  name: string,
  kind: ZipEntry["kind"],
  comment: string,
  wanted?: NameEncoding,
): Pick<ZipRecord, "name" | "comment" | "rawName" | "rawComment" | "flags"> {
  const isUtf8 = !fitsCodePage(name, wanted) || !fitsCodePage(comment, wanted);
  const encoding = isUtf8 ? undefined : wanted;
  return {
    name,
    comment,
    rawName: rawText(kind === "folder" ? `${name}/` : name, "An entry's name", encoding),
    rawComment: rawText(comment, "An entry's comment", encoding),
    flags: isUtf8 ? FLAG.utf8 : 0,
  };
}

function checkTime(name: string, time: Date): void {
  if (Number.isNaN(time.getTime()))
    throw new LichenError("invalid-argument", `The time of ${quote(name)} is not valid.`);
}

/** An empty, stored entry. */
export function createRecord(
  entry: Pick<ZipEntry, "name" | "kind" | "modified" | "mode" | "comment">,
  encoding?: NameEncoding,
): ZipRecord {
  const { kind, modified } = entry;
  checkTime(entry.name, modified);
  const mode = (entry.mode ?? DEFAULT_MODES[kind]) & 0o7777;
  return {
    kind,
    modified,
    mode,
    size: 0,
    compressedSize: 0,
    crc32: 0,
    offset: 0,
    method: "stored",
    methodId: 0,
    encryption: undefined,
    aesVersion: 0,
    madeBy: (UNIX_HOST << 8) | SPECIFICATION,
    dosTime: toDosTime(modified),
    attributes: (UNIX_TYPES[kind] | mode) * 0x10000 + (kind === "folder" ? 0x10 : 0),
    rawExtra: timeExtra(modified),
    // Last, because V8 is several times slower at adding fields to a spread.
    ...textFields(storedName(entry.name), kind, entry.comment, encoding),
  };
}

export function withText(record: ZipRecord, name: string, comment = record.comment): ZipRecord {
  const text = textFields(name, record.kind, comment);
  const rawExtra = encodeExtraWithout(parseExtra(encodeLatin1(record.rawExtra)), EXTRA.name, EXTRA.comment);
  return { ...record, ...text, flags: (record.flags & ~FLAG.utf8) | text.flags, rawExtra };
}

export function withTime(record: ZipRecord, modified: Date): ZipRecord {
  checkTime(record.name, modified);
  const others = encodeExtraWithout(parseExtra(encodeLatin1(record.rawExtra)), EXTRA.time, EXTRA.ntfs, EXTRA.oldUnix);
  // ZipCrypto then tests the password against the hour's byte, so only the exact time can change that.
  const kept = record.encryption === "zipcrypto" && record.flags & FLAG.descriptor ? 0xff00 : 0;
  const dosTime = ((toDosTime(modified) & ~kept) | (record.dosTime & kept)) >>> 0;
  return { ...record, modified, dosTime, rawExtra: others + timeExtra(modified) };
}

/** The record of an entry that a program has described itself, with no more than the public fields. */
export function describedRecord(entry: ZipEntry): ZipRecord {
  const { method, encryption, size, compressedSize, crc32 } = entry;
  if (method === "other" || method === "implode" || encryption === "other") {
    const message = `Pass ${quote(entry.name)} as readRaw gave it: its public fields do not say how it is stored.`;
    throw new LichenError("invalid-argument", message);
  }
  const record = withEncryption(createRecord(entry), encryption);
  const aesVersion = record.aesVersion && (crc32 === 0 ? 2 : 1);
  return { ...record, method, methodId: METHOD_IDS[method], size, compressedSize, crc32, aesVersion };
}

export function withEncryption(record: ZipRecord, encryption: ZipEncryption | undefined): ZipRecord {
  const flags = (record.flags & ~(FLAG.encrypted | FLAG.descriptor)) | (encryption ? FLAG.encrypted : 0);
  return { ...record, encryption, flags, aesVersion: encryption && encryption !== "zipcrypto" ? 2 : 0 };
}

export function needsZip64(what: string): LichenError {
  return new LichenError("limit-exceeded", `${what} needs ZIP64, which is turned off.`);
}

/** The part that both headers have, from the version needed to the length of the extra fields, and those fields. */
function sharedFields(
  record: ZipRecord,
  sizes: [compressed: number, size: number],
  crc: number,
  wide: number[],
): [Field[], string] {
  const { aesVersion, methodId, encryption } = record;
  const strength = AES_STRENGTHS.findIndex((name) => name === encryption) + 1;
  const extra =
    (wide.length > 0 ? encodeExtra(EXTRA.zip64, pack(...wide.map((value) => [8, value] as const))) : "") +
    record.rawExtra +
    (aesVersion ? encodeExtra(EXTRA.aes, pack([2, aesVersion], "AE", [1, strength], [2, methodId])) : "");
  if (extra.length > MAX_16)
    throw new LichenError("limit-exceeded", `${quote(record.name)} has too many extra fields.`);
  // APPNOTE §4.4.3.2.
  const forMethod = {
    stored: 20,
    shrink: 20,
    implode: 20,
    deflate: 20,
    deflate64: 21,
    bzip2: 46,
    other: SPECIFICATION,
  }[record.method];
  const version = Math.max(forMethod, wide.length > 0 ? ZIP64_VERSION : 0, aesVersion ? 51 : 0);
  const start: Field[] = [
    [2, version],
    [2, record.flags],
    [2, aesVersion ? AES_METHOD_ID : methodId],
    [4, record.dosTime],
  ];
  return [[...start, [4, crc], [4, sizes[0]], [4, sizes[1]], [2, record.rawName.length], [2, extra.length]], extra];
}

/** AE-2 leaves the CRC out, since it would give away the content of a short file. */
const statedCrc = (record: ZipRecord): number => (record.aesVersion === 2 ? 0 : record.crc32);

export function encodeLocalHeader(record: ZipRecord, isZip64: boolean): Uint8Array {
  const [compressed, size, crc] =
    record.flags & FLAG.descriptor ? [0, 0, 0] : [record.compressedSize, record.size, statedCrc(record)];
  const [shared, extra] = sharedFields(
    record,
    isZip64 ? [MAX_32, MAX_32] : [compressed, size],
    crc,
    isZip64 ? [size, compressed] : [],
  );
  return pack([4, SIGNATURE.local], ...shared, record.rawName, extra);
}

export function encodeDescriptor(record: ZipRecord, isZip64: boolean): Uint8Array {
  const width = isZip64 ? 8 : 4;
  return pack([4, SIGNATURE.descriptor], [4, statedCrc(record)], [width, record.compressedSize], [width, record.size]);
}

export function encodeCentralHeader(record: ZipRecord, zip64: Zip64Mode): Uint8Array {
  const { size, compressedSize, offset, rawName, rawComment } = record;
  // All three or none, because readers disagree about a field that has only some.
  const isZip64 = zip64 === "always" || Math.max(size, compressedSize, offset) >= MAX_32;
  if (isZip64 && zip64 === "never") throw needsZip64("An archive of 4 GiB");
  const [shared, extra] = sharedFields(
    record,
    isZip64 ? [MAX_32, MAX_32] : [compressedSize, size],
    statedCrc(record),
    isZip64 ? [size, compressedSize, offset] : [],
  );
  const own: Field[] = [
    [2, rawComment.length],
    [4, 0],
    [4, record.attributes],
    [4, isZip64 ? MAX_32 : offset],
  ];
  return pack([4, SIGNATURE.central], [2, record.madeBy], ...shared, ...own, rawName, extra, rawComment);
}

/** APPNOTE §4.3.14 to §4.3.16. */
export function encodeEnd(
  count: number,
  start: number,
  size: number,
  rawComment: string,
  zip64: Zip64Mode,
): Uint8Array {
  if (zip64 === "never" && (count > MAX_16 || start + size >= MAX_32))
    throw needsZip64(`An archive of 4 GiB or more than ${MAX_16} entries`);
  const shortCount: Field = [2, Math.min(count, MAX_16)];
  const end = pack(
    [4, SIGNATURE.end],
    [4, 0],
    shortCount,
    shortCount,
    [4, Math.min(size, MAX_32)],
    [4, Math.min(start, MAX_32)],
    [2, rawComment.length],
    rawComment,
  );
  if (zip64 === "never" || (zip64 === "auto" && count < MAX_16 && start + size < MAX_32)) return end;
  const versions: Field[] = [
    [2, ZIP64_VERSION],
    [2, ZIP64_VERSION],
  ];
  const end64 = pack(
    [4, SIGNATURE.end64],
    [8, SIZE.end64 - 12],
    ...versions,
    [8, 0],
    [8, count],
    [8, count],
    [8, size],
    [8, start],
  );
  return concatBytes(end64, pack([4, SIGNATURE.locator64], [4, 0], [8, start + size], [4, 1]), end);
}
