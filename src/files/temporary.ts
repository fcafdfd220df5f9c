// Temporary files. Each name tells which program made it, so that a later run can remove what a dead one left.
import { HOUR } from "../base/time.ts";
import type { FileSystem, FolderEntry, OpenFile, OpenOptions } from "../hal/file-system.ts";
import type { Platform } from "../hal/platform.ts";
import { ignoreStorageTrouble, retold } from "./errors.ts";
import { joinPath, parentPath } from "./paths.ts";

/** What makes the file: its storage may be somebody else's, and the clock is needed only to age old leftovers. */
export type Maker = Partial<Pick<Platform, "files" | "clock">>;

/** The group is the maker. Without one the name is from a system that cannot tell, or from release 0.1.0. */
const TEMPORARY = /^~[\da-f]{12,}(?:[x-]([\da-z]{8,32})|[\da-z]{0,4})\.(?:tmp|spool)$/;
const ABANDONED_MS = HOUR;
const MAX_REMEMBERED_FOLDERS = 256;
/** Listing a server's folder takes the link's time, so only its start is looked at. */
const MAX_FOREIGN_NAMES = 500;

/** Hexadecimal digits that keep names apart. They are no secret, so they never wait for entropy. */
export function uniqueDigits(count: number): string {
  return Array.from({ length: count }, () => Math.floor(Math.random() * 16).toString(16)).join("");
}

/** What follows the digits in a name. A transfer uses "x", by which a Lichen server knows its files. */
export function markOf({ files }: Maker, separator: "-" | "x" = "-"): string {
  return files?.programs ? separator + files.programs.self : "";
}

export function isTemporaryName(name: string): boolean {
  return TEMPORARY.test(name);
}

/** An unused name beside `path`. Its length does not depend on the name in `path`, which may be at the limit. */
export function temporaryPath({ files }: Pick<Platform, "files">, path: string): string {
  return joinPath(files, parentPath(files, path), `~${uniqueDigits(12)}${markOf({ files })}.tmp`);
}

function isAbandoned({ files, clock }: Maker, { name, kind, modified }: FolderEntry): boolean {
  const match = kind === "folder" ? null : TEMPORARY.exec(name);
  if (!match) return false;
  const isRunning = match[1] === undefined ? undefined : files?.programs?.isRunning(match[1]);
  if (isRunning !== undefined) return !isRunning;
  // A clock that was reset makes old files look as if they came from the future.
  return clock !== undefined && Math.abs(clock.now() - modified.getTime()) > ABANDONED_MS;
}

/** When each folder was last swept. Sweeping before every file would take the square of a folder's size. */
const swept = /* @__PURE__ */ new WeakMap<FileSystem, Map<string, number>>();

/** Removes the temporary files that dead programs left in `folder`. Trouble with storage only leaves them there. */
export async function sweepFolder(maker: Maker, files: FileSystem, folder: string): Promise<void> {
  const now = maker.clock?.now() ?? 0;
  const times = swept.get(files) ?? new Map<string, number>();
  if (Math.abs(now - (times.get(folder) ?? Infinity)) < ABANDONED_MS) return;
  if (times.size >= MAX_REMEMBERED_FOLDERS) times.clear();
  swept.set(files, times.set(folder, now));

  const abandoned: string[] = [];
  let namesLeft = files === maker.files ? Infinity : MAX_FOREIGN_NAMES;
  try {
    for await (const entry of files.list(folder)) {
      if (isAbandoned(maker, entry)) abandoned.push(entry.name);
      if (--namesLeft === 0) break;
    }
  } catch (error) {
    ignoreStorageTrouble(error);
  }
  for (const name of abandoned) await files.remove(joinPath(files, folder, name)).catch(ignoreStorageTrouble);
}

/** A new file that is to become `path`. Its failures name `path`, which is the name that the user knows. */
export async function openTemporary(
  platform: Pick<Platform, "files"> & Maker,
  path: string,
  options?: OpenOptions,
): Promise<{ path: string; file: OpenFile }> {
  const { files } = platform;
  await sweepFolder(platform, files, parentPath(files, path));
  const temporary = temporaryPath(platform, path);
  const rename = (error: unknown): never => {
    throw retold(error, "write to", path);
  };
  const file = await files.open(temporary, "create-new", options).catch(rename);
  return { path: temporary, file: aroundEachCall(file, (call) => call.catch(rename)) };
}

/** `file`, with the outcome of each call passed through `wrap`. */
export function aroundEachCall(file: OpenFile, wrap: <T>(call: Promise<T>) => Promise<T>): OpenFile {
  return {
    read: (position, length) => wrap(file.read(position, length)),
    write: (position, bytes) => wrap(file.write(position, bytes)),
    size: () => wrap(file.size()),
    truncate: (size) => wrap(file.truncate(size)),
    sync: () => wrap(file.sync()),
    close: () => wrap(file.close()),
    abort: file.abort?.bind(file),
  };
}
