// What an outbox's files hold. A record is one write, so a power cut can tear only the last, and its checksum shows it.
//
//   marker (1)  checksum (4)  length (4)  first number (6)  delivered (6)  released (6)  messages
//   a message:  QoS and retain (1)  topic (2 + n)  properties (4 + n)  payload (4 + n)

import { viewOf } from "../base/bytes.ts";
import { Reader } from "../base/reader.ts";
import { Writer } from "../base/writer.ts";
import type { Outgoing } from "./messages.ts";
import type { Qos } from "./options.ts";

export interface JournalRecord {
  /** The number of its first message, or of the next if it has none. */
  readonly first: number;
  readonly delivered: number;
  readonly released: number;
  readonly messages: readonly Outgoing[];
}

/** Of the bytes of a record that starts at `position`. */
export type Checksum = (bytes: Uint8Array, position: number) => number;

const MARKER = 0xb7;
export const RECORD_BYTES = 27;
export const MESSAGE_BYTES = 11;

export function encodeRecord(record: JournalRecord, position: number, checksum: Checksum): Uint8Array {
  const writer = new Writer().uint(1, MARKER).uint(4, 0);
  writer.prefixed(4, () => {
    writer.uint(6, record.first).uint(6, record.delivered).uint(6, record.released);
    for (const { qos, retain, topic, properties, payload } of record.messages)
      writer
        .uint(1, 2 * qos + Number(retain))
        .prefixed(2, topic)
        .prefixed(4, properties)
        .prefixed(4, payload);
  });
  const bytes = writer.finish();
  viewOf(bytes).setUint32(1, checksum(bytes.subarray(5), position));
  return bytes;
}

function readMessage(reader: Reader): Outgoing {
  const flags = reader.uint(1);
  const qos: Qos = flags & 4 ? 2 : 1;
  const [topic, properties, payload] = [reader.prefixed(2), reader.prefixed(4), reader.prefixed(4)];
  return { qos, retain: (flags & 1) === 1, topic, properties, payload };
}

/** Each intact record of `bytes`, which start at `position` in their file, with where it ends. Damage is stepped over. */
export function* readRecords(
  bytes: Uint8Array,
  position: number,
  checksum: Checksum,
): Generator<JournalRecord & { readonly end: number }, void> {
  const view = viewOf(bytes);
  for (let at = 0; (at = bytes.indexOf(MARKER, at)) >= 0 && at + RECORD_BYTES <= bytes.length;) {
    const end = at + 9 + view.getUint32(at + 5);
    if (end > bytes.length || checksum(bytes.subarray(at + 5, end), position + at) !== view.getUint32(at + 1)) {
      at++;
      continue;
    }
    const reader = new Reader(bytes, "outbox", at + 9, end);
    const [first, delivered, released] = [reader.uint(6), reader.uint(6), reader.uint(6)];
    yield { first, delivered, released, messages: reader.repeat(readMessage), end: position + (at = end) };
  }
}
