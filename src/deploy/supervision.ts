// What a service's supervisor has agreed with the launcher above it, and with the programs below it.
import { ignoreError, LichenError } from "../base/errors.ts";
import { decodeLatin1, encodeLatin1, quote } from "../base/text.ts";
import { writeFile } from "../files/operations.ts";
import type { Platform } from "../hal/platform.ts";
import { pathIn, readRecord, type SlotPlatform, unreadable, unwritable } from "./layout.ts";

/** Set by a launcher that starts the current version anew when a service ends with `RESTART_STATUS`. */
export const LAUNCHER_VARIABLE = "LICHEN_LAUNCHER";
/** EX_TEMPFAIL of sysexits.h. */
export const RESTART_STATUS = 75;

/** Holds a random word. A line of output that has it is for the supervisor, so no text that is passed on can be. */
export const SUPERVISOR_VARIABLE = "LICHEN_SUPERVISOR";

export type SupervisedPlatform = Partial<Pick<Platform, "process">>;

export const isSupervised = ({ process }: SupervisedPlatform): boolean => !!process?.env?.(SUPERVISOR_VARIABLE);

/** A pipe is the one way to it that all targets have, and it costs no write to flash. Without a supervisor it does nothing. */
export async function tellSupervisor({ process }: SupervisedPlatform, message: string): Promise<void> {
  const word = process?.env?.(SUPERVISOR_VARIABLE);
  if (word) await process?.stderr.write(encodeLatin1(`${word} ${message}\n`)).catch(ignoreError);
}

/** Names the supervisor that started last. A lock would do as well, but would wear the flash while it is held. */
const SUPERVISOR = "supervisor";

export async function checkNoSupervisor(platform: SlotPlatform): Promise<void> {
  const { programs } = platform.files;
  const noted = await readRecord(platform, SUPERVISOR).catch(unreadable);
  const name = noted && decodeLatin1(noted);
  if (name && name !== programs?.self && programs?.isRunning(name))
    throw new LichenError("already-exists", `The service in ${quote(platform.stateFolder)} is running already.`);
}

/** Makes this program the device's one supervisor, until the returned function is called. */
export async function becomeSupervisor(platform: SlotPlatform): Promise<() => Promise<unknown>> {
  await checkNoSupervisor(platform);
  const [{ files }, path] = [platform, pathIn(platform, SUPERVISOR)];
  if (files.programs) await writeFile(files, path, encodeLatin1(files.programs.self)).catch(unwritable);
  return () => files.remove(path).catch(unreadable);
}
