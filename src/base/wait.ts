import { type CancelSignal, createCanceller, onCancel, throwIfCancelled } from "./cancel.ts";
import { LichenError } from "./errors.ts";

/** The half of a clock that measures waiting. Setting the date does not affect it. */
export interface Timers {
  /** Milliseconds since some fixed point. */
  monotonic(): number;
  /** Calls back once, from the event loop. Returns what stops the timer. */
  setTimer(delayMs: number, callback: () => void): () => void;
}

/** How every wait is bounded. Each function states its default; `Infinity` waits for ever. */
export interface WaitOptions {
  readonly signal?: CancelSignal;
  readonly timeoutMs?: number;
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
  throwIfCancelled(signal);
  const inner = createCanceller();
  const expire = (): void => inner.abort(new LichenError("timeout", `Timed out after ${timeoutMs / 1000} s ${what}.`));
  const stopTimer = timeoutMs === Infinity ? undefined : timers.setTimer(timeoutMs, expire);
  const stopListening = onCancel(signal, inner.abort);
  const { promise, resolve, reject } = defer<T>();
  // Left listening, the result would sit in a reference cycle, which QuickJS frees only much later.
  const stopRejecting = onCancel(inner.signal, reject);
  try {
    work(inner.signal).then(resolve, reject);
    return await promise;
  } finally {
    stopTimer?.();
    stopListening();
    stopRejecting();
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

export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}

export function defer<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}

/** Returns a function that runs the jobs given to it one at a time, in order. */
export function createMutex(): <T>(job: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  return (job) => {
    const result = last.then(job);
    last = result.then(
      () => {},
      () => {},
    );
    return result;
  };
}

/** Returns a function that calls `make` the first time, and gives the same value ever after. */
export function once<T>(make: () => T): () => T {
  let made: { readonly value: T } | undefined;
  return () => (made ??= { value: make() }).value;
}
