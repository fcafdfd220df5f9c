// The time that is stored: showing it, changing it, and forgetting it.
import { RELEASE_TIME } from "../base/release.ts";
import { encodeUtf8 } from "../base/text.ts";
import { createFolders } from "../files/operations.ts";
import { changeFile } from "../files/replace.ts";
import { type ClockFloorPlatform, readClockFloor, setClockFloor } from "../x509/clock-floor.ts";
import { keeperOf, uptimeOf } from "./clock.ts";
import { type Fix, type Notes, NOTES_VERSION, notesPath, type KeptTimePlatform, readNotes } from "./notes.ts";

export type TimeStatePlatform = KeptTimePlatform & ClockFloorPlatform;

export interface TimeStatus {
  /** What Lichen goes by. */
  readonly time: Date;
  /** Absent where that is the system's clock. */
  readonly source?: string;
  readonly authenticated: boolean;
  readonly syncedAt?: Date;
  readonly systemTime: Date;
  readonly floor?: Date;
}

/** False where the system cannot tell one boot from the next, so that nothing can be passed on. */
export async function changeNotes(platform: KeptTimePlatform, change: (old: Notes) => Notes): Promise<boolean> {
  const boot = platform.clock.boot?.()?.id;
  if (boot === undefined) return false;
  await createFolders(platform.files, platform.stateFolder);
  await changeFile(platform, notesPath(platform), async () =>
    encodeUtf8(JSON.stringify({ version: NOTES_VERSION, boot, ...change(await readNotes(platform)) })),
  );
  return true;
}

export async function currentFix(platform: KeptTimePlatform): Promise<Fix | undefined> {
  return (await readNotes(platform)).fix ?? keeperOf(platform.clock)?.fix;
}

/** What time the device takes it to be, and why. */
export async function readTimeStatus(platform: TimeStatePlatform): Promise<TimeStatus> {
  const [fix, floor] = [await currentFix(platform), await readClockFloor(platform)];
  const systemTime = new Date((keeperOf(platform.clock)?.system ?? platform.clock).now());
  if (!fix) return { time: systemTime, authenticated: false, systemTime, floor };
  const { bootTime, foundAtUptime, source, authenticated } = fix;
  const [time, syncedAt] = [new Date(bootTime + uptimeOf(platform.clock)), new Date(bootTime + foundAtUptime)];
  return { time, source, authenticated, syncedAt, systemTime, floor };
}

/** Forgets the time that was found, and takes the clock floor back to this release. */
export async function resetTime(platform: TimeStatePlatform): Promise<void> {
  await setClockFloor(platform, new Date(RELEASE_TIME));
  await changeNotes(platform, () => ({}));
  keeperOf(platform.clock)?.adopt(undefined);
}
