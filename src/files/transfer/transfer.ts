import { LichenError } from "../../base/errors.ts";
import type { FileSystem } from "../../hal/file-system.ts";
import type { Platform } from "../../hal/platform.ts";
import { runTransfer } from "./engine.ts";
import { FolderDestination } from "./folder.ts";
import { Job } from "./job.ts";
import { scan } from "./scan.ts";
import type { CopyOptions, FolderOptions, ScanOptions, TransferResult } from "./types.ts";

/** A path in `platform.files`, or in another file system. */
export type Location = string | { readonly files: FileSystem; readonly path: string };

export interface TransferOptions extends ScanOptions, CopyOptions, FolderOptions {
  /** Delete each source once its target is safe. */
  readonly move?: boolean;
  /** A new name for the one file or folder that the source names. */
  readonly as?: string;
  /** Write under the real name from the start, for a target that cannot rename. A failure leaves part of the file. */
  readonly inPlace?: boolean;
}

export function locate(platform: Pick<Platform, "files">, location: Location): Exclude<Location, string> {
  return typeof location === "string" ? { files: platform.files, path: location } : location;
}

/** Copies a file, a folder, or what a mask such as "logs/*.txt" selects, into the folder `to`, which is made if need be. */
export async function transfer(
  platform: Pick<Platform, "files" | "clock" | "random">,
  from: Location,
  to: Location,
  options: TransferOptions = {},
): Promise<TransferResult> {
  const { move, links, pipeline = 1 } = options;
  if (move && links === "follow")
    throw new LichenError("invalid-argument", "A move cannot follow links, since it would delete what they lead to.");
  if (!(pipeline >= 1)) throw new LichenError("invalid-argument", "pipeline must be 1 or more.");
  const [source, { files, path }] = [locate(platform, from), locate(platform, to)];
  if (options.inPlace && source.files === files) {
    throw new LichenError(
      "invalid-argument",
      "inPlace is for another file system: within one it could destroy the source.",
    );
  }
  const job = new Job(platform.clock, options);
  const items = await scan(job, { ...source, as: options.as }, options);
  const settings = { ...options, sync: options.sync || move, canResume: true };
  return runTransfer(job, items, new FolderDestination(job, platform, { files, path }, settings), options);
}
