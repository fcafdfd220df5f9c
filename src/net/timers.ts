// Every timer in the core is one of these.

import { type Canceller, type CancelSignal, createCanceller, onCancel, throwIfCancelled } from "../base/cancel.ts";
import { LichenError } from "../base/errors.ts";
import { defer, type Timers, type WaitOptions } from "../base/wait.ts";

export function timedOut(timeoutMs: number, what: string): LichenError {
  return new LichenError("timeout", `Timed out after ${timeoutMs / 1000} s ${what}.`);
}

/** Runs `work`, and rejects as soon as `stopper` or the caller's `signal` aborts. */
export async function untilAborted<T>(
  stopper: Canceller,
  signal: CancelSignal | undefined,
  work: (signal: CancelSignal) => Promise<T>,
): Promise<T> {
  throwIfCancelled(signal);
  const stopListening = onCancel(signal, stopper.abort);
  const { promise, resolve, reject } = defer<T>();
  // Left listening, the result would sit in a reference cycle, which QuickJS frees only much later.
  const stopRejecting = onCancel(stopper.signal, reject);
  try {
    work(stopper.signal).then(resolve, reject);
    return await promise;
  } finally {
    stopListening();
    stopRejecting();
  }
}

/**
 * Runs `work`, and rejects as soon as the time is up or the caller cancels. The signal that `work` gets fires at that
 * moment, so that it can release what it holds. `what` completes "Timed out after 5 s ...".
 */
export async function withDeadline<T>(
  timers: Timers,
  { signal, timeoutMs = Infinity }: WaitOptions,
  what: string,
  work: (signal: CancelSignal) => Promise<T>,
): Promise<T> {
  const stopper = createCanceller();
  const alarm = new Alarm(timers).set(timeoutMs, () => stopper.abort(timedOut(timeoutMs, what)));
  try {
    return await untilAborted(stopper, signal, work);
  } finally {
    alarm.clear();
  }
}

/** One timer that can be set again and again. */
export class Alarm {
  private readonly timers: Timers;
  private stopTimer?: () => void;

  constructor(timers: Timers) {
    this.timers = timers;
  }

  get isSet(): boolean {
    return this.stopTimer !== undefined;
  }

  /** It takes the place of what was set before. With `Infinity` it never rings. */
  set(delayMs: number, ring: () => void): this {
    this.clear();
    if (delayMs === Infinity) return this;
    this.stopTimer = this.timers.setTimer(Math.ceil(delayMs), () => {
      this.stopTimer = undefined;
      ring();
    });
    return this;
  }

  clear(): void {
    this.stopTimer?.();
    this.stopTimer = undefined;
  }
}

export function sleep(timers: Timers, delayMs: number, signal?: CancelSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const stopTimer = timers.setTimer(delayMs, () => {
      stopListening();
      resolve();
    });
    const stopListening = onCancel(signal, (error) => {
      stopTimer();
      reject(error);
    });
  });
}

/** How long a computation may keep the event loop, and so a watchdog's timer, waiting. */
const SLICE_MS = 50;

/** For long loops: await the returned function at each step. It yields once a slice is used up, and throws if cancelled. */
export function createPacer(timers: Timers, signal?: CancelSignal): () => Promise<void> {
  let sliceStart = timers.monotonic();
  return async () => {
    throwIfCancelled(signal);
    if (timers.monotonic() - sliceStart < SLICE_MS) return;
    // qjs runs a timer that is due without looking for input or signals.
    await sleep(timers, 1, signal);
    sliceStart = timers.monotonic();
  };
}
