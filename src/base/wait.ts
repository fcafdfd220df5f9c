import type { CancelSignal } from "./cancel.ts";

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
