// A timeout means no progress, never slow progress.

import { type CancelSignal, createCanceller, onCancel } from "../base/cancel.ts";
import type { Duplex } from "../base/streams.ts";
import { createMutex, type Timers } from "../base/wait.ts";
import { Alarm, timedOut, untilAborted } from "./timers.ts";

/** 9600 baud. */
export const SLOW_BYTES_PER_MS = 0.96;
/** How many timeouts' worth of time the bytes in the system's buffers are given to leave. */
const MAX_BUFFERED_TIMEOUTS = 3;
const MIN_SLICE_BYTES = 256;

/** When a link last moved. */
export class Progress {
  /** How long it may stand still. */
  timeoutMs: number;
  private readonly timers: Timers;
  private movingUntil = 0;

  constructor(timers: Timers, timeoutMs: number) {
    this.timers = timers;
    this.timeoutMs = timeoutMs;
  }

  /** Something has moved. Nothing shows when `sentBytes` leave the system's buffers, so they get a slow line's time. */
  note(sentBytes = 0): void {
    const now = this.timers.monotonic();
    const drained = Math.max(this.movingUntil, now) + sentBytes / SLOW_BYTES_PER_MS;
    this.movingUntil = Math.min(drained, now + MAX_BUFFERED_TIMEOUTS * this.timeoutMs);
  }

  /** Calls back once nothing has moved for the timeout, counted from now. Clear the alarm to stop watching. */
  onStall(stall: () => void): Alarm {
    const [alarm, { timeoutMs }] = [new Alarm(this.timers), this];
    const check = (since: number) => (): void => {
      const { movingUntil } = this;
      if (movingUntil <= since) return stall();
      alarm.set(Math.max(0, movingUntil + timeoutMs - this.timers.monotonic()), check(movingUntil));
    };
    return alarm.set(timeoutMs, check(this.timers.monotonic()));
  }

  /** As `withDeadline`, but the time starts anew with all progress. */
  async wait<T>(
    what: string,
    signal: CancelSignal | undefined,
    work: (signal: CancelSignal) => Promise<T>,
  ): Promise<T> {
    const [stopper, { timeoutMs }] = [createCanceller(), this];
    const alarm = this.onStall(() => stopper.abort(timedOut(timeoutMs, what)));
    try {
      return await untilAborted(stopper, signal, work);
    } finally {
      alarm.clear();
    }
  }

  /** `stream`, with all that passes noted. Watch beneath TLS or SSH, where a record's first bytes count. */
  observe(stream: Duplex): Duplex {
    const noted = <T>(value: T): T => (this.note(), value);
    return {
      read: () => stream.read().then(noted),
      write: (bytes) => (this.note(bytes.length), stream.write(bytes).then(noted)),
      end: () => stream.end(),
      close: () => stream.close(),
    };
  }

  /** The same, with each write cut into slices that a slow line takes in half the timeout. */
  watch(stream: Duplex): Duplex {
    const [observed, inOrder] = [this.observe(stream), createMutex()];
    const writeSlices = async (bytes: Uint8Array): Promise<void> => {
      const size = Math.max(MIN_SLICE_BYTES, Math.floor((this.timeoutMs * SLOW_BYTES_PER_MS) / 2));
      for (let at = 0; at < bytes.length; at += size) await observed.write(bytes.subarray(at, at + size));
    };
    return { ...observed, write: (bytes) => inOrder(() => writeSlices(bytes)), end: () => inOrder(() => stream.end()) };
  }
}

/** `stream`, whose calls fail once nothing has moved either way for `timeoutMs`. It is then closed. */
export function withIdleTimeout(timers: Timers, stream: Duplex, timeoutMs: number): Duplex {
  const progress = new Progress(timers, timeoutMs);
  const watched = progress.watch(stream);
  const bounded = <T>(what: string, call: () => Promise<T>): Promise<T> =>
    progress.wait(what, undefined, (stalled) => (onCancel(stalled, () => void stream.close()), call()));
  return {
    read: () => bounded("waiting for data", () => watched.read()),
    write: (bytes) => bounded("sending", () => watched.write(bytes)),
    end: () => bounded("sending", () => watched.end()),
    close: () => stream.close(),
  };
}
