// What `lichen zip` and `lichen tar` have in common.
import type { ExtractOptions } from "../../archive/extract.ts";
import { NAME_ENCODINGS, type NameEncoding } from "../../archive/name-encodings.ts";
import type { SourceOptions } from "../../archive/sources.ts";
import { cancellationOf, type CancelSignal, createCanceller } from "../../base/cancel.ts";
import { isLichenError, withWayOut } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import {
  EXISTING_RULES,
  type JobOptions,
  type TransferProgress,
  type TransferResult,
} from "../../files/transfer/types.ts";
import type { Platform } from "../../hal/platform.ts";
import { type Flags, type FlagValues, parseChoice, parseInteger } from "../../settings/flags.ts";
import { inputError, print, printJson, printMessage } from "../../settings/io.ts";
import { type ExitStatus, JSON_FLAG } from "../command.ts";
import { createProgressLine } from "../progress.ts";

const COPY_FLAGS = {
  exclude: { value: "MASK", repeat: true, help: "Leave out names that match, such as *.tmp." },
  "line-ends": { value: "lf|crlf", help: "Convert the line ends of text files." },
  ...JSON_FLAG,
} as const satisfies Flags;

export const SOURCE_FLAGS = {
  root: { value: "DIR", short: "C", help: "Take each PATH from this folder." },
  prefix: { value: "NAME", help: "Put everything in this folder inside the archive." },
  as: { value: "NAME", help: "Store the one PATH under this name." },
  links: { value: "keep|follow|skip", help: "What to do with symbolic links. The default is keep." },
  level: { value: "0-9", help: "How hard to compress." },
  ...COPY_FLAGS,
} as const satisfies Flags;

export const ENCODING_FLAG = {
  encoding: { value: "NAME", help: `For names that are not UTF-8: ${NAME_ENCODINGS.slice(1).join(", ")}.` },
} as const satisfies Flags;

export const EXTRACT_RULES = EXISTING_RULES.filter((rule) => rule !== "resume");

export const EXTRACT_FLAGS = {
  to: { value: "DIR", help: "The folder to extract into. The default is the current one." },
  root: { value: "NAME", help: "Extract only what is inside this folder of the archive." },
  as: { value: "NAME", help: "Extract the one entry that is named under this name." },
  existing: { value: "RULE", help: `For files that exist: ${EXTRACT_RULES.join(", ")}. The default is overwrite.` },
  "dangerously-allow-outside-links": { help: "Make symbolic links that lead out of the folder." },
  sync: { help: "Make each file survive a power cut before going on." },
  "max-bytes": { value: "N", help: "Refuse more than this in all. The default is 32 GiB." },
  "max-entries": { value: "N", help: "Refuse more entries than this. The default is 1000000." },
  "max-expansion": {
    value: "N",
    help: "Past 256 MiB, refuse more than N times the archive's size. The default is 200.",
  },
  ...ENCODING_FLAG,
  ...COPY_FLAGS,
} as const satisfies Flags;

export function encodingOf(flags: FlagValues<typeof ENCODING_FLAG>): NameEncoding | undefined {
  return parseChoice("encoding", flags.encoding, NAME_ENCODINGS);
}

export function sourceOptions(flags: FlagValues<typeof SOURCE_FLAGS>): SourceOptions & { level?: number } {
  return {
    root: flags.root ?? ".",
    prefix: flags.prefix,
    as: flags.as,
    exclude: flags.exclude,
    links: parseChoice("links", flags.links, ["keep", "follow", "skip"]),
    level: parseInteger("level", flags.level, 0, 9),
    lineEnds: parseChoice("line-ends", flags["line-ends"], ["lf", "crlf"]),
  };
}

export function extractOptions(
  flags: FlagValues<typeof EXTRACT_FLAGS>,
  select: readonly string[],
): ExtractOptions & { encoding?: NameEncoding } {
  return {
    select,
    as: flags.as,
    root: flags.root,
    exclude: flags.exclude,
    sync: flags.sync,
    dangerouslyAllowOutsideLinks: flags["dangerously-allow-outside-links"],
    existing: parseChoice("existing", flags.existing, EXTRACT_RULES),
    lineEnds: parseChoice("line-ends", flags["line-ends"], ["lf", "crlf"]),
    maxBytes: parseInteger("max-bytes", flags["max-bytes"]),
    maxEntries: parseInteger("max-entries", flags["max-entries"]),
    maxExpansion: parseInteger("max-expansion", flags["max-expansion"], 1),
    encoding: encodingOf(flags),
  };
}

