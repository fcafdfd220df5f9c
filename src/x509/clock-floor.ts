// The last time at which a validation succeeded. A clock that shows an earlier time has been reset.
import { isLichenError, LichenError } from "../base/errors.ts";
import { decodeLatin1, encodeLatin1 } from "../base/text.ts";
import { formatTime, HOUR, parseIsoTime } from "../base/time.ts";
import { ignoreStorageTrouble } from "../files/errors.ts";
import { withFileLock } from "../files/lock.ts";
import { createFolders, readFile } from "../files/operations.ts";
import { joinPath } from "../files/paths.ts";
import { recoverReplaced, replaceFile } from "../files/replace.ts";
import type { Platform } from "../hal/platform.ts";

export type ClockFloorPlatform = Pick<Platform, "files" | "stateFolder" | "random"> & Partial<Pick<Platform, "clock">>;

const HEADER = "lichen clock floor 1\n";
/** Smaller steps are not written, to spare the flash. */
const MIN_STEP = HOUR;

const pathOf = ({ files, stateFolder }: ClockFloorPlatform): string => joinPath(files, stateFolder, "clock-floor");

/** Undefined if none is stored. A damaged file throws, since going on without it would be going back in time. */
export async function readClockFloor(platform: ClockFloorPlatform): Promise<Date | undefined> {
  try {
    await recoverReplaced(platform.files, pathOf(platform));
    const text = decodeLatin1(await readFile(platform.files, pathOf(platform), { maxBytes: 100 }));
    return new Date(parseIsoTime(text.startsWith(HEADER) ? text.slice(HEADER.length) : ""));
  } catch (error) {
    if (isLichenError(error, "not-found")) return undefined;
    if (!isLichenError(error, "invalid-argument", "limit-exceeded")) throw error;
    throw new LichenError("malformed", `The clock floor in "${pathOf(platform)}" is damaged. Set it or delete it.`);
  }
}

/** Ends the message of a refusal that the floor may have caused. */
export function blameFloor(floor: Date): string {
  return `The clock floor is ${formatTime(floor)}. If that is in the future, run "lichen time reset".`;
}

/** `choose` gives the new floor, or nothing to leave it. Its answer and the writing are one step for all programs. */
async function changeFloor(platform: ClockFloorPlatform, choose: () => Promise<Date | undefined>): Promise<void> {
  await createFolders(platform.files, platform.stateFolder);
  await withFileLock(platform, pathOf(platform), async () => {
    const time = await choose();
    if (time) await replaceFile(platform, pathOf(platform), encodeLatin1(`${HEADER}${formatTime(time)}\n`));
  });
}

/** Sets it to any time, such as one from a trusted source, or an earlier one after the clock ran ahead. */
export function setClockFloor(platform: ClockFloorPlatform, time: Date): Promise<void> {
  return changeFloor(platform, async () => time);
}

/** A full or read-only disk must not change a verdict, so it only leaves the floor where it was. */
export async function raiseClockFloor(platform: ClockFloorPlatform, time: number): Promise<void> {
  const raised = async (): Promise<Date | undefined> =>
    time - ((await readClockFloor(platform))?.getTime() ?? -Infinity) >= MIN_STEP ? new Date(time) : undefined;
  await raised()
    .then((isDue) => isDue && changeFloor(platform, raised))
    .catch(ignoreStorageTrouble);
}
