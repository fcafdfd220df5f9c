// One connection to a broker: writes in batches, pings, and the timeout on answers that are due.

import { joinBytes } from "../base/bytes.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { CHUNK_SIZE, type Duplex } from "../base/streams.ts";
import { SECOND } from "../base/time.ts";
import { defer, type Timers } from "../base/wait.ts";
import type { Progress } from "../net/progress.ts";
import { Alarm, timedOut } from "../net/timers.ts";
import { DISCONNECT, encodePacket, PINGREQ } from "./packets.ts";

const MAX_UNSENT_PACKETS = 10_000;

export class Link {
  readonly input: StreamReader;
  /** Why it ended. */
  failure?: Error;
  /** How many packets await an answer. */
  due = 0;
  private readonly stream: Duplex;
  private readonly progress: Progress;
  private readonly pinger: Alarm;
  private stallAlarm?: Alarm;
  private unsent: Uint8Array[] = [];
  private unsentBytes = 0;
  private writing?: Promise<void>;
  private isPingUnanswered = false;
  private hasPingLeft = false;
  private hasSaidGoodbye = false;
  /** Set while reading is paused. */
  private wake?: () => void;

  constructor(timers: Timers, stream: Duplex, progress: Progress) {
    this.stream = stream;
    this.progress = progress;
    this.pinger = new Alarm(timers);
    const read = async (): Promise<Uint8Array> => {
      const chunk = await stream.read();
      this.isPingUnanswered = false;
      if (chunk) return chunk;
      throw new LichenError("connection-lost", "The broker closed the connection.");
    };
    this.input = new StreamReader({ read }, "What the broker sent");
  }

  get isCongested(): boolean {
    return this.unsentBytes >= CHUNK_SIZE || this.unsent.length >= MAX_UNSENT_PACKETS / 10;
  }

  get isFlooded(): boolean {
    return this.unsent.length > MAX_UNSENT_PACKETS;
  }

  /** A failure shows in the reading. */
  send(packet: Uint8Array): void {
    if (this.failure || this.hasSaidGoodbye) return;
    this.unsent.push(packet);
    this.unsentBytes += packet.length;
    this.writing ??= this.writeAll();
    if (!this.stallAlarm?.isSet) this.stallAlarm = this.progress.onStall(() => this.failIfWaiting());
  }

  /** Sends a packet that has an answer. Whoever gets that lowers `due`. */
  ask(packet: Uint8Array): void {
    this.due++;
    this.send(packet);
    this.wake?.();
  }

  /** Resolves when all has been handed to the system. */
  async drain(): Promise<void> {
    await this.writing;
    if (this.failure) throw this.failure;
  }

  /** Sends DISCONNECT, which nothing may follow (§3.14.4). It never fails. */
  async sayGoodbye(): Promise<void> {
    this.send(encodePacket(DISCONNECT, 0));
    this.hasSaidGoodbye = true;
    this.wake?.();
    await this.writing;
    this.stream.end().catch(ignoreError);
  }

  /** For the reader. The pause also ends when an answer becomes due, or the link fails. */
  async pauseUntil(work: Promise<void> | undefined): Promise<void> {
    const { promise, resolve } = defer();
    this.wake = resolve;
    await Promise.race([work, promise]);
    this.wake = undefined;
    // Its answer lies among what was not read.
    this.isPingUnanswered = false;
  }

  /** Pings go out even among other packets, since only their answers show that a link which takes QoS 0 is alive. */
  keepAlive(seconds: number): void {
    if (seconds === 0 || this.failure) return;
    this.pinger.set(seconds * SECOND, () => {
      if (this.isPingUnanswered && this.hasPingLeft && !this.wake)
        return this.fail(timedOut(seconds * SECOND, "waiting for the broker's ping"));
      this.send(encodePacket(PINGREQ, 0));
      // Its answer can come while later packets are still being written.
      [this.isPingUnanswered, this.hasPingLeft] = [true, false];
      this.drain().then(() => (this.hasPingLeft = true), ignoreError);
      this.keepAlive(seconds);
    });
  }

  fail(error: unknown): void {
    this.failure ??= error as Error;
    this.pinger.clear();
    this.stallAlarm?.clear();
    this.wake?.();
    void this.stream.close();
  }

  private failIfWaiting(): void {
    if (this.due > 0 || this.writing) this.fail(timedOut(this.progress.timeoutMs, "waiting for the broker"));
  }

  private async writeAll(): Promise<void> {
    try {
      // Whatever else is sent in this turn leaves in the same write.
      await Promise.resolve();
      while (this.unsent.length > 0) {
        const bytes = joinBytes(this.unsent);
        [this.unsent, this.unsentBytes] = [[], 0];
        await this.stream.write(bytes);
      }
    } catch (error) {
      this.fail(error);
    }
    this.writing = undefined;
  }
}
