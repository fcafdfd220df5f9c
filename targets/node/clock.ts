import { performance } from "node:perf_hooks";
import type { Clock } from "../../src/hal/clock.ts";
import { findLinuxBoot } from "../linux-boot.ts";
import { readTextIfAny } from "./files.ts";

/** Node fires a longer timer at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

export const clock: Clock = {
  now: () => Date.now(),
  boot: () => findLinuxBoot(readTextIfAny),
  monotonic: () => performance.now(),
  setTimer(delayMs, callback) {
    let timer: NodeJS.Timeout;
    const arm = (left: number): void => {
      timer = left > MAX_DELAY_MS ? setTimeout(arm, MAX_DELAY_MS, left - MAX_DELAY_MS) : setTimeout(callback, left);
    };
    arm(delayMs);
    return () => clearTimeout(timer);
  },
};
