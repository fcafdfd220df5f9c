// A WebSocket as a program uses it: whole messages, pings, and an orderly close.

import { NO_BYTES } from "../base/bytes.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { Gatherer } from "../base/gatherer.ts";
import { shareOfMemory } from "../base/memory.ts";
import { closedError, type Duplex, tooLarge } from "../base/streams.ts";
import { decodeUtf8, encodeUtf8 } from "../base/text.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { defer, type WaitOptions } from "../base/wait.ts";
import type { Platform } from "../hal/platform.ts";
import type { Progress } from "../net/progress.ts";
import { Alarm, timedOut, withDeadline } from "../net/timers.ts";
import {
  type Channel,
  mayBeSent,
  NO_STATUS,
  NORMAL_CLOSURE,
  type Piece,
  streamOf,
  type WebSocketClosure,
} from "./channel.ts";
import { BINARY, MAX_CONTROL_BYTES, PING, TEXT } from "./frames.ts";

export interface WebSocketOptions {
  /** Of a message that `receive` gathers. The default is from 256 KiB to 16 MiB, by the device's memory. */
  readonly maxMessageBytes?: number;
  /** A peer that stays silent from one ping to the next is given up. The default is 60 s, and `Infinity` sends none. */
  readonly pingEveryMs?: number;
  /** How long nothing may move while connecting or sending. The default is 30 s. */
  readonly timeoutMs?: number;
}

export interface WebSocketConnection {
  /** The subprotocol that the server chose. */
  readonly protocol: string | undefined;
  /** Set once the peer has closed. */
  readonly closure: WebSocketClosure | undefined;
  /** The bytes of binary messages of any size, for use in place of `receive`. Its `end` closes both directions. */
  readonly stream: Duplex;
  /** Resolves when there is room for more. */
  send(message: string | Uint8Array): Promise<void>;
  /** The next message, or null once the peer has closed. One call at a time. A wait that is ended loses nothing. */
  receive(options?: WaitOptions): Promise<string | Uint8Array | null>;
  /** Says why, with 1000 by default, and waits up to 5 s for the peer's answer. What still arrives is dropped. */
  close(code?: number, reason?: string): Promise<void>;
}

export const DEFAULT_TIMEOUT_MS = 30 * SECOND;
const FAREWELL_MS = 5 * SECOND;
/** RFC 6455 §7.4.1. */
const CODES_BY_ERROR: Readonly<Record<string, number>> = {
  "protocol-violation": 1002,
  malformed: 1007,
  "limit-exceeded": 1009,
};

export class Socket implements WebSocketConnection {
  readonly protocol: string | undefined;
  readonly stream: Duplex;
  /** Resolves when the connection has been let go. */
  readonly ended = defer();
  private readonly platform: Pick<Platform, "clock">;
  private readonly channel: Channel;
  private readonly progress: Progress;
  private readonly maxMessageBytes: number;
  private readonly pinger: Alarm;
  private failure?: Error;
  /** One read is always ahead, so that pings are answered while the program does not listen. */
  private ahead: Promise<Piece | null>;
  private isReading = false;
  private receiving?: Promise<string | Uint8Array | null>;
  private closing?: Promise<void>;

  constructor(
    platform: Pick<Platform, "clock" | "memoryBytes">,
    { channel, protocol }: { channel: Channel; protocol: string | undefined },
    progress: Progress,
    { maxMessageBytes, pingEveryMs = MINUTE }: WebSocketOptions,
  ) {
    [this.platform, this.channel, this.protocol, this.progress] = [platform, channel, protocol, progress];
    this.maxMessageBytes = maxMessageBytes ?? shareOfMemory(platform, 32, 2 ** 18, 2 ** 24);
    this.pinger = new Alarm(platform.clock);
    this.ping(pingEveryMs, false);
    this.ahead = this.readAhead();
    const bytes = streamOf(channel, () => this.nextPiece());
    this.stream = {
      read: () => bytes.read().catch((error: unknown) => this.fail(error)),
      write: (chunk) => this.send(chunk),
      end: () => this.sending(() => channel.sendClose(NORMAL_CLOSURE)),
      close: async () => this.abort(closedError("The WebSocket")),
    };
  }

  get closure(): WebSocketClosure | undefined {
    return this.channel.closure;
  }

  async send(message: string | Uint8Array): Promise<void> {
    if (this.channel.hasSentClose) throw this.failure ?? closedError("The WebSocket");
    const [opcode, payload] = typeof message === "string" ? [TEXT, encodeUtf8(message)] : [BINARY, message];
    if (!(payload instanceof Uint8Array)) throw new LichenError("invalid-argument", "A message is text or bytes.");
    await this.sending(() => this.channel.send(opcode, payload));
  }

