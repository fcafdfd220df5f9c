// Replacing a file so that a failure or a power cut leaves the old content or the new, never a mix.
import { ignoreError, isLichenError } from "../base/errors.ts";
import type { Content } from "../base/streams.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { FileSystem, OpenFile, OpenOptions } from "../hal/file-system.ts";
import type { Platform } from "../hal/platform.ts";
import { retold, storageError } from "./errors.ts";
import { withFileLock, type FileLock, type LockPlatform } from "./lock.ts";
import { readFile, removeIfPresent, withFile, writeRange } from "./operations.ts";
import { parentPath } from "./paths.ts";
import { openTemporary } from "./temporary.ts";

/** Where rename does not replace, the finished content waits under this suffix while the old file is removed. */
export const PENDING_SUFFIX = ".~new";

/** Gives a finished and synced file its real name, in place of any file that has it. */
export async function moveIntoPlace(files: FileSystem, finished: string, path: string): Promise<void> {
  const old = files.traits.renameReplaces ? undefined : await files.stat(path, { followLinks: false });
  if (old?.kind === "folder") throw storageError("is-a-folder", "replace", path);
  if (old) {
    const pending = path + PENDING_SUFFIX;
    await removeIfPresent(files, pending);
    await files.rename(finished, pending);
    await removeIfPresent(files, path);
    // A reader may have finished the replacement already.
    await files.rename(pending, path).catch(async (error: unknown) => {
      if (!isLichenError(error, "not-found", "already-exists") || (await files.stat(pending))) throw error;
    });
  } else {
    await files.rename(finished, path);
  }
  await files.syncFolder?.(parentPath(files, path));
}

/** Finishes a replacement that a power cut interrupted. Call it before reading a file that `replaceFile` writes. */
export async function recoverReplaced(files: FileSystem, path: string): Promise<void> {
  if (files.traits.renameReplaces || (await files.stat(path))) return;
  try {
    // Servers refuse to rename what is not there in many ways, so it is looked for first.
    if (await files.stat(path + PENDING_SUFFIX, { followLinks: false }))
      await files.rename(path + PENDING_SUFFIX, path);
  } catch (error) {
    if (!isLichenError(error, "not-found", "already-exists", "invalid-path")) throw error;
  }
}

/** Writes `content`, or lets a function fill the new file. If either throws, `path` is as it was. */
export async function replaceFile(
  platform: Pick<Platform, "files"> & Partial<Pick<Platform, "clock" | "random">>,
  path: string,
  content: Content | ((file: OpenFile) => Promise<unknown>),
  options?: OpenOptions,
): Promise<void> {
  const { files } = platform;
  const { path: temporary, file: opened } = await openTemporary(platform, path, options);
  try {
    await withFile(Promise.resolve(opened), async (file) => {
      await (typeof content === "function" ? content(file) : writeRange(file, 0, content));
      await file.sync();
    });
    await moveIntoPlace(files, temporary, path);
  } catch (error) {
    await files.remove(temporary).catch(ignoreError);
    throw isLichenError(error) && error.details.path === temporary ? retold(error, "write to", path) : error;
  }
}

export interface ChangeOptions extends OpenOptions, WaitOptions {
  /** Of the old content. The default is 4 MiB. */
  readonly maxBytes?: number;
}

/** The content of a file that `replaceFile` writes. Undefined if there is none. */
export async function readReplaced(
  files: FileSystem,
  path: string,
  options?: Pick<ChangeOptions, "maxBytes">,
): Promise<Uint8Array | undefined> {
  // Where rename does not replace, the file can vanish for a moment between the two steps.
  for (let tries = files.traits.renameReplaces ? 1 : 3; tries > 0; tries--) {
    await recoverReplaced(files, path);
    try {
      return await readFile(files, path, options);
    } catch (error) {
      if (!isLichenError(error, "not-found")) throw error;
    }
  }
  return undefined;
}

/**
 * Replaces a small file by what `change` makes of its content, with no other program's change in between. `change` gets
 * undefined if there is no file yet, and returns undefined to leave things as they are. The file keeps its mode.
 */
export function changeFile(
  platform: LockPlatform,
  path: string,
  change: (old: Uint8Array | undefined) => Content | undefined | Promise<Content | undefined>,
  options: ChangeOptions = {},
): Promise<void> {
  const { files } = platform;
  async function work(lock: FileLock): Promise<void> {
    const content = await change(await readReplaced(files, path, options));
    if (!content) return;
    const fill = (file: OpenFile): Promise<void> => writeRange(file, 0, content).then(() => lock.check());
    await replaceFile(platform, path, fill, { mode: options.mode ?? (await files.stat(path))?.mode });
  }
  return withFileLock(platform, path, work, options);
}
