import { isLichenError, LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import type { FileSystem, FolderEntry } from "../../hal/file-system.ts";
import { storageError, unnameable } from "../errors.ts";
import { isLockName } from "../lock.ts";
import { baseName, joinPath, parentPath } from "../paths.ts";
import { FileItem } from "./file-item.ts";
import type { Job } from "./job.ts";
import { createSelector, hasWildcard } from "./masks.ts";
import type { ScanOptions } from "./types.ts";

/** Followed links can form a circle. This is less than the 40 links at which Linux itself gives up. */
const MAX_FOLLOWED_LINKS = 16;
const MAX_DEPTH = 256;

export interface ScanSource {
  readonly files: FileSystem;
  /** A file, a folder, or a mask in a folder. */
  readonly path: string;
  /** The folder that items get in front of their own paths, with "/". */
  readonly prefix?: string | undefined;
  /** Another name for the file or folder that `path` names. */
  readonly as?: string | undefined;
}

/** Lists all that a source selects, folders before their content and in order of name, so that results repeat. */
export async function scan(job: Job, source: ScanSource, options: ScanOptions): Promise<FileItem[]> {
  const { files, path, prefix, as } = source;
  const { links = "keep", traversal, pipeline } = options;
  const storage = { files, pipeline };
  const items: FileItem[] = [];

  const last = baseName(files, path);
  const isWholeFolder = last === "" || last === "." || last === "..";
  const literal = await files
    .stat(path, { followLinks: isWholeFolder || /[\\/]$/.test(path) })
    .catch((error: unknown) => {
      if (hasWildcard(last) && isLichenError(error, "invalid-path")) return undefined;
      throw error;
    });
  const isNamed = literal !== undefined && !isWholeFolder && !(traversal === "files-deep" && literal.kind !== "folder");
  if (!literal && !hasWildcard(last) && traversal !== "files-deep") throw storageError("not-found", "read", path);
  if (as !== undefined && !isNamed) {
    throw new LichenError(
      "invalid-argument",
      `${quote(path)} is not one file or folder, so it cannot be given a new name.`,
    );
  }
  const selector = createSelector(isNamed || isWholeFolder ? "*" : last, options, files.traits.caseSensitive);

  async function visit(
    real: string,
    names: string[],
    found: Omit<FolderEntry, "name">,
    followed: number,
  ): Promise<void> {
    await job.pace();
    if (found.kind === "link" && links === "skip") return;
    const follow = found.kind === "link" && links === "follow";
    if (follow && followed >= MAX_FOLLOWED_LINKS)
      throw new LichenError("limit-exceeded", `The links at ${quote(real)} go round in a circle.`);
    if (names.length > MAX_DEPTH)
      throw new LichenError("limit-exceeded", `${quote(real)} is more than ${MAX_DEPTH} folders deep.`);
    if (found.isUnnameable) {
      if (!selector.takes(names, false) && !selector.enters(names)) return;
      await job.attempt(real, () => Promise.reject(unnameable(real)));
      return void job.result.skipped++;
    }
    const needsTime = found.isTimeRough && found.kind === "file" && selector.takes(names, false);
    const info = ((follow || needsTime) && (await files.stat(real))) || found;
    if (selector.takes(names, info.kind === "folder")) {
      const own = as === undefined ? names : [as, ...names.slice(1)];
      const item = new FileItem(storage, real, (prefix ? [prefix, ...own] : own).join("/"), info);
      if (item.kind === "link") item.linkTarget = await files.readLink?.(real);
      items.push(item);
      job.found(item);
    }
    if (info.kind === "folder" && selector.enters(names)) await enter(real, names, followed + (follow ? 1 : 0));
  }

  async function enter(folder: string, names: string[], followed: number): Promise<void> {
    let entries: FolderEntry[] = [];
    const listed = await job.attempt(folder, async () => {
      entries = [];
      for await (const entry of files.list(folder)) entries.push(entry);
    });
    if (!listed) return void job.result.skipped++;
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      // A remote server chooses these names.
      if (entry.name === "." || entry.name === "..") continue;
      // The lock of an archive that lies among its own sources.
      if (entry.kind === "folder" && isLockName(entry.name)) continue;
      if (entry.name === "" || entry.name.includes("/")) throw storageError("invalid-path", "read", entry.name);
      await visit(joinPath(files, folder, entry.name), [...names, entry.name], entry, followed);
    }
  }

  if (isNamed) await visit(path, [last], literal, 0);
  else await enter(isWholeFolder ? path : parentPath(files, path), [], 0);
  return items;
}
