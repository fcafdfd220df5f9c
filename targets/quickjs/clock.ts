import type { Clock } from "../../src/hal/clock.ts";
import { findLinuxBoot } from "../linux-boot.ts";
import { os } from "./engine.ts";
import { readProcFile } from "./proc.ts";

export const clock: Clock = {
  now: () => Date.now(),
  boot: () => findLinuxBoot(readProcFile),
  monotonic: () => os.now(),
  setTimer(delayMs, callback) {
    const timer = os.setTimeout(callback, Math.min(Math.ceil(delayMs), Number.MAX_SAFE_INTEGER));
    return () => os.clearTimeout(timer);
  },
};
