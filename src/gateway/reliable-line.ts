// Delivers messages once and in order over a line that damages them, by selective repeat.
// A line never reorders. So a message is known to be lost as soon as the other side has seen a later stamp without it,
// and a timer has only to ask for an answer, never to guess what to resend.
import { NO_BYTES } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import type { Sink } from "../base/streams.ts";
import type { Timers } from "../base/wait.ts";
import { Alarm } from "../net/timers.ts";
import { encodePacket, FROM_GATEWAY, NEW, type Packet, POLL } from "./packets.ts";

/** How many messages may be unacknowledged: one for each bit of `Packet.held`. */
const WINDOW = 16;
const MIN_MESSAGE_SIZE = 32;
const MAX_MESSAGE_SIZE = 512;
const MIN_POLL_MS = 50;

export interface LineOptions {
  /** The line's speed, which paces the polls. The default is 115200. */
  readonly baudRate?: number;
  /** How long the other side may acknowledge nothing. The default is 10 s, plus the time that 10 KB take. */
  readonly timeoutMs?: number;
}

export interface LinkOptions extends LineOptions {
  readonly side: "device" | "gateway";
  readonly session: number;
  readonly onMessage: (message: Uint8Array) => void;
  readonly onFailure: (error: LichenError) => void;
}

interface Outgoing {
  readonly message: Uint8Array;
  sequence: number;
  stamp: number;
  /** Called when the other side has it, or never will. */
  readonly settle: () => void;
}

/** How far `a` is ahead of `b`, for numbers that wrap at 16 bits. */
const lead = (a: number, b: number): number => ((a - b) << 16) >> 16;

export class ReliableLine {
  readonly session: number;
  failure?: LichenError;
  private readonly timers: Timers;
  private readonly line: Sink;
  private readonly options: LinkOptions;
  private readonly queued: Outgoing[] = [];
  private unacknowledged: Outgoing[] = [];
  private readonly early = new Map<number, Uint8Array>();
  private nextSequence = 0;
  private expected = 0;
  private stamp = 0;
  private echo = 0;
  private size = 128;
  private hasHeard = false;
  private owesAnswer = false;
  /** Packets that the line has not taken yet. */
  private writing = 0;
  private lastProgress = 0;
  private readonly polling: Alarm;

  constructor(timers: Timers, line: Sink, options: LinkOptions) {
    this.timers = timers;
    this.polling = new Alarm(timers);
    this.line = line;
    this.options = options;
    this.session = options.session;
  }

  /** The best size for the next message: short on a noisy line, where a long one would rarely arrive. */
  get messageSize(): number {
    return this.size;
  }

  /** Resolves once the other side has the message, or the link has failed. */
  send(message: Uint8Array): Promise<void> {
    if (this.failure) return Promise.resolve();
    return new Promise((settle) => {
      if (this.unacknowledged.length === 0) this.lastProgress = this.timers.monotonic();
      this.queued.push({ message, sequence: 0, stamp: 0, settle });
      this.fillWindow();
    });
  }

  receive(packet: Packet): void {
    if (this.failure) return;
    this.hasHeard = true;
    this.echo = packet.stamp;
    const ahead = lead(packet.sequence, this.expected);
    if (packet.message.length > 0 && ahead >= 0 && ahead < WINDOW)
      this.early.set(this.expected + ahead, packet.message);
    if (packet.message.length > 0 || packet.flags & POLL) this.answerSoon();
    for (let message; !this.failure && (message = this.early.get(this.expected));) {
      this.early.delete(this.expected++);
      this.options.onMessage(message);
    }
    this.acknowledge(packet);
  }

  fail(error: LichenError): void {
    if (this.failure) return;
    this.failure = error;
    this.polling.clear();
    for (const { settle } of [...this.unacknowledged.splice(0), ...this.queued.splice(0)]) settle();
    this.options.onFailure(error);
  }

  private acknowledge({ expected, held, echo }: Packet): void {
    this.unacknowledged = this.unacknowledged.filter((outgoing) => {
      const ahead = lead(outgoing.sequence, expected);
      if (ahead < 0 || (ahead < WINDOW && held & (1 << ahead))) {
        this.lastProgress = this.timers.monotonic();
        this.size = Math.min(MAX_MESSAGE_SIZE, this.size + 4);
        outgoing.settle();
        return false;
      }
      if (lead(echo, outgoing.stamp) >= 0) {
        this.size = Math.max(MIN_MESSAGE_SIZE, this.size - (this.size >> 2));
        this.transmit(outgoing);
      }
      return true;
    });
    this.fillWindow();
  }

  private fillWindow(): void {
    const oldest = this.unacknowledged[0]?.sequence ?? this.nextSequence;
    for (const outgoing of this.queued.splice(0, oldest + WINDOW - this.nextSequence)) {
      outgoing.sequence = this.nextSequence++;
      this.unacknowledged.push(outgoing);
      this.transmit(outgoing);
    }
    if (this.unacknowledged.length > 0) this.keepPolling();
  }

  private keepPolling(): void {
    if (this.polling.isSet) return;
    const { baudRate = 115_200, side } = this.options;
    const timeFor = (bytes: number): number => (10_000 * bytes) / baudRate;
    const interval = Math.max(MIN_POLL_MS, timeFor(200));
    const { timeoutMs = 10_000 + timeFor(10_000) } = this.options;
    const started = this.timers.monotonic();
    this.polling.set(interval, () => {
      if (this.unacknowledged.length === 0) return;
      const now = this.timers.monotonic();
      // Time that this side spent computing is not the other side's silence.
      this.lastProgress += Math.max(0, now - started - 2 * interval);
      if (now - this.lastProgress > timeoutMs) {
        const other = side === "device" ? "gateway" : "device";
        return this.fail(
          new LichenError("unreachable", `The ${other} does not answer. Check the cable and the baud rate.`),
        );
      }
      if (now - this.lastProgress >= interval && this.writing === 0) {
        this.stamp++;
        this.write(POLL);
      }
      this.keepPolling();
    });
  }

  /** One answer serves all the packets that came together, and any message going the other way carries it. */
  private answerSoon(): void {
    if (this.owesAnswer) return;
    this.owesAnswer = true;
    new Alarm(this.timers).set(0, () => {
      // On a blocked line answers are dropped, not piled up. The other side will ask again.
      if (this.owesAnswer && this.writing <= WINDOW) this.write(0);
      this.owesAnswer = false;
    });
  }

  private transmit(outgoing: Outgoing): void {
    outgoing.stamp = ++this.stamp;
    this.write(0, outgoing);
  }

  private write(extraFlags: number, { sequence, message } = { sequence: 0, message: NO_BYTES }): void {
    if (this.failure) return;
    const flags = extraFlags | (this.options.side === "gateway" ? FROM_GATEWAY : 0) | (this.hasHeard ? 0 : NEW);
    const { session, expected, stamp, echo } = this;
    let held = 0;
    for (const number of this.early.keys()) held |= 1 << (number - expected);
    this.owesAnswer = false;
    this.writing++;
    this.line.write(encodePacket({ flags, session, sequence, expected, held, stamp, echo, message })).then(
      () => this.writing--,
      (error: unknown) => this.fail(lineError(error)),
    );
  }
}

export function lineError(cause?: unknown): LichenError {
  return cause instanceof LichenError
    ? cause
    : new LichenError("connection-lost", "The serial line has ended.", { cause });
}
