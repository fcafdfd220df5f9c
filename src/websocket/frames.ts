// The framing of RFC 6455 §5.

import { copyBytes, viewOf } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import type { StreamReader } from "../base/stream-reader.ts";

export const CONTINUATION = 0;
export const TEXT = 1;
export const BINARY = 2;
export const CLOSE = 8;
export const PING = 9;
export const PONG = 10;
export const MAX_CONTROL_BYTES = 125;

export interface FrameHead {
  readonly opcode: number;
  readonly isFinal: boolean;
  readonly length: number;
  readonly mask: Uint8Array | undefined;
}

export function violation(reason: string): LichenError {
  return new LichenError("protocol-violation", `The WebSocket's peer ${reason}.`);
}

/** A copy of `bytes`, which start `offset` bytes into a frame. It goes a word a step, for QuickJS's sake. */
export function masked(bytes: Uint8Array, mask: Uint8Array, offset = 0): Uint8Array {
  const words = new Int32Array(Math.ceil(bytes.length / 4));
  const result = new Uint8Array(words.buffer, 0, bytes.length);
  const [key = 0] = new Int32Array(mask.map((_, at) => mask[(at + offset) % 4] ?? 0).buffer);
  result.set(bytes);
  for (let at = 0; at < words.length; at++) words[at]! ^= key;
  return result;
}

/** One whole message, or a control frame. */
export function encodeFrame(opcode: number, payload: Uint8Array, mask?: Uint8Array): Uint8Array {
  const { length } = payload;
  const lengthBytes = length < 126 ? 0 : length < 65_536 ? 2 : 8;
  const start = 2 + lengthBytes + (mask ? 4 : 0);
  const frame = new Uint8Array(start + length);
  frame[0] = 0x80 | opcode;
  frame[1] = (mask ? 0x80 : 0) | (lengthBytes === 0 ? length : lengthBytes === 2 ? 126 : 127);
  if (lengthBytes === 2) viewOf(frame).setUint16(2, length);
  if (lengthBytes === 8) viewOf(frame).setUint32(6, length);
  if (mask) frame.set(mask, start - 4);
  frame.set(mask ? masked(payload, mask) : payload, start);
  return frame;
}

/** §5.1: a client masks every frame, and a server none. */
export async function readFrameHead(input: StreamReader, isFromClient: boolean): Promise<FrameHead> {
  const [first = 0, second = 0] = await input.readExactly(2);
  const [opcode, isFinal] = [first & 15, first >= 0x80];
  let length = second & 0x7f;
  if (first & 0x70) throw violation("used an extension that was not agreed");
  if ((opcode & 7) > BINARY) throw violation(`sent the unknown opcode ${opcode}`);
  if (second >= 0x80 !== isFromClient) throw violation(isFromClient ? "did not mask a frame" : "masked a frame");
  if (opcode >= CLOSE && (!isFinal || length > MAX_CONTROL_BYTES)) throw violation("sent a long control frame");
  if (length >= 126) {
    length = (await input.readExactly(length === 126 ? 2 : 8)).reduce((sum, byte) => sum * 256 + byte, 0);
    if (length > Number.MAX_SAFE_INTEGER) throw violation("sent a frame of an impossible length");
  }
  return { opcode, isFinal, length, mask: isFromClient ? copyBytes(await input.readExactly(4)) : undefined };
}
