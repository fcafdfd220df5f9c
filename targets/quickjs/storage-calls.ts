// What QuickJS's `os` module cannot do to storage. Lichen's engine has the system calls; stock qjs starts tools.
import { storageError, type StorageErrorCode } from "../../src/files/errors.ts";
import { os } from "./engine.ts";
import { errnoName, fileError } from "./errno.ts";
import type { Layer } from "./native/binding.ts";
import { findProgram, GIVEN_FILE, runTool } from "./programs.ts";

/** Where there is a descriptor, `path` is only for messages. */
export interface StorageCalls {
  truncate(fd: number, size: number, path: string): Promise<void>;
  sync(fd: number, path: string): Promise<void>;
  /** Some file systems, FUSE and CIFS among them, have no such operation, and say EINVAL. That is no failure. */
  syncFolder(path: string): Promise<void>;
  setMode(path: string, mode: number): Promise<void>;
  freeSpace(path: string): Promise<number | undefined>;
}

export function check(result: number, action: string, path: string): number {
  if (result < 0) throw fileError(-result, action, path);
  return result;
}

export function callsThrough(layer: Layer): StorageCalls {
  return {
    truncate: async (fd, size, path) => void check(layer.truncate(fd, size), "resize", path),
    sync: async (fd, path) => void check(layer.sync(fd), "sync", path),
    async syncFolder(path) {
      const fd = check(os.open(path, os.O_RDONLY), "sync", path);
      const result = layer.sync(fd);
      os.close(fd);
      if (errnoName(-result) !== "EINVAL") check(result, "sync", path);
    },
    setMode: async (path, mode) => void check(layer.setMode(path, mode), "change", path),
    freeSpace: async (path) => check(layer.freeSpace(path), "measure", path),
  };
}

const TOOL_FAILURES: readonly (readonly [RegExp, StorageErrorCode])[] = [
  [/No such file/, "not-found"],
  [/File exists/, "already-exists"],
  [/Permission denied|not permitted/, "permission-denied"],
  [/Read-only/, "read-only"],
  [/No space|quota|too large/, "disk-full"],
];

/** A path that no tool takes for an option. */
const operand = (path: string): string => (path.startsWith("/") ? path : `./${path}`);

function checkTool({ ok, output }: { ok: boolean; output: string }, action: string, path: string): void {
  if (ok) return;
  const code = TOOL_FAILURES.find(([pattern]) => pattern.test(output))?.[1] ?? "io-failed";
  throw storageError(code, action, path, new Error(output));
}

export const callsThroughTools: StorageCalls = {
  async truncate(fd, size, path) {
    // BusyBox before 1.24 has no `truncate`. Every `dd` cuts or extends its output to where it would begin to write.
    const resizing = findProgram("truncate")
      ? runTool("truncate", ["-s", String(size), GIVEN_FILE], fd)
      : runTool("dd", [`of=${GIVEN_FILE}`, "bs=1", "count=0", `seek=${size}`], fd);
    checkTool(await resizing, "resize", path);
  },
  // An older `sync` ignores the name and syncs everything, which is slower and just as safe.
  sync: async (fd, path) => checkTool(await runTool("sync", [GIVEN_FILE], fd), "sync", path),
  async syncFolder(path) {
    const result = await runTool("sync", [operand(path)]);
    if (!result.output.endsWith(": Invalid argument")) checkTool(result, "sync", path);
  },
  setMode: async (path, mode) => checkTool(await runTool("chmod", [mode.toString(8), operand(path)]), "change", path),
  async freeSpace(path) {
    const { ok, output } = await runTool("df", ["-Pk", operand(path)]);
    const kibibytes = ok ? /(\d+) +\d+% /.exec(output)?.[1] : undefined;
    return kibibytes === undefined ? undefined : Number(kibibytes) * 1024;
  },
};
