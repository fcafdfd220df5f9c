// HTML §8.6, in Node's order. One alarm serves all, because qjs runs timers that are overdue in any order.
import type { Timers } from "../base/wait.ts";
import { Alarm } from "../net/timers.ts";

type Start = (callback: (...args: unknown[]) => void, delayMs?: number, ...args: unknown[]) => number;
type Stop = (id?: number) => void;

interface Timer {
  readonly id: number;
  readonly dueAt: number;
  readonly run: () => void;
}

const MAX_DELAY_MS = 2 ** 31 - 1;

export function timerGlobals(
  clock: Timers,
): Record<"setTimeout" | "setInterval", Start> & Record<"clearTimeout" | "clearInterval", Stop> {
  const alarm = new Alarm(clock);
  /** The soonest first. */
  const queue: Timer[] = [];
  let lastId = 0;

  /** Each timer gets a turn of the event loop, so that promise jobs run between two. */
  function rearm(): void {
    const [first] = queue;
    if (!first) return alarm.clear();
    alarm.set(Math.max(0, first.dueAt - clock.monotonic()), () => {
      queue.shift();
      rearm();
      first.run();
    });
  }

  function add(id: number, delayMs: number, run: () => void): void {
    const dueAt = clock.monotonic() + delayMs;
    let at = queue.length;
    while ((queue[at - 1]?.dueAt ?? -Infinity) > dueAt) at--;
    queue.splice(at, 0, { id, dueAt, run });
    if (at === 0) rearm();
  }

  const starter =
    (repeats: boolean): Start =>
    (callback, delay, ...args) => {
      if (typeof callback !== "function") throw new TypeError("The callback must be a function.");
      const delayMs = Number(delay) >= 1 && Number(delay) <= MAX_DELAY_MS ? Math.trunc(Number(delay)) : 1;
      const id = ++lastId;
      add(id, delayMs, function run() {
        if (repeats) add(id, delayMs, run);
        callback(...args);
      });
      return id;
    };

  const stop: Stop = (id) => {
    const at = queue.findIndex((timer) => timer.id === Number(id));
    if (at >= 0) queue.splice(at, 1);
    if (at === 0) rearm();
  };

  return { setTimeout: starter(false), setInterval: starter(true), clearTimeout: stop, clearInterval: stop };
}

export function performanceGlobals(clock: Timers): { performance: { timeOrigin: number; now(): number } } {
  const start = clock.monotonic();
  return { performance: { timeOrigin: Date.now(), now: () => clock.monotonic() - start } };
}
