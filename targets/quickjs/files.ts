import { encodeUtf8 } from "../../src/base/text.ts";
import { once } from "../../src/base/wait.ts";
import { storageError } from "../../src/files/errors.ts";
import { entryIfUnnameable } from "../../src/files/operations.ts";
import type { FileInfo, FileKind, FileSystem, OpenFile, OpenMode } from "../../src/hal/file-system.ts";
import { findLinuxPrograms } from "../linux-programs.ts";
import { os, S_IFMT, SEEK_END, SEEK_SET } from "./engine.ts";
import { errnoName } from "./errno.ts";
import { layer } from "./native/binding.ts";
import { readProcFile } from "./proc.ts";
import { callsThrough, callsThroughTools, check } from "./storage-calls.ts";

const KINDS: Readonly<Record<number, FileKind>> = { 0o100000: "file", 0o040000: "folder", 0o120000: "link" };

const PATH_MAX = 4096;

const calls = layer ? callsThrough(layer) : callsThroughTools;

/** C would stop reading at a NUL, and so use another file than the one named. No path that is longer can exist. */
export function native(path: string): string {
  if (path.includes("\0") || (path.length * 3 >= PATH_MAX && encodeUtf8(path).length >= PATH_MAX))
    throw storageError("invalid-path", "use", path);
  return path;
}

function unwrap<T>([value, errno]: [T, number], action: string, path: string): T {
  check(-errno, action, path);
  return value;
}

function stat(path: string, followLinks = true): FileInfo | undefined {
  const result = followLinks ? os.stat(native(path)) : os.lstat(native(path));
  if (result[1] !== 0 && /^E(NOENT|NOTDIR)$/.test(errnoName(result[1]))) return undefined;
  const { mode, size, mtime } = unwrap(result, "look at", path);
  return { kind: KINDS[mode & S_IFMT] ?? "other", size, modified: new Date(mtime), mode: mode & 0o7777 };
}

function openFile(path: string, mode: OpenMode, permissions = 0o666): OpenFile {
  if (mode === "read" && stat(path)?.kind === "folder") throw storageError("is-a-folder", "open", path);
  const creating = os.O_RDWR | os.O_CREAT;
  const flags = {
    read: os.O_RDONLY,
    update: os.O_RDWR,
    create: creating | os.O_TRUNC,
    "create-new": creating | os.O_EXCL,
  };
  let descriptor: number | undefined = check(os.open(native(path), flags[mode], permissions), "open", path);

  const fd = (action: string): number => {
    if (descriptor === undefined) throw storageError("closed", action, path);
    return descriptor;
  };
  // A pipe, such as /dev/stdin, has no positions and is simply read or written in order.
  const seek = (action: string, offset: number, whence = SEEK_SET): number => {
    const result = os.seek(fd(action), offset, whence);
    return result < 0 && errnoName(-result) === "ESPIPE" ? 0 : check(result, action, path);
  };

  return {
    async read(position, length) {
      seek("read", position);
      const bytes = new Uint8Array(length);
      let filled = 0;
      for (let count = -1; filled < length && count !== 0; filled += count) {
        count = check(os.read(fd("read"), bytes.buffer, filled, length - filled), "read", path);
      }
      return filled === length ? bytes : bytes.slice(0, filled);
    },
    async write(position, { buffer, byteOffset, length }) {
      seek("write to", position);
      for (let done = 0; done < length;) {
        done += check(os.write(fd("write to"), buffer, byteOffset + done, length - done), "write to", path);
      }
    },
    size: async () => seek("measure", 0, SEEK_END),
    async truncate(size) {
      // The tool opens the file anew, and so could write where this descriptor cannot.
      if (mode === "read") throw storageError("permission-denied", "resize", path);
      await calls.truncate(fd("resize"), size, path);
    },
    sync: async () => calls.sync(fd("sync"), path),
    async close() {
      const closing = descriptor;
      descriptor = undefined;
      if (closing !== undefined) check(os.close(closing), "close", path);
    },
  };
}

const programs = once(() => findLinuxPrograms(readProcFile));

export const files: FileSystem = {
  get programs() {
    return programs();
  },
  traits: { separator: "/", caseSensitive: true, renameReplaces: true },
  open: async (path, mode, options) => openFile(path, mode, options?.mode),
  stat: async (path, options) => stat(path, options?.followLinks),
  async *list(path) {
    for (const name of unwrap(os.readdir(native(path)), "list", path)) {
      const info = name === "." || name === ".." ? undefined : stat(`${path}/${name}`, false);
      const found = info ? { name, ...info } : entryIfUnnameable(name);
      if (found) yield found;
    }
  },
  createFolder: async (path, options) => void check(os.mkdir(native(path), options?.mode ?? 0o777), "create", path),
  remove: async (path) => void check(os.remove(native(path)), "remove", path),
  rename: async (from, to) => void check(os.rename(native(from), native(to)), "rename", from),
  syncFolder: async (path) => calls.syncFolder(native(path)),
  setModified: async (path, time) => void check(os.utimes(native(path), +time, +time), "change", path),
  setMode: async (path, mode) => calls.setMode(native(path), mode & 0o7777),
  readLink: async (path) => unwrap(os.readlink(native(path)), "read the link", path),
  createLink: async (path, target) => void check(os.symlink(native(target), native(path)), "create", path),
  freeSpace: async (path) => calls.freeSpace(native(path)),
};
