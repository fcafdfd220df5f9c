// The data types of MQTT (5.0 §1.5), and the properties of version 5 (§2.2.2).

import { copyBytes, NO_BYTES } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { Reader } from "../base/reader.ts";
import { encodeUtf8, tryDecodeUtf8 } from "../base/text.ts";
import { Writer } from "../base/writer.ts";
import type { MessageProperties } from "./options.ts";

export const MAX_LENGTH = 268_435_455;
const MAX_FIELD_BYTES = 65_535;
const MAX_USER_PROPERTIES = 256;

export interface Properties extends MessageProperties {
  readonly sessionExpiry?: number;
  readonly serverKeepAlive?: number;
  readonly willDelay?: number;
  readonly reasonString?: string;
  readonly receiveMaximum?: number;
  readonly maximumQos?: number;
  readonly retainAvailable?: number;
  readonly maximumPacketSize?: number;
}

/** A number is the width of an integer. */
type Kind = 1 | 2 | 4 | "length" | "text" | "bytes" | "pair";

/** By identifier. Those without a name are read past. */
const PROPERTIES: Readonly<Record<number, readonly [Kind, (keyof Properties)?]>> = {
  1: [1],
  2: [4, "expirySeconds"],
  3: ["text", "contentType"],
  8: ["text", "responseTopic"],
  9: ["bytes", "correlationData"],
  11: ["length"],
  17: [4, "sessionExpiry"],
  18: ["text"],
  19: [2, "serverKeepAlive"],
  21: ["text"],
  22: ["bytes"],
  24: [4, "willDelay"],
  26: ["text"],
  28: ["text"],
  31: ["text", "reasonString"],
  33: [2, "receiveMaximum"],
  34: [2],
  36: [1, "maximumQos"],
  37: [1, "retainAvailable"],
  38: ["pair", "userProperties"],
  39: [4, "maximumPacketSize"],
  40: [1],
  41: [1],
  42: [1],
};

export const invalid = (message: string): LichenError => new LichenError("invalid-argument", message);

/** §1.5.5: seven bits a byte, the lowest first. */
export function encodeLength(length: number): number[] {
  return length < 128 ? [length] : [(length & 127) | 128, ...encodeLength(length >> 7)];
}

export function readLength(reader: Reader): number {
  for (let length = 0, shift = 0; shift < 28; shift += 7) {
    const byte = reader.uint(1);
    length |= (byte & 127) << shift;
    if (byte < 128) return length;
  }
  throw reader.malformed("a length has more than four bytes");
}

/** §1.5.4. A broker may hang up on a control character or a non-character, and so on each try to send it again. */
export function encodeText(text: string, what: string): Uint8Array {
  const bytes = encodeUtf8(text);
  if (bytes.length <= MAX_FIELD_BYTES && !/[\p{Cc}\p{Cs}\p{NChar}]/u.test(text)) return bytes;
  throw invalid(`${what} must be text without control characters, of at most ${MAX_FIELD_BYTES} bytes.`);
}

export function readText(reader: Reader): string {
  const text = tryDecodeUtf8(reader.prefixed(2));
  if (text === undefined || text.includes("\0")) throw reader.malformed("a string is not valid UTF-8");
  return text;
}

function writeValue(writer: Writer, kind: Kind, value: unknown, name: string): void {
  if (typeof kind === "number") writer.uint(kind, value as number);
  else if (kind === "bytes") writer.prefixed(2, value as Uint8Array);
  else for (const text of [value].flat()) writer.prefixed(2, encodeText(text as string, name));
}

/** With their length in front. */
export function encodeProperties(properties: Properties): Uint8Array {
  const writer = new Writer();
  for (const [id, [kind, name]] of Object.entries(PROPERTIES)) {
    const value = name && properties[name];
    if (!name || value === undefined) continue;
    for (const item of kind === "pair" ? (value as unknown[]) : [value])
      writeValue(writer.uint(1, Number(id)), kind, item, name);
  }
  const bytes = writer.finish();
  return new Writer()
    .put(Uint8Array.from(encodeLength(bytes.length)))
    .put(bytes)
    .finish();
}

function readValue(reader: Reader, kind: Kind): unknown {
  if (typeof kind === "number") return reader.uint(kind);
  if (kind === "length") return readLength(reader);
  if (kind === "bytes") return copyBytes(reader.prefixed(2));
  return kind === "text" ? readText(reader) : [readText(reader), readText(reader)];
}

export function readProperties(packet: Reader): Properties {
  const length = readLength(packet);
  const properties: Record<string, unknown> = {};
  for (const reader = new Reader(length ? packet.take(length) : NO_BYTES, packet.what); !reader.done;) {
    const id = reader.uint(1);
    const [kind, name] = PROPERTIES[id] ?? [];
    if (!kind) throw reader.malformed(`property ${id} is not expected`);
    const value = readValue(reader, kind);
    if (!name) continue;
    if (kind === "pair") {
      // Any publisher chooses how many there are, so too many must not end the connection.
      const pairs = (properties[name] ??= []) as unknown[];
      if (pairs.length < MAX_USER_PROPERTIES) pairs.push(value);
    } else if (name in properties) throw reader.malformed(`property ${id} is repeated`);
    else properties[name] = value;
  }
  return properties;
}
