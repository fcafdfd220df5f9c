// Apart from the clock, since the smallest program needs these and no more.
import type { Timers } from "../../src/base/wait.ts";
import { os } from "./engine.ts";

export const timers: Timers = {
  monotonic: () => os.now(),
  setTimer(delayMs, callback) {
    const timer = os.setTimeout(callback, Math.min(Math.ceil(delayMs), Number.MAX_SAFE_INTEGER));
    return () => os.clearTimeout(timer);
  },
};