  async receive(wait: WaitOptions = {}): Promise<string | Uint8Array | null> {
    const receiving = (this.receiving ??= this.gather().catch((error: unknown) => this.fail(error)));
    receiving.catch(ignoreError);
    const isBounded = wait.signal !== undefined || wait.timeoutMs !== undefined;
    const message = await (isBounded
      ? withDeadline(this.platform.clock, wait, "waiting for a message", () => receiving)
      : receiving);
    this.receiving = undefined;
    return message;
  }

  async close(code = NORMAL_CLOSURE, reason = ""): Promise<void> {
    const words = encodeUtf8(reason);
    if (!(mayBeSent(code) || code === NO_STATUS) || words.length > MAX_CONTROL_BYTES - 2) {
      const text =
        "A WebSocket closes with a code of RFC 6455 or from 3000 to 4999, and a reason of at most 123 bytes.";
      throw new LichenError("invalid-argument", text);
    }
    await (this.closing ??= this.sayGoodbye(code, words));
  }

  /** Ends the connection without a word. */
  abort(error: unknown): void {
    this.failure ??= error as Error;
    this.letGo();
  }

  private letGo(): void {
    this.pinger.clear();
    this.ended.resolve();
    void this.channel.transport.close();
  }

  private briefly(work: () => Promise<unknown>): Promise<unknown> {
    return withDeadline(this.platform.clock, { timeoutMs: FAREWELL_MS }, "closing", work).catch(ignoreError);
  }

  private async sayGoodbye(code: number, reason: Uint8Array): Promise<void> {
    await this.sending(() => this.channel.sendClose(code, reason)).catch(ignoreError);
    await this.briefly(async () => {
      while (await this.nextPiece());
    });
    if (!this.closure) this.abort(closedError("The WebSocket"));
  }

  private async sending(send: () => Promise<void>): Promise<void> {
    if (this.failure) throw this.failure;
    try {
      await this.progress.wait("sending on the WebSocket", undefined, send);
    } catch (error) {
      if (isLichenError(error, "timeout")) this.abort(error);
      throw this.failure ?? error;
    }
  }

  /** §7.1.7: tells the peer what it did wrong, and ends the connection. */
  private async fail(error: unknown): Promise<never> {
    const code = !this.failure && isLichenError(error) ? CODES_BY_ERROR[error.code] : undefined;
    this.failure ??= error as Error;
    if (code) await this.briefly(() => this.channel.sendClose(code).then(() => this.channel.transport.end()));
    this.letGo();
    throw this.failure;
  }

  private readAhead(): Promise<Piece | null> {
    const read = async (): Promise<Piece | null> => {
      this.isReading = true;
      const piece = await this.channel.readPiece().catch((error: unknown) => this.fail(error));
      this.isReading = false;
      if (piece) return piece;
      await this.briefly(() => this.channel.transport.end());
      this.letGo();
      return null;
    };
    const reading = read();
    reading.catch(ignoreError);
    return reading;
  }

  private async nextPiece(): Promise<Piece | null> {
    const { ahead } = this;
    const piece = await ahead;
    if (this.failure) throw this.failure;
    if (piece && ahead === this.ahead) this.ahead = this.readAhead();
    return piece;
  }

  private async gather(): Promise<string | Uint8Array | null> {
    const parts = new Gatherer();
    for (let piece; (piece = await this.nextPiece());) {
      if (this.closing) continue;
      const { bytes, left, isLast, isText } = piece;
      if (parts.length + bytes.length + left > this.maxMessageBytes)
        throw tooLarge("A WebSocket message", this.maxMessageBytes);
      if (bytes.length > 0) parts.add(bytes);
      if (isLast) return isText ? decodeUtf8(parts.view()) : parts.copy();
    }
    return null;
  }

  /** Silence counts only while this side is listening, and its ping has left. */
  private ping(everyMs: number, wasAsked: boolean): void {
    const { channel } = this;
    channel.hasHeard = false;
    this.pinger.set(everyMs, () => {
      if (wasAsked && this.isReading && !channel.hasHeard)
        return this.abort(timedOut(everyMs, "waiting for the WebSocket's peer"));
      const wasReading = this.isReading;
      const sent = channel.hasSentClose ? Promise.resolve() : this.sending(() => channel.send(PING, NO_BYTES));
      sent.then(() => this.failure ?? this.closure ?? this.closing ?? this.ping(everyMs, wasReading), ignoreError);
    });
  }
}
