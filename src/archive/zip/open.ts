import { ignoreError, LichenError } from "../../base/errors.ts";
import { withFileLock } from "../../files/lock.ts";
import type { ReadableFile } from "../../files/read-only.ts";
import { recoverReplaced } from "../../files/replace.ts";
import type { Location } from "../../files/transfer/transfer.ts";
import type { TransferResult } from "../../files/transfer/types.ts";
import type { OpenFile } from "../../hal/file-system.ts";
import type { ArchivePlatform, ExtractOptions } from "../extract.ts";
import type { ArchiveSources } from "../sources.ts";
import { type ArchiveOptions, createArchive, type OpenStore, type ZipArchive } from "./archive.ts";
import type { DirectoryOptions } from "./directory.ts";
import { encodeArchiveComment } from "./encode-header.ts";
import { FileInPlace, savedLength } from "./in-place.ts";
import { checkZipOptions, type ZipPasswordOptions } from "./keyring.ts";
import { type Medium, ReplacedFile } from "./medium.ts";
import { type ZipStoreOptions, ZipStore } from "./store.ts";
import type { ZipAddOptions } from "./transfers.ts";
import { turnsAt, withoutTurns } from "./turns.ts";

export interface OpenZipOptions extends ArchiveOptions {
  /** Append changes to the file, without making a copy to replace it. A caller's file is always changed this way. */
  readonly inPlace?: boolean;
  /** Do not close the caller's file with the archive. */
  readonly leaveOpen?: boolean;
}

export interface CreateZipOptions extends ZipAddOptions, Pick<ZipStoreOptions, "zip64"> {
  readonly comment?: string;
}

export interface ExtractZipOptions extends ExtractOptions, ZipPasswordOptions, DirectoryOptions {}

/** To change the archive, a caller's file must be a whole `OpenFile`. */
export type ZipSource = string | ReadableFile | OpenFile;

async function openMedium(
  platform: ArchivePlatform,
  source: ZipSource,
  { mode = "read", inPlace, leaveOpen = false }: OpenZipOptions,
): Promise<Medium> {
  if (typeof source !== "string") {
    if (mode !== "read" && !("write" in source)) throw new LichenError("read-only", "The file cannot be written to.");
    return new FileInPlace(source as OpenFile, await savedLength(source), leaveOpen);
  }
  const { files } = platform;
  await recoverReplaced(files, source);
  const isNew = mode.endsWith("create") && !(await files.stat(source));
  if (!inPlace || mode === "read")
    return new ReplacedFile(platform, source, isNew ? undefined : await files.open(source, "read"));
  const file = await files.open(source, isNew ? "create-new" : "update");
  return new FileInPlace(file, await savedLength(file), false);
}

async function openStore(platform: ArchivePlatform, source: ZipSource, options: OpenZipOptions): Promise<OpenStore> {
  const { mode = "read" } = options;
  const medium = await openMedium(platform, source, options);
  const store = new ZipStore(platform, medium, options);
  try {
    const isEmpty = !medium.file || (await savedLength(medium.file)) === 0;
    if (isEmpty && !mode.endsWith("create"))
      throw new LichenError("malformed", "This is not a ZIP archive: it is empty.");
    if (mode === "create" || isEmpty) store.isChanged = true;
    else await store.load();
  } catch (error) {
    await medium.close().catch(ignoreError);
    throw error;
  }
  return { store, medium };
}

/** Opens a path, or a file that the caller has opened. */
export async function openZip(
  platform: ArchivePlatform,
  source: ZipSource,
  options: OpenZipOptions = {},
): Promise<ZipArchive> {
  const { mode = "read" } = options;
  checkZipOptions("openZip", options);
  if (!["read", "update", "create", "update-or-create"].includes(mode))
    throw new LichenError("invalid-argument", "The mode must be read, update, create or update-or-create.");
  const path = typeof source === "string" ? source : undefined;
  const takeTurn = path === undefined || mode === "read" ? withoutTurns : turnsAt(platform, path, options.inPlace);
  const opened = await takeTurn(() => openStore(platform, source, options));
  const reopen = (again = mode): Promise<OpenStore> => openStore(platform, source, { ...options, mode: again });
  return createArchive(platform, opened, options, { path, takeTurn, reopen });
}

/** Makes an archive of files and folders. One that is there already is replaced only once the new one is whole. */
export async function createZip(
  platform: ArchivePlatform,
  path: string,
  sources: ArchiveSources,
  options: CreateZipOptions = {},
): Promise<TransferResult> {
  const how = { mode: "create", saving: "delayed", zip64: options.zip64 } as const;
  async function create(): Promise<TransferResult> {
    const medium = await openMedium(platform, path, how);
    try {
      const opened = { store: new ZipStore(platform, medium, how), medium };
      const archive = createArchive(platform, opened, how, {
        path,
        takeTurn: withoutTurns,
        reopen: async () => opened,
      });
      opened.store.rawComment = encodeArchiveComment(options.comment ?? "", options.writeEncoding);
      const result = await archive.add(sources, options);
      await archive.save();
      return result;
    } finally {
      await medium.close();
    }
  }
  return withFileLock(platform, path, create, { signal: options.signal });
}

/** Extracts an archive into the folder `to`. */
export async function extractZip(
  platform: ArchivePlatform,
  source: ZipSource,
  to: Location,
  options: ExtractZipOptions = {},
): Promise<TransferResult> {
  const archive = await openZip(platform, source, { ...options, mode: "read", leaveOpen: true });
  try {
    return await archive.extract(to, options);
  } finally {
    await archive.close();
  }
}
