// What a bundled program gets for QuickJS's `os` module. By itself qjs goes on after a callback throws, and ends with
// 0 when it has nothing to wait for, however far the program got. So this counts the waits and guards the callbacks.
import * as osModule from "os";
import type { Os } from "../quickjs/engine.ts";
import { loop } from "./loop.ts";

export * from "os";

const os = osModule as unknown as Os;
/** Timers, and the descriptors that have a handler. */
const waits = new Set<unknown>();
let isLookDue = false;

/** A timer runs only when no promise job is left, and a job may start another wait. */
function lookLater(): void {
  if (isLookDue) return;
  isLookDue = true;
  os.setTimeout(() => {
    isLookDue = false;
    if (waits.size === 0) loop.onDry?.();
  }, 0);
}

function endWait(wait: unknown): void {
  if (waits.delete(wait) && waits.size === 0) lookLater();
}

const guarded = (callback: () => void) => (): void => {
  try {
    callback();
  } catch (error) {
    loop.onError?.(error);
    throw error;
  }
};

export function setTimeout(callback: () => void, delayMs: number): unknown {
  const ring = guarded(() => (endWait(timer), callback()));
  const timer = os.setTimeout(ring, delayMs);
  waits.add(timer);
  return timer;
}

export function clearTimeout(timer: unknown): void {
  os.clearTimeout(timer);
  endWait(timer);
}

export const sleepAsync = (delayMs: number): Promise<void> => new Promise((wake) => setTimeout(wake, delayMs));

const counted =
  (name: "setReadHandler" | "setWriteHandler"): Os[typeof name] =>
  (fd, handler) => {
    os[name](fd, handler && guarded(handler));
    if (handler) waits.add(name + fd);
    else endWait(name + fd);
  };

export const setReadHandler = counted("setReadHandler");
export const setWriteHandler = counted("setWriteHandler");
export const signal: Os["signal"] = (number, handler) => os.signal(number, handler && guarded(handler));

/** What a worker may still send cannot be known, so it counts as a wait for good. */
export const Worker =
  os.Worker &&
  new Proxy(os.Worker, { construct: (Class, [module]: [string]) => (waits.add(Class), new Class(module)) });

lookLater();
