// Calls that only touch the page cache are synchronous: handing them to the thread pool costs more than they do.
// Syncing waits for the medium, so it is not.
import * as fs from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { once } from "../../src/base/wait.ts";
import { storageError } from "../../src/files/errors.ts";
import { entryIfUnnameable } from "../../src/files/operations.ts";
import type { FileInfo, FileSystem, OpenFile, OpenMode } from "../../src/hal/file-system.ts";
import { findLinuxPrograms } from "../linux-programs.ts";
import { fromFileError, systemCodeOf } from "./errors.ts";

const FLAGS: Readonly<Record<OpenMode, string>> = { read: "r", update: "r+", create: "w+", "create-new": "wx+" };
const isWindows = process.platform === "win32";

async function attempt<T>(action: string, path: string, call: () => T | Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw fromFileError(error, action, path);
  }
}

function infoOf(stats: fs.Stats): FileInfo {
  const kind = stats.isFile() ? "file" : stats.isDirectory() ? "folder" : stats.isSymbolicLink() ? "link" : "other";
  return { kind, size: stats.size, modified: stats.mtime, mode: stats.mode & 0o7777 };
}

function openFile(path: string, mode: OpenMode, permissions: number | undefined): OpenFile {
  let descriptor: number | undefined = fs.openSync(path, FLAGS[mode], permissions);
  const stats = fs.fstatSync(descriptor);
  if (stats.isDirectory()) {
    fs.closeSync(descriptor);
    throw storageError("is-a-folder", "open", path);
  }
  // A pipe, such as /dev/stdin or a shell's <(...), has no positions and is simply read or written in order.
  const at = (position: number): number | null => (stats.isFile() || stats.isBlockDevice() ? position : null);
  const use = <T>(action: string, call: (descriptor: number) => T | Promise<T>): Promise<T> =>
    attempt(action, path, () => {
      if (descriptor === undefined) throw storageError("closed", action, path);
      return call(descriptor);
    });

  return {
    read: (position, length) =>
      use("read", (descriptor) => {
        const bytes = new Uint8Array(length);
        let filled = 0;
        for (let count = -1; filled < length && count !== 0; filled += count) {
          count = fs.readSync(descriptor, bytes, filled, length - filled, at(position + filled));
        }
        return filled === length ? bytes : bytes.slice(0, filled);
      }),
    write: (position, bytes) =>
      use("write to", (descriptor) => {
        for (let done = 0; done < bytes.length;) {
          done += fs.writeSync(descriptor, bytes, done, bytes.length - done, at(position + done));
        }
      }),
    size: () => use("measure", (descriptor) => fs.fstatSync(descriptor).size),
    truncate: (size) =>
      use("resize", (descriptor) => {
        // The system would call it an invalid argument.
        if (mode === "read") throw storageError("permission-denied", "resize", path);
        fs.ftruncateSync(descriptor, size);
      }),
    sync: () => use("sync", promisify(fs.fsync)),
    close: () =>
      attempt("close", path, () => {
        const closing = descriptor;
        descriptor = undefined;
        if (closing !== undefined) fs.closeSync(closing);
      }),
  };
}

function statIfPresent(path: string, followLinks: boolean): FileInfo | undefined {
  try {
    const stats = (followLinks ? fs.statSync : fs.lstatSync)(path, { throwIfNoEntry: false });
    return stats && infoOf(stats);
  } catch (error) {
    if (systemCodeOf(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

async function syncFolder(path: string): Promise<void> {
  const folder = await fs.promises.open(path, "r");
  try {
    await folder.sync();
  } catch (error) {
    // Some file systems, FUSE and CIFS among them, have no such operation.
    if (systemCodeOf(error) !== "EINVAL") throw error;
  } finally {
    await folder.close();
  }
}

export function readTextIfAny(path: string): string {
  try {
    return fs.readFileSync(path, "latin1");
  } catch {
    return "";
  }
}

const programs = once(() => findLinuxPrograms(readTextIfAny));

export const files: FileSystem = {
  get programs() {
    return programs();
  },
  traits: {
    separator: isWindows ? "\\" : "/",
    caseSensitive: !isWindows && process.platform !== "darwin",
    renameReplaces: true,
  },
  open: (path, mode, options) => attempt("open", path, () => openFile(path, mode, options?.mode)),
  stat: (path, options) => attempt("look at", path, () => statIfPresent(path, options?.followLinks ?? true)),
  async *list(path) {
    const folder = await attempt("list", path, () => fs.opendirSync(path));
    try {
      for (;;) {
        const entry = await attempt("list", path, () => folder.readSync());
        if (!entry) return;
        const info = await files.stat(join(path, entry.name), { followLinks: false });
        const found = info ? { name: entry.name, ...info } : entryIfUnnameable(entry.name);
        if (found) yield found;
      }
    } finally {
      folder.closeSync();
    }
  },
  createFolder: (path, options) => attempt("create", path, () => void fs.mkdirSync(path, { mode: options?.mode })),
  remove: (path) =>
    attempt("remove", path, () => (fs.lstatSync(path).isDirectory() ? fs.rmdirSync(path) : fs.unlinkSync(path))),
  rename: (from, to) => attempt("rename", from, () => fs.renameSync(from, to)),
  syncFolder: isWindows ? undefined : (path) => attempt("sync", path, () => syncFolder(path)),
  setModified: (path, modified) => attempt("change", path, () => fs.utimesSync(path, modified, modified)),
  setMode: (path, mode) => attempt("change", path, () => fs.chmodSync(path, mode)),
  readLink: (path) => attempt("read the link", path, () => fs.readlinkSync(path)),
  createLink: (path, target) => attempt("create", path, () => fs.symlinkSync(target, path)),
  createHardLink: (path, existing) => attempt("create", path, () => fs.linkSync(existing, path)),
  freeSpace: (path) =>
    attempt("measure", path, () => {
      // Node 16 has no statfs.
      const volume = (fs as Partial<typeof fs>).statfsSync?.(path);
      return volume && volume.bavail * volume.bsize;
    }),
};