const megabytes = (bytes: number): string => (bytes / 1e6).toFixed(1);

function progressLine({ stage, files, bytes, totalFiles, totalBytes, bytesPerSecond }: TransferProgress): string {
  if (stage === "scanning") return `Found ${totalFiles} files`;
  const whole = totalBytes === undefined ? "" : ` of ${megabytes(totalBytes)}`;
  return `${files} files, ${megabytes(bytes)}${whole} MB, ${megabytes(bytesPerSecond)} MB/s`;
}

/** Names the flag behind a limit, and blames an archive that cannot be read on the input. */
export function explain(archive: string, error: unknown): unknown {
  if (!isLichenError(error)) return error;
  const { limit, path } = error.details;
  if (typeof limit === "string") {
    const flag = limit.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`);
    return withWayOut(error, `If you trust it, raise --${flag}.`);
  }
  if (error.code === "not-found" && typeof path === "string") return inputError(path, error);
  return error.code === "malformed" ? inputError(archive, error) : error;
}

/**
 * Runs a transfer with progress on a terminal, and a clean stop on Ctrl-C. What is unsafe or cannot be stored is
 * reported and left out; the former makes the status 1.
 */
export async function runJob(
  platform: Platform,
  archive: string,
  flags: { readonly json: boolean },
  work: (options: JobOptions & { signal: CancelSignal }) => Promise<TransferResult>,
): Promise<ExitStatus> {
  const { process } = platform;
  const { signal, abort } = createCanceller();
  const stop = (): void => {
    abort();
    // A wait for the other end of a pipe would not notice.
    if (archive === "-") void process.stdio.close();
  };
  const restore = (["SIGHUP", "SIGINT", "SIGTERM"] as const).map((name) => process.onSignal(name, stop));
  const line = createProgressLine(platform);
  let status = 0;
  try {
    const result = await work({
      signal,
      onProgress: line.isShown ? (progress) => line.show(() => progressLine(progress)) : undefined,
      async onProblem({ kind, error }) {
        if (kind !== "unsafe" && kind !== "unsupported") return undefined;
        line.clear();
        await printMessage(platform, `${error.message} Skipped.`);
        if (kind === "unsafe") status = 1;
        return "skip";
      },
    });
    line.clear();
    if (flags.json) await printJson(platform, result);
    return status;
  } catch (error) {
    line.clear();
    throw signal.aborted ? cancellationOf(signal) : explain(archive, error);
  } finally {
    for (const undo of restore) undo();
  }
}

export interface ListedEntry {
  readonly name: string;
  readonly kind: string;
  readonly size: number;
  readonly modified: Date;
  readonly linkTarget?: string | undefined;
}

const TYPES: Readonly<Record<string, string>> = { folder: "directory", link: "symlink", "hard-link": "hardlink" };

/** Prints entries as they come, so that a long listing takes no memory. `more` gives an entry's other JSON fields. */
export async function printEntries<T extends ListedEntry>(
  platform: Platform,
  entries: AsyncIterable<T>,
  json: boolean,
  more: (entry: T) => object,
  heading: object = {},
): Promise<void> {
  const opening = `${JSON.stringify({ ...heading, entries: [] }).slice(0, -2)}`;
  // A JSON line is held back until it is known whether a comma follows.
  let held: string | undefined;
  for await (const entry of entries) {
    const { name, kind, size, linkTarget } = entry;
    const modified = formatTime(entry.modified);
    if (json) {
      await print(platform, held === undefined ? opening : `${held},`);
      held = `  ${JSON.stringify({ name, type: TYPES[kind] ?? kind, size, modified, linkTarget, ...more(entry) })}`;
    } else {
      const suffix =
        kind === "folder" ? "/" : linkTarget === undefined ? "" : ` ${kind === "link" ? "->" : "="} ${linkTarget}`;
      await print(platform, `${`${size}`.padStart(12)}  ${modified}  ${printable(name + suffix)}`);
    }
  }
  if (json) await print(platform, `${held ?? opening}\n]}`);
}
