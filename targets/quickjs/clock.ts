import { LichenError } from "../../src/base/errors.ts";
import type { Clock } from "../../src/hal/clock.ts";
import { findLinuxBoot } from "../linux-boot.ts";
import { errnoName } from "./errno.ts";
import { layer, type Layer } from "./native/binding.ts";
import { readProcFile } from "./proc.ts";
import { timers } from "./timers.ts";

function setClock(layer: Layer, timeMs: number): void {
  if (!(timeMs >= 0 && timeMs <= Number.MAX_SAFE_INTEGER))
    throw new LichenError("invalid-argument", "The clock can be set only to a time since 1970.");
  const result = layer.setClock(Math.round(timeMs));
  if (result === 0) return;
  const errno = errnoName(-result);
  if (errno === "EPERM") throw new LichenError("permission-denied", "Setting the clock needs root, or CAP_SYS_TIME.");
  // A 32-bit kernel before 5.1 cannot hold a time past 2038.
  throw new LichenError("unsupported", `The kernel does not take that time (${errno}).`);
}

export const clock: Clock = {
  ...(layer && { set: setClock.bind(undefined, layer) }),
  now: () => Date.now(),
  boot: () => findLinuxBoot(readProcFile),
  ...timers,
};
