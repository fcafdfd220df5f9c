// What the commands that copy to and from a server share.

import { isLichenError, withWayOut } from "../base/errors.ts";
import { ignoreStorageTrouble } from "../files/errors.ts";
import { baseName, parentPath } from "../files/paths.ts";
import { transfer, type TransferOptions } from "../files/transfer/transfer.ts";
import { EXISTING_RULES } from "../files/transfer/types.ts";
import type { FileSystem } from "../hal/file-system.ts";
import type { Platform } from "../hal/platform.ts";
import { type Flags, type FlagValues, parseChoice } from "../settings/flags.ts";
import { runJob } from "./archive/shared.ts";
import type { ExitStatus } from "./command.ts";

export const COPY_FLAGS = {
  existing: { value: "RULE", help: `For files that exist: ${EXISTING_RULES.join(", ")}. The default is overwrite.` },
  "skip-longer": { help: "With --existing resume, leave a target that is longer than its source." },
  "by-day": { help: "With --existing overwrite-older, compare only the days, in UTC." },
  exclude: { value: "MASK", repeat: true, help: "Leave out names that match, such as *.tmp." },
  "line-ends": { value: "lf|crlf", help: "Convert the line ends of text files." },
  links: { value: "keep|follow|skip", help: "For symbolic links. The default is follow, or keep with --move." },
  move: { help: "Delete each source once its copy is safe." },
  "in-place": { help: "Write under the real name at once, for a server that does not allow renaming." },
} as const satisfies Flags;

export const COPY_RULES =
  "SOURCE is a file, a folder or a mask. One file is saved as TARGET, unless that is a folder or ends with a slash. " +
  "All else goes into TARGET.";

export interface Place {
  readonly files: FileSystem;
  readonly path: string;
}

export function readCopyOptions(flags: FlagValues<typeof COPY_FLAGS>): TransferOptions {
  return {
    existing: parseChoice("existing", flags.existing, EXISTING_RULES) ?? "overwrite",
    lineEnds: parseChoice("line-ends", flags["line-ends"], ["lf", "crlf"]),
    links: parseChoice("links", flags.links, ["keep", "follow", "skip"]) ?? (flags.move ? "keep" : "follow"),
    skipLonger: flags["skip-longer"],
    compareByDay: flags["by-day"],
    exclude: flags.exclude,
    move: flags.move,
    inPlace: flags["in-place"],
  };
}

/** A drop box does not say what is there, so then only the path's form can. */
export async function isFolder({ files, path }: Place): Promise<boolean> {
  return /(^|[\\/])\.{0,2}$/.test(path) || (await files.stat(path).catch(ignoreStorageTrouble))?.kind === "folder";
}

function nameTheFlag(error: unknown): never {
  const needsInPlace = isLichenError(error) && error.details.needsInPlace;
  throw needsInPlace ? withWayOut(error, "A server that does not allow renaming needs --in-place.") : error;
}

/** One file takes the target's name, unless the target is a folder. Anything else goes into the target. */
async function folderAndName(source: Place, target: Place): Promise<[folder: string, name?: string]> {
  const { files, path } = target;
  const isOneFile =
    !(await isFolder(target)) && (await source.files.stat(source.path).catch(() => undefined))?.kind === "file";
  return isOneFile ? [parentPath(files, path), baseName(files, path)] : [path];
}

export async function copy(
  platform: Platform,
  source: Place,
  target: Place,
  flags: { readonly json: boolean },
  options: TransferOptions,
): Promise<ExitStatus> {
  const [path, as] = await folderAndName(source, target);
  return runJob(platform, source.path, flags, (job) =>
    transfer(platform, source, { files: target.files, path }, { ...options, ...job, as }),
  ).catch(nameTheFlag);
}
