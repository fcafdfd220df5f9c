// Programs that change one archive take turns, and each starts from what the last one saved.

import type { CancelSignal } from "../../base/cancel.ts";
import { isLichenError } from "../../base/errors.ts";
import { decodeLatin1 } from "../../base/text.ts";
import { withFileLock } from "../../files/lock.ts";
import { withFile } from "../../files/operations.ts";
import { recoverReplaced } from "../../files/replace.ts";
import type { FileSystem } from "../../hal/file-system.ts";
import type { ArchivePlatform } from "../extract.ts";

const STAMP_BYTES = 4096;

/** Changes whenever the archive does. A date alone may be too coarse, so the end of the directory counts too. */
async function stampOf(files: FileSystem, path: string): Promise<string> {
  await recoverReplaced(files, path);
  const info = await files.stat(path);
  if (info?.kind !== "file") return "";
  const start = Math.max(0, info.size - STAMP_BYTES);
  const tail = await withFile(files.open(path, "read"), (file) => file.read(start, STAMP_BYTES));
  return `${info.size} ${info.modified.getTime()} ${decodeLatin1(tail)}`;
}

/** Runs `work` alone. `isStale` says that another program has changed the archive since this one's last turn. */
export type TakeTurn = <T>(work: (isStale: boolean) => Promise<T>, signal?: CancelSignal) => Promise<T>;

/** For a file that the caller has opened, and must look after. */
export const withoutTurns: TakeTurn = (work) => work(false);

export function turnsAt(platform: ArchivePlatform, path: string, inPlace = false): TakeTurn {
  const { files } = platform;
  let lastSeen: string | undefined;
  return async (work, signal) => {
    let hasBegun = false;
    const turn = async (): ReturnType<typeof work> => {
      const isStale = lastSeen !== undefined && lastSeen !== (await stampOf(files, path));
      hasBegun = true;
      try {
        return await work(isStale);
      } finally {
        lastSeen = await stampOf(files, path).catch(() => "unknown");
      }
    };
    return withFileLock(platform, path, turn, { signal }).catch((error: unknown) => {
      // Changing in place is for where nothing can be written beside the archive, and there no lock can be either.
      if (hasBegun || !inPlace || !isLichenError(error, "disk-full", "permission-denied")) throw error;
      return turn();
    });
  };
}
