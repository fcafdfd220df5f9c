import { isLichenError } from "../../src/base/errors.ts";
import { once } from "../../src/base/wait.ts";
import { storageError, type StorageErrorCode } from "../../src/files/errors.ts";
import { entryIfUnnameable } from "../../src/files/operations.ts";
import type { FileInfo, FileKind, FileSystem, OpenFile, RunningPrograms } from "../../src/hal/file-system.ts";
import { call, MAX_TRANSFER } from "./device.ts";

function attempt<T = void>(action: string, path: string, name: string, args: unknown[], bytes?: Uint8Array): T {
  try {
    return call<T>(name, args, bytes);
  } catch (error) {
    throw isLichenError(error) ? storageError(error.code as StorageErrorCode, action, path, error) : error;
  }
}

function fileOf(handle: number, path: string): OpenFile {
  let closed = false;
  const use = <T = void>(action: string, name: string, args: number[] = [], bytes?: Uint8Array): T => {
    if (closed) throw storageError("closed", action, path);
    return attempt<T>(action, path, name, [handle, ...args], bytes);
  };
  const readPiece = (position: number, length: number): Uint8Array =>
    use("read", "file.read", [position, Math.min(length, MAX_TRANSFER)]);
  return {
    async read(position, length) {
      if (length <= MAX_TRANSFER) return readPiece(position, length);
      const bytes = new Uint8Array(Math.max(0, Math.min(length, use<number>("read", "file.size") - position)));
      for (let at = 0; at < bytes.length; at += MAX_TRANSFER) {
        const piece = readPiece(position + at, bytes.length - at);
        bytes.set(piece, at);
        if (piece.length < MAX_TRANSFER) return bytes.subarray(0, at + piece.length);
      }
      return bytes;
    },
    async write(position, bytes) {
      for (let at = 0; at < bytes.length; at += MAX_TRANSFER) {
        use("write to", "file.write", [position + at], bytes.subarray(at, at + MAX_TRANSFER));
      }
    },
    size: async () => use("measure", "file.size"),
    truncate: async (size) => use("resize", "file.truncate", [size]),
    sync: async () => use("sync", "file.sync"),
    async close() {
      if (!closed) use("close", "file.close");
      closed = true;
    },
  };
}

function stat(path: string): FileInfo | undefined {
  const info = attempt<{ kind: FileKind; size: number; modified: number } | null>("look at", path, "path.stat", [path]);
  return info ? { ...info, modified: new Date(info.modified) } : undefined;
}

/** A port need not have these two calls. */
const programs = once((): RunningPrograms | undefined => {
  try {
    const isRunning = (program: string): boolean | undefined =>
      call<boolean | null>("process.isRunning", [program]) ?? undefined;
    return { self: call("process.id"), isRunning };
  } catch {
    return undefined;
  }
});

export const files: FileSystem = {
  get programs() {
    return programs();
  },
  traits: { separator: "\\", caseSensitive: false, renameReplaces: false },
  open: async (path, mode) => fileOf(attempt("open", path, "file.open", [path, mode]), path),
  stat: async (path) => stat(path),
  async *list(path) {
    for (const name of attempt<string[]>("list", path, "path.list", [path])) {
      const info = stat(`${path}\\${name}`);
      const found = info ? { name, ...info } : entryIfUnnameable(name);
      if (found) yield found;
    }
  },
  createFolder: async (path) => attempt("create", path, "path.createFolder", [path]),
  remove: async (path) => attempt("remove", path, "path.remove", [path]),
  rename: async (from, to) => attempt("rename", from, "path.rename", [from, to]),
  setModified: async (path, modified) => attempt("change", path, "path.setModified", [path, modified.getTime()]),
  freeSpace: async (path) => attempt("measure", path, "path.freeSpace", [path]),
};
