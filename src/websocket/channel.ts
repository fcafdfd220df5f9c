// An open WebSocket, in pieces as they arrive: fragments, pings and the closing handshake (RFC 6455 §5.4, §5.5, §7).

import { NO_BYTES } from "../base/bytes.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { closedError, type Duplex } from "../base/streams.ts";
import { quote, tryDecodeUtf8 } from "../base/text.ts";
import type { Random } from "../hal/random.ts";
import * as frames from "./frames.ts";

/** What the peer's Close frame said. The code is 1005 if it had none. */
export interface WebSocketClosure {
  readonly code: number;
  readonly reason: string;
}

/** A part of a message. */
export interface Piece {
  readonly bytes: Uint8Array;
  readonly isText: boolean;
  readonly isLast: boolean;
  /** How many more bytes its frame has announced. */
  readonly left: number;
}

export const NORMAL_CLOSURE = 1000;
const GOING_AWAY = 1001;
export const NO_STATUS = 1005;
/** Past this, reading waits until the peer takes its answers. */
const MAX_UNSENT_PONGS = 16;

/** §7.4, with the codes that IANA has added since. */
export function mayBeSent(code: number): boolean {
  return /^(100[0-37-9]|101[0-4]|[34]\d{3})$/.test(`${code}`);
}

function closureOf(payload: Uint8Array): WebSocketClosure {
  if (payload.length === 0) return { code: NO_STATUS, reason: "" };
  const [high = 0, low = NaN] = payload;
  const [code, reason] = [high * 256 + low, tryDecodeUtf8(payload.subarray(2))];
  if (!mayBeSent(code) || reason === undefined) throw frames.violation("sent a malformed Close frame");
  return { code, reason };
}

export class Channel {
  closure?: WebSocketClosure;
  hasSentClose = false;
  /** Set whenever bytes arrive. */
  hasHeard = false;
  readonly transport: Duplex;
  private readonly input: StreamReader;
  /** Only a client has it, for its masks. */
  private readonly random?: Random;
  /** Of the message that is under way. */
  private opcode = frames.CONTINUATION;
  private frame?: frames.FrameHead;
  private offset = 0;
  private unsentPongs = 0;

  constructor(transport: Duplex, random?: Random) {
    this.transport = transport;
    this.random = random;
    const read = async (): Promise<Uint8Array> => {
      const chunk = await transport.read();
      this.hasHeard = true;
      if (chunk) return chunk;
      throw new LichenError("connection-lost", "The WebSocket's connection ended without a Close frame.");
    };
    this.input = new StreamReader({ read }, "The WebSocket");
  }

  async send(opcode: number, payload: Uint8Array): Promise<void> {
    // §5.5.2: pings are answered until the peer has closed too.
    if (this.hasSentClose && opcode !== frames.PONG) throw closedError("The WebSocket");
    this.hasSentClose ||= opcode === frames.CLOSE;
    await this.transport.write(frames.encodeFrame(opcode, payload, this.random?.bytes(4)));
  }

  /** Only the first is sent. */
  async sendClose(code = NO_STATUS, reason = NO_BYTES): Promise<void> {
    if (this.hasSentClose) return;
    await this.send(frames.CLOSE, code === NO_STATUS ? NO_BYTES : Uint8Array.of(code >> 8, code, ...reason));
  }

  /** Null once the peer has closed. One call at a time. */
  async readPiece(): Promise<Piece | null> {
    const frame = (this.frame ??= await this.nextDataFrame());
    if (!frame) return null;
    const { offset } = this;
    const bytes = frame.length === 0 ? NO_BYTES : ((await this.input.read(frame.length - offset)) ?? NO_BYTES);
    const left = frame.length - (this.offset += bytes.length);
    const [isText, isLast] = [this.opcode === frames.TEXT, left === 0 && frame.isFinal];
    if (left === 0) [this.frame, this.offset] = [undefined, 0];
    if (isLast) this.opcode = frames.CONTINUATION;
    return { bytes: frame.mask ? frames.masked(bytes, frame.mask, offset) : bytes, isText, isLast, left };
  }

  private async nextDataFrame(): Promise<frames.FrameHead | undefined> {
    while (!this.closure) {
      const head = await frames.readFrameHead(this.input, !this.random);
      if (head.opcode >= frames.CLOSE) {
        const payload = await this.input.readExactly(head.length);
        await this.obey(head.opcode, head.mask ? frames.masked(payload, head.mask) : payload);
        continue;
      }
      if (!head.opcode === !this.opcode) throw frames.violation("sent a fragment out of turn");
      this.opcode ||= head.opcode;
      return head;
    }
    return undefined;
  }

  private async obey(opcode: number, payload: Uint8Array): Promise<void> {
    if (opcode === frames.CLOSE) {
      this.closure = closureOf(payload);
      this.sendClose(this.closure.code).catch(ignoreError);
    } else if (opcode === frames.PING) {
      const sending = this.send(frames.PONG, payload).catch(ignoreError);
      void sending.then(() => this.unsentPongs--);
      if (++this.unsentPongs > MAX_UNSENT_PONGS) await sending;
    }
  }
}

/** The bytes of binary messages, as one stream. Any Close frame but a normal one is an error. */
export function streamOf(channel: Channel, readPiece = (): Promise<Piece | null> => channel.readPiece()): Duplex {
  return {
    async read() {
      for (let piece; (piece = await readPiece());) {
        if (piece.isText) throw frames.violation("sent text where bytes belong");
        if (piece.bytes.length > 0) return piece.bytes;
      }
      const { code = NO_STATUS, reason = "" } = channel.closure ?? {};
      if (code <= GOING_AWAY || code === NO_STATUS) return null;
      throw new LichenError("connection-lost", `The WebSocket was closed with ${code} ${quote(reason)}.`, {
        details: { status: code },
      });
    },
    write: (bytes) => channel.send(frames.BINARY, bytes),
    end: () => channel.sendClose(NORMAL_CLOSURE),
    close: () => channel.transport.close(),
  };
}
