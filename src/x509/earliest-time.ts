import { isLichenError } from "../base/errors.ts";
import { RELEASE_TIME } from "../base/release.ts";
import { type ClockFloorPlatform, readClockFloor } from "./clock-floor.ts";

/** The time cannot be earlier than this: the release or the clock floor. A damaged floor counts as none. */
export async function earliestTime(platform: ClockFloorPlatform): Promise<number> {
  const floor = await readClockFloor(platform).catch((error: unknown) => {
    if (!isLichenError(error, "malformed")) throw error;
    return undefined;
  });
  return Math.max(RELEASE_TIME, floor?.getTime() ?? 0);
}
