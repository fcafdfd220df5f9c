import { type CancelSignal, onCancel } from "../base/cancel.ts";
import { ignoreError } from "../base/errors.ts";
import { closedError, type Duplex, type Sink } from "../base/streams.ts";
import { defer, type Deferred, type WaitOptions } from "../base/wait.ts";
import type { Clock } from "../hal/clock.ts";
import { Alarm, createPacer, withDeadline } from "../net/timers.ts";
import { Inbox } from "./inbox.ts";
import { Recorder } from "./recorder.ts";
import { Secrets } from "./secrets.ts";
import type { VirtualTerminal } from "./terminal.ts";

/** Input is drawn in pieces of this size, which bounds how far the unread text can overshoot its limit. */
const PIECE_SIZE = 4096;
/** A peer that asks questions and does not read the answers gets no more of them. */
const MAX_UNSENT_REPLIES = 16;

/** A terminal joined to a stream. It reads all the time, except while too much text lies unread. */
export class AttachedTerminal {
  readonly clock: Clock;
  readonly terminal: VirtualTerminal;
  readonly inbox: Inbox;
  readonly secrets = new Secrets();
  readonly maxTextLength: number;
  lastHeardAt: number;
  /** Grows with everything that a wait should look at. */
  changes = 0;
  /** Set once nothing more will arrive. */
  ending?: { readonly error?: unknown };
  private readonly stream: Duplex;
  private readonly recorder?: Recorder;
  private closing?: Promise<void>;
  private unsentReplies = 0;
  private onChange?: () => void;
  private room?: Deferred<void>;

  constructor(clock: Clock, stream: Duplex, terminal: VirtualTerminal, maxTextLength: number, recording?: Sink) {
    this.clock = clock;
    this.stream = stream;
    this.terminal = terminal;
    this.maxTextLength = maxTextLength;
    this.inbox = new Inbox(terminal.grid);
    this.recorder = recording && new Recorder(clock, recording, this.secrets, terminal);
    this.lastHeardAt = clock.monotonic();
    this.pump().then(
      () => this.end({}),
      (error: unknown) => this.end({ error }),
    );
  }

  get isFull(): boolean {
    return this.inbox.end - this.inbox.start > this.maxTextLength;
  }

  /** `recorded` is what a recording shows of it. */
  async send(bytes: Uint8Array, recorded: string, options: WaitOptions): Promise<void> {
    if (this.closing) throw closedError("The session");
    void this.recorder?.record("i", recorded);
    await withDeadline(this.clock, options, "sending to the terminal", () => this.stream.write(bytes));
  }

  /** Resolves at the next change, after `delayMs`, or on cancellation, whichever is first. */
  async nextChange(delayMs: number, signal?: CancelSignal): Promise<void> {
    const { promise, resolve } = defer();
    this.onChange = resolve;
    const alarm = new Alarm(this.clock).set(delayMs, resolve);
    const stopListening = onCancel(signal, () => resolve());
    this.resume();
    await promise;
    alarm.clear();
    stopListening();
  }

  /** Reads on, if text has been taken since the limit was reached. */
  resume(): void {
    if (!this.room || (this.isFull && !this.closing)) return;
    // The pause was ours, so it is not a silence.
    this.lastHeardAt = this.clock.monotonic();
    this.room.resolve();
    this.room = undefined;
  }

  close(): Promise<void> {
    this.end({ error: closedError("The session") });
    this.closing ??= this.stream.close().then(() => this.recorder?.finish());
    this.resume();
    return this.closing;
  }

  private async pump(): Promise<void> {
    const pace = createPacer(this.clock);
    for (let chunk; (chunk = await this.stream.read());) {
      for (let at = 0; at < chunk.length; at += PIECE_SIZE) {
        if (this.isFull && !this.closing) await (this.room = defer()).promise;
        if (this.closing) return;
        const text = this.terminal.codec.decode(chunk.subarray(at, at + PIECE_SIZE));
        this.reply(this.terminal.write(text));
        this.lastHeardAt = this.clock.monotonic();
        this.notify();
        await this.recorder?.record("o", text);
        await pace();
      }
    }
  }

  private reply(text: string): void {
    if (text === "" || this.unsentReplies >= MAX_UNSENT_REPLIES) return;
    this.unsentReplies++;
    void this.stream
      .write(this.terminal.codec.encode(text))
      .catch(ignoreError)
      .then(() => this.unsentReplies--);
  }

  private end(ending: { error?: unknown }): void {
    this.ending ??= ending;
    this.notify();
  }

  private notify(): void {
    this.changes++;
    this.onChange?.();
    this.onChange = undefined;
  }
}
