// What extracting any archive shares: which entries, and how much of them.
import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { runTransfer } from "../files/transfer/engine.ts";
import { FolderDestination } from "../files/transfer/folder.ts";
import type { Job } from "../files/transfer/job.ts";
import { createSelector, hasWildcard } from "../files/transfer/masks.ts";
import { locate, type Location } from "../files/transfer/transfer.ts";
import type { CopyOptions, FolderOptions, Item, SelectOptions, TransferResult } from "../files/transfer/types.ts";
import type { Platform } from "../hal/platform.ts";

export type ArchivePlatform = Pick<
  Platform,
  "files" | "clock" | "random" | "nativeCompression" | "nativeCrypto" | "memoryBytes"
>;

export interface ExtractLimits {
  /** For all files together. The default is 32 GiB. */
  readonly maxBytes?: number;
  /** The default is 1,000,000. */
  readonly maxEntries?: number;
  /** How many times larger than the archive its files may be, once they pass 256 MiB. The default is 200. */
  readonly maxExpansion?: number;
}

export interface EntrySelection extends SelectOptions {
  /** Entries to take, each a path or a mask in a folder: "logs/*.txt". The default is all. */
  readonly select?: readonly string[];
}

/** `existing` defaults to `overwrite`, and cannot be `resume`. */
export interface ExtractOptions extends EntrySelection, CopyOptions, FolderOptions, ExtractLimits {
  /** Take only what is inside this folder of the archive, and leave the folder out of the names. */
  readonly root?: string;
  /** Another name for the one file or folder that `select` names. */
  readonly as?: string;
}

export const DEFAULT_MAX_ENTRIES = 1_000_000;
const DEFAULT_MAX_BYTES = 32 * 2 ** 30;
const DEFAULT_MAX_EXPANSION = 200;
const FREE_EXPANSION_BYTES = 256 * 2 ** 20;

export function overLimit(limit: keyof ExtractLimits, what: string): LichenError {
  const wayOut = "If you trust it, raise the limit.";
  return new LichenError("limit-exceeded", `The archive ${what}. ${wayOut}`, {
    details: { limit, wayOut },
  });
}

export class Budget {
  /** The archive's size, or how much of it has been read. */
  archiveBytes = 0;
  private readonly limits: ExtractLimits;
  private bytes = 0;
  private entries = 0;

  constructor(limits: ExtractLimits) {
    this.limits = limits;
  }

  /** An entry that says it has `size` bytes. Nothing is spent until they come. */
  admit(size: number): void {
    const { maxEntries = DEFAULT_MAX_ENTRIES, maxBytes = DEFAULT_MAX_BYTES } = this.limits;
    if (++this.entries > maxEntries) throw overLimit("maxEntries", `has more than ${maxEntries} entries`);
    if (this.bytes + size > maxBytes) throw overLimit("maxBytes", `holds more than ${maxBytes} bytes`);
  }

  spend(size: number): void {
    const { maxBytes = DEFAULT_MAX_BYTES, maxExpansion = DEFAULT_MAX_EXPANSION } = this.limits;
    this.bytes += size;
    if (this.bytes > maxBytes) throw overLimit("maxBytes", `holds more than ${maxBytes} bytes`);
    if (this.bytes > Math.max(FREE_EXPANSION_BYTES, this.archiveBytes * maxExpansion)) {
      throw overLimit("maxExpansion", `expands to more than ${maxExpansion} times its size`);
    }
  }
}

/** Unlike `namesIn` it keeps "..", so that such a name is refused later and not quietly changed. */
export function splitEntryName(name: string): string[] {
  return name.split("/").filter((part) => part !== "" && part !== ".");
}

function below(folder: readonly string[], names: readonly string[]): string[] | undefined {
  return names.length > folder.length && folder.every((name, i) => name === names[i])
    ? names.slice(folder.length)
    : undefined;
}

export class EntrySelector {
  private readonly root: string[];
  private readonly renaming?: { readonly from: string[]; readonly to: string };
  private readonly wanted: {
    readonly text: string;
    found: boolean;
    takes(names: string[], isFolder: boolean): boolean;
  }[];

  constructor({
    root = "",
    select = [],
    traversal,
    exclude,
    as,
  }: EntrySelection & Pick<ExtractOptions, "root" | "as">) {
    if (as !== undefined) {
      const [only = "*", ...others] = select;
      if (others.length > 0 || hasWildcard(only))
        throw new LichenError("invalid-argument", "Only one entry, named in full, can be given a new name.");
      this.renaming = { from: splitEntryName(only), to: as };
    }
    this.root = splitEntryName(root);
    const allowed = createSelector("*", { exclude });
    this.wanted = (select.length > 0 ? select : [""]).map((text) => {
      const folder = splitEntryName(text);
      const selector = createSelector(folder.pop() ?? "*", { traversal });
      const takes = (names: string[], isFolder: boolean): boolean => {
        const rest = below(folder, names);
        return rest !== undefined && selector.takes(rest, isFolder) && allowed.takes(names, isFolder);
      };
      return { text, takes, found: text === "" && root === "" };
    });
  }

  /** A name without the root, or undefined if it is not inside that. */
  relative(name: string): string | undefined {
    const names = below(this.root, splitEntryName(name));
    return names && this.renamed(names);
  }

  private renamed(names: readonly string[]): string {
    const { renaming } = this;
    const isMeant = renaming?.from.every((name, i) => name === names[i]);
    return (renaming && isMeant ? [renaming.to, ...names.slice(renaming.from.length)] : names).join("/");
  }

  /** The path to extract an entry to, or undefined if it is not selected. */
  pathFor(name: string, isFolder: boolean): string | undefined {
    const names = below(this.root, splitEntryName(name));
    // A file without a name goes on, to be refused.
    if (!names) return isFolder || this.root.length > 0 ? undefined : name;
    const takers = this.wanted.filter((wanted) => wanted.takes(names, isFolder));
    for (const taker of takers) taker.found = true;
    return takers.length > 0 ? this.renamed(names) : undefined;
  }

  /** Call it after the last entry. */
  checkAllFound(): void {
    const missing = this.wanted.find(({ found }) => !found);
    if (missing)
      throw new LichenError(
        "not-found",
        `Nothing in the archive matches ${quote([...this.root, missing.text].join("/"))}.`,
      );
  }
}

export interface Extraction {
  readonly job: Job;
  readonly budget: Budget;
  readonly items: Iterable<Item> | AsyncIterable<Item>;
  /** The archive's checksum comes at its very end, so no file may get its real name before then. */
  readonly holdBack?: boolean;
  readonly move?: boolean | undefined;
}

export async function extractItems(
  platform: ArchivePlatform,
  { job, budget, items, holdBack, move }: Extraction,
  to: Location,
  options: ExtractOptions,
): Promise<TransferResult> {
  const { files, path } = locate(platform, to);
  const { restoreTimes, dangerouslyAllowOutsideLinks, existing = "overwrite" } = options;
  const sync = options.sync || move;
  const settings = {
    restoreTimes,
    sync,
    dangerouslyAllowOutsideLinks,
    holdBack,
    beforeWrite: (size: number) => budget.spend(size),
  };
  const destination = new FolderDestination(job, platform, { files, path }, settings);
  try {
    return await runTransfer(job, items, destination, { ...options, existing, move });
  } finally {
    await destination.discardHeld();
  }
}
