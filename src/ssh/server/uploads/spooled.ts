// Uploads that get their real name only when they are whole.
import { toHex } from "../../../base/bytes.ts";
import { ignoreError } from "../../../base/errors.ts";
import { refuseStrayOptions } from "../../../base/options.ts";
import { createMutex } from "../../../base/wait.ts";
import { storageError } from "../../../files/errors.ts";
import { streamFile, writeRange } from "../../../files/operations.ts";
import { baseName, joinPath, parentPath } from "../../../files/paths.ts";
import { moveIntoPlace } from "../../../files/replace.ts";
import { markOf, sweepFolder } from "../../../files/temporary.ts";
import type { FileSystem, OpenFile, OpenMode, OpenOptions } from "../../../hal/file-system.ts";
import type { Platform } from "../../../hal/platform.ts";
import { refuseTemporaryName, refuseTransferName } from "./real-names.ts";

export interface SpoolOptions {
  /** Sees each whole file before it gets a name. Throwing discards the upload, or refuses the renaming. */
  readonly check?: (upload: { readonly path: string; readonly content: AsyncIterable<Uint8Array> }) => Promise<void>;
  /** Hears once of each upload: that it is in place, or with `error` that it was cut off or refused, and discarded. */
  readonly onEnd?: (upload: { readonly path: string; readonly error?: unknown }) => void;
  /** Makes it a drop box: files cannot be seen, read, replaced, renamed or removed. */
  readonly writeOnly?: boolean;
}

const SPOOL_NAME = /^~[0-9a-f]{16}(?:-\w+)?\.spool$/i;

/** A view of `files` in which a file is written under a hidden name, and put in place when it is closed. */
export function createSpooledFileSystem(
  platform: Pick<Platform, "random"> & Partial<Pick<Platform, "files" | "clock">>,
  files: FileSystem,
  options: SpoolOptions = {},
): FileSystem {
  refuseStrayOptions("createSpooledFileSystem", options, { takes: "check writeOnly" });
  const { check, onEnd, writeOnly } = options;
  const inTurn = createMutex();
  const visible = (path: string): string => {
    if (SPOOL_NAME.test(baseName(files, path))) throw storageError("permission-denied", "use", path);
    // A rooted view of Windows storage would take it for a separator, and the hooks would judge another path.
    if (files.traits.separator === "/" && path.includes("\\")) throw storageError("invalid-path", "use", path);
    return path;
  };

  async function spool(path: string, mode: OpenMode, options?: OpenOptions): Promise<OpenFile> {
    const isExclusive = writeOnly || mode === "create-new";
    const old = await files.stat(path);
    if (old?.kind === "folder") throw storageError("is-a-folder", "open", path);
    if (old ? isExclusive : mode === "update") throw storageError(old ? "already-exists" : "not-found", "open", path);
    const folder = parentPath(files, path);
    await sweepFolder(platform, files, folder);
    const hidden = joinPath(files, folder, `~${toHex(platform.random.bytes(8))}${markOf(platform)}.spool`);
    const file = await files.open(hidden, "create-new", { mode: old?.mode ?? options?.mode });

    async function discard(error: unknown): Promise<void> {
      await file.close().catch(ignoreError);
      await files.remove(hidden).catch(ignoreError);
      onEnd?.({ path, error });
    }
    async function discardOnFailure(work: () => Promise<unknown>): Promise<void> {
      try {
        await work();
      } catch (error) {
        await discard(error);
        throw error;
      }
    }
    async function commit(): Promise<void> {
      await discardOnFailure(async () => {
        await file.sync();
        await file.close();
        await check?.({ path, content: streamFile(files, hidden) });
        await inTurn(async () => {
          const isTaken = isExclusive && (await files.stat(path, { followLinks: false }));
          if (isTaken) throw storageError("already-exists", "write to", path);
          await moveIntoPlace(files, hidden, path);
        });
      });
      onEnd?.({ path });
    }

    if (mode === "update") await discardOnFailure(() => writeRange(file, 0, streamFile(files, path)));
    let ending: Promise<void> | undefined;
    return {
      read: (position, length) => file.read(position, length),
      write: (position, bytes) => file.write(position, bytes),
      size: () => file.size(),
      truncate: (size) => file.truncate(size),
      sync: () => file.sync(),
      close: () => (ending ??= commit()),
      abort: (reason) => (ending ??= discard(reason)),
    };
  }

  /** Otherwise a file could pass under one name, and then take another. */
  async function rename(from: string, to: string): Promise<void> {
    if (!check) return files.rename(from, to);
    return inTurn(async () => {
      const kind = (await files.stat(from, { followLinks: false }))?.kind;
      if (kind !== "file") throw storageError(kind ? "permission-denied" : "not-found", "rename", from);
      await check({ path: to, content: streamFile(files, from) });
      await files.rename(from, to);
    });
  }

  const shared = {
    traits: files.traits,
    createFolder: async (path: string, options?: OpenOptions) => files.createFolder(visible(path), options),
    freeSpace: files.freeSpace?.bind(files),
  };
  if (writeOnly) {
    const absent = (path: string): Promise<never> => Promise.reject(storageError("not-found", "use", path));
    return {
      ...shared,
      async open(path, mode, options) {
        refuseTemporaryName(visible(path));
        return mode === "read" || mode === "update" ? absent(path) : spool(path, mode, options);
      },
      stat: (path) => files.stat(path).then((info) => (info?.kind === "folder" ? info : undefined)),
      async *list() {},
      remove: absent,
      rename: absent,
    };
  }
  return {
    ...shared,
    async open(path, mode, options) {
      if (mode === "read") return files.open(visible(path), mode);
      if (check ?? onEnd) refuseTransferName(path);
      return spool(visible(path), mode, options);
    },
    stat: async (path, options) => files.stat(visible(path), options),
    async *list(path) {
      for await (const entry of files.list(path)) if (!SPOOL_NAME.test(entry.name)) yield entry;
    },
    remove: async (path) => files.remove(visible(path)),
    rename: async (from, to) => rename(visible(from), visible(to)),
    syncFolder: files.syncFolder?.bind(files),
    setModified: files.setModified && (async (path, modified) => files.setModified!(visible(path), modified)),
    setMode: files.setMode && (async (path, mode) => files.setMode!(visible(path), mode)),
    readLink: files.readLink?.bind(files),
  };
}
