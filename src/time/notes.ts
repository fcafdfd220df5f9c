// What one program of a boot tells the next about the time. All of it is counted from the boot, and ends with it.
import { isLichenError } from "../base/errors.ts";
import { decodeUtf8Lossy } from "../base/text.ts";
import { readFile } from "../files/operations.ts";
import { joinPath } from "../files/paths.ts";
import type { Platform } from "../hal/platform.ts";

export type KeptTimePlatform = Pick<Platform, "files" | "stateFolder" | "clock">;

/** The result of a synchronization. */
export interface Fix {
  /** The time is this, plus the uptime. */
  readonly bootTime: number;
  readonly foundAtUptime: number;
  readonly source: string;
  readonly authenticated: boolean;
}

export interface Notes {
  readonly fix?: Fix;
  /** By source, the uptime until which it has asked to be left alone. */
  readonly pauses?: Readonly<Record<string, number>>;
}

export const NOTES_VERSION = 1;
const MAX_BYTES = 16_384;

export const notesPath = ({ files, stateFolder }: KeptTimePlatform): string =>
  joinPath(files, stateFolder, "time.json");

function isFix({ bootTime, foundAtUptime, source, authenticated }: Fix): boolean {
  const hasTimes = [bootTime, foundAtUptime].every((ms) => typeof ms === "number" && Math.abs(ms) < 1e15);
  return hasTimes && typeof source === "string" && typeof authenticated === "boolean";
}

/** Notes that are missing, damaged or of another boot are empty. */
export async function readNotes(platform: KeptTimePlatform): Promise<Notes> {
  try {
    const text = decodeUtf8Lossy(await readFile(platform.files, notesPath(platform), { maxBytes: MAX_BYTES }));
    const { version, boot, fix, pauses } = JSON.parse(text) as Notes & { version?: number; boot?: string };
    if (version !== NOTES_VERSION || boot === undefined || boot !== platform.clock.boot?.()?.id) return {};
    return { fix: fix && isFix(fix) ? fix : undefined, pauses };
  } catch (error) {
    if (isLichenError(error, "power-cut")) throw error;
    return {};
  }
}
