import { LichenError } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { TimePlatform } from "./source.ts";

/** What sets the system's clock: the platform's own call, or else the `date` program. Throws if there is neither. */
export function findClockSetter({ clock, process }: TimePlatform): (timeMs: number) => Promise<void> {
  const system = process?.system;
  if (clock.set) return async (timeMs) => clock.set?.(timeMs);
  if (!system)
    throw new LichenError(
      "unavailable",
      "This target cannot set the system's clock. Lichen itself does not need that.",
    );
  return async (timeMs) => {
    const { ok, output } = await system.run("date", ["-u", "-s", `@${Math.round(timeMs / SECOND)}`]);
    // BusyBox complains, and still ends with 0.
    if (ok && !output.startsWith("date:")) return;
    throw new LichenError("permission-denied", `The system's clock was not set: ${printable(output.trim())}`);
  };
}
