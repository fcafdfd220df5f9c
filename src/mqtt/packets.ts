// What all control packets share (MQTT 5.0 §2), and how they are cut from a stream.

import { NO_BYTES } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { Reader } from "../base/reader.ts";
import type { StreamReader } from "../base/stream-reader.ts";
import { tooLarge } from "../base/streams.ts";
import { quote } from "../base/text.ts";
import { encodeLength, readLength, readProperties } from "./fields.ts";

export const CONNECT = 1;
export const CONNACK = 2;
export const PUBLISH = 3;
export const PUBACK = 4;
export const PUBREC = 5;
export const PUBREL = 6;
export const PUBCOMP = 7;
export const SUBSCRIBE = 8;
export const SUBACK = 9;
export const UNSUBSCRIBE = 10;
export const UNSUBACK = 11;
export const PINGREQ = 12;
export const PINGRESP = 13;
export const DISCONNECT = 14;

/** Reason codes from here up are failures (§2.4). */
export const FAILURE = 0x80;
/** Packet identifiers up to this are for messages, and the rest for subscribing. */
export const MESSAGE_IDS = 60_000;

const MAX_HEADER_BYTES = 5;
/** The longest topic, with its length and a packet identifier. */
const MAX_PUBLISH_HEAD_BYTES = 65_539;

/** From 0x80 on. */
const REASONS =
  "no reason given,malformed packet,protocol error,its own rule,unsupported version,invalid client identifier," +
  "wrong user name or password,not authorized,unavailable,busy,banned,shutting down,wrong login method,keep-alive missed," +
  "another client has this identifier,invalid filter,invalid topic,packet identifier in use,,too many in flight,," +
  "packet too large,rate too high,quota exceeded,administrative action,invalid payload,no retained messages," +
  "QoS too high,use another server,server moved,no shared subscriptions,too many connections,connected too long,," +
  "no wildcards";

export interface Packet {
  readonly type: number;
  readonly flags: number;
  readonly body: Reader;
  /** The message was over the limit, and `body` is only its start. */
  readonly isCut: boolean;
}

export interface Reason {
  readonly code: number;
  readonly text?: string;
}

export const uint16 = (value: number): number[] => [value >> 8, value & 255];

export const sizeOfPacket = (bodyLength: number): number => 1 + encodeLength(bodyLength).length + bodyLength;

export function encodePacket(type: number, flags: number, parts: readonly ArrayLike<number>[] = []): Uint8Array {
  let length = 0;
  for (const part of parts) length += part.length;
  const header = [(type << 4) | flags, ...encodeLength(length)];
  const packet = new Uint8Array(header.length + length);
  let offset = header.length;
  packet.set(header);
  for (const part of parts) {
    packet.set(part, offset);
    offset += part.length;
  }
  return packet;
}

export function encodeAnswer(type: number, id: number): Uint8Array {
  return Uint8Array.of((type << 4) | (type === PUBREL ? 2 : 0), 2, id >> 8, id);
}

export function violation(reason: string): LichenError {
  return new LichenError("protocol-violation", `The broker does not keep to MQTT: ${reason}.`);
}

/** `what` completes "The broker ...". */
export function refusal(what: string, { code, text }: Reason): LichenError {
  const reason = REASONS.split(",")[code - FAILURE] || `reason ${code}`;
  const message = `The broker ${what}: ${reason}${text ? `, ${quote(text)}` : ""}.`;
  return new LichenError("refused-by-peer", message, { details: { status: code } });
}

/** The end of an answer or a DISCONNECT. Success may be left out, and in 3.1.1 always is. */
export function readReason(body: Reader, isV5: boolean): Reason {
  const code = isV5 && !body.done ? body.uint(1) : 0;
  const text = isV5 && !body.done ? readProperties(body).reasonString : undefined;
  body.finish();
  return { code, text };
}

/** Undefined if the header at `start` is not all there. */
function readHeader(bytes: Uint8Array, start: number): [first: number, bodyStart: number, end: number] | undefined {
  let last = start + 1;
  while (last < start + MAX_HEADER_BYTES - 1 && (bytes[last] ?? 0) >= 128) last++;
  if (last >= bytes.length) return undefined;
  const reader = new Reader(bytes, "MQTT packet", start);
  const [first, length] = [reader.uint(1), readLength(reader)];
  return [first, reader.offset, reader.offset + length];
}

/**
 * Waits for a packet, and gives it to `take` with all the others that have arrived whole, so that a crowd of small ones
 * costs one wait. `input` must throw at its end.
 */
export async function readPackets(
  input: StreamReader,
  maxBytes: number,
  take: (packet: Packet) => void,
): Promise<void> {
  const give = (first: number, body: Reader, isCut = false): void =>
    take({ type: first >> 4, flags: first & 15, body, isCut });
  const bytes = (await input.read()) ?? NO_BYTES;
  let [start, header] = [0, readHeader(bytes, 0)];
  for (; header && header[2] <= bytes.length && header[2] - start <= maxBytes; header = readHeader(bytes, start)) {
    give(header[0], new Reader(bytes, "MQTT packet", header[1], (start = header[2])));
  }
  input.unread(bytes.subarray(start));
  if (start > 0) return;
  const [first, bodyStart, end] = header ?? [0, 0, 0];
  if (end <= maxBytes) {
    await input.peek(end || bytes.length + 1);
    return readPackets(input, maxBytes, take);
  }
  // Any publisher can send a message that is too large, so that must not end the connection.
  if (first >> 4 !== PUBLISH) throw tooLarge("A packet from the broker", maxBytes);
  const head = await input.readExactly(Math.min(end, bodyStart + MAX_PUBLISH_HEAD_BYTES));
  for (let left = end - head.length; left > 0;) left -= (await input.read(left))?.length ?? left;
  give(first, new Reader(head, "MQTT packet", bodyStart), true);
}
