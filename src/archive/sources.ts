// What creating any archive shares: which files, under which names.
import { LichenError } from "../base/errors.ts";
import { namesIn, baseName, joinPath, parentPath } from "../files/paths.ts";
import type { FileItem } from "../files/transfer/file-item.ts";
import type { Job } from "../files/transfer/job.ts";
import { scan } from "../files/transfer/scan.ts";
import { locate, type Location } from "../files/transfer/transfer.ts";
import type { CopyOptions, ScanOptions } from "../files/transfer/types.ts";
import type { FileSystem } from "../hal/file-system.ts";
import type { Platform } from "../hal/platform.ts";

/** Each is a file, a folder, or a mask in a folder. */
export type ArchiveSources = Location | readonly Location[];

export interface SourceOptions extends ScanOptions, CopyOptions {
  /** Sources are relative to this folder, and keep their paths from it. Without it each is stored under its own name. */
  readonly root?: string;
  /** A folder to put everything in, inside the archive. */
  readonly prefix?: string;
  /** Another name for the one file or folder that is the source. */
  readonly as?: string;
}

const withSlashes = (files: FileSystem, path: string): string => path.replaceAll(files.traits.separator, "/");
const isAbsolute = (files: FileSystem, path: string): boolean => /^(?:[a-z]:)?\//i.test(withSlashes(files, path));

/** Two paths with the same key are the same file. The reverse does not hold, as the working folder is not known. */
function keyOf(files: FileSystem, path: string): string {
  const slashed = withSlashes(files, files.traits.caseSensitive ? path : path.toUpperCase());
  return slashed.replace(/\/+/g, "/").replace(/(^|\/)(?:\.\/)+/g, "$1");
}

/** Leaves out `archivePath`, since an archive should not swallow its own former self. */
export async function scanSources(
  job: Job,
  platform: Pick<Platform, "files">,
  sources: ArchiveSources,
  options: SourceOptions,
  archivePath?: string,
): Promise<FileItem[]> {
  const { root, prefix = "", as } = options;
  if (as !== undefined && [sources].flat().length !== 1)
    throw new LichenError("invalid-argument", "Only one file or folder can be given a new name.");
  const archiveKey = archivePath === undefined ? undefined : keyOf(platform.files, archivePath);
  const items = new Map<string, FileItem>();
  for (const source of [sources].flat()) {
    const { files, path } = locate(platform, source);
    const folder =
      root === undefined || as !== undefined ? "" : baseName(files, path) === ".." ? path : parentPath(files, path);
    const names = [...namesIn(prefix), ...namesIn(withSlashes(files, folder).replace(/^[a-z]:/i, ""))];
    const real = root === undefined || root === "." || isAbsolute(files, path) ? path : joinPath(files, root, path);
    for (const item of await scan(job, { files, path: real, prefix: names.join("/"), as }, options)) {
      const key = keyOf(files, item.realPath);
      // Sources may overlap. Two different files that want one name are the destination's problem.
      if (key !== archiveKey || files !== platform.files) items.set(`${item.path}\0${key}`, item);
    }
  }
  return [...items.values()];
}
