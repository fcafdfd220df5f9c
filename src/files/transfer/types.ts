import type { CancelSignal } from "../../base/cancel.ts";
import type { ErrorCode, LichenError } from "../../base/errors.ts";
import type { FileKind } from "../../hal/file-system.ts";

/**
 * What masks are matched against, and what comes along.
 * - `recursive`: matches at the top, with all that matched folders hold.
 * - `non-recursive`: matches at the top; folders come empty.
 * - `files-shallow`: matching files at the top.
 * - `files-deep`: matching files at any depth, and the folders that lead to them.
 */
export type Traversal = "recursive" | "non-recursive" | "files-shallow" | "files-deep";

export const EXISTING_RULES = [
  "fail",
  "skip",
  "overwrite",
  "overwrite-older",
  "overwrite-different-size",
  "overwrite-different-checksum",
  "resume",
  "rename",
] as const;

/** What to do when the target exists. `rename` writes to `name[1].ext` instead. */
export type ExistingRule = (typeof EXISTING_RULES)[number];
export type Reaction = ExistingRule | "retry";

/**
 * - `exists`: the target is there already.
 * - `conflict`: a file and a folder, or two spellings of a name, want the same place.
 * - `unsafe`: a name or a link leads out of the target folder.
 * - `unsupported`: the target cannot hold this kind of item. It is skipped by default.
 * - `attributes`: the time or mode could not be set. The file is kept by default.
 * - `failed`: scanning, reading, writing or removing went wrong.
 */
export type ProblemKind = "exists" | "conflict" | "unsafe" | "unsupported" | "attributes" | "failed";

export interface TransferProblem {
  readonly kind: ProblemKind;
  readonly path: string;
  readonly error: LichenError;
  readonly reactions: readonly Reaction[];
  /** What happens if the handler returns nothing. */
  readonly defaultReaction: Reaction;
  /** Counts from 1, and grows with each `retry`. */
  readonly attempt: number;
}

export interface TransferProgress {
  /** While scanning, the totals grow. A stream that is read only once has none. */
  readonly stage: "scanning" | "transferring" | "done";
  readonly path: string;
  readonly fileBytes: number;
  readonly fileSize: number;
  /** Files and links dealt with so far, skipped ones too, and their bytes. */
  readonly files: number;
  readonly bytes: number;
  readonly totalFiles?: number;
  readonly totalBytes?: number;
  readonly bytesPerSecond: number;
}

export interface TransferResult {
  /** Files and links written, and the bytes written to them. */
  readonly files: number;
  readonly bytes: number;
  readonly folders: number;
  readonly skipped: number;
  /** The first 1,000 items that had a problem other than `exists`. Absent if none had. */
  readonly problems?: readonly ItemProblem[];
}

/** An item's problem, and what was last done about it. */
export interface ItemProblem extends Pick<TransferProblem, "kind" | "path"> {
  readonly code: ErrorCode;
  readonly message: string;
  readonly reaction: Reaction;
}

export interface JobOptions {
  readonly onProblem?: (problem: TransferProblem) => Reaction | void | Promise<Reaction | void>;
  readonly onProgress?: (progress: TransferProgress) => void;
  readonly signal?: CancelSignal;
}

export interface SelectOptions {
  /** The default is `recursive`. */
  readonly traversal?: Traversal;
  /** Masks for names to leave out at any depth. One with a slash is matched against the whole relative path. */
  readonly exclude?: readonly string[];
}

export interface ScanOptions extends SelectOptions {
  /** Take symbolic links as links (the default), take what they lead to, or leave them out. */
  readonly links?: "keep" | "follow" | "skip";
  /** How many reads or writes of one file are under way at once. Raise it from 1 for remote storage. */
  readonly pipeline?: number;
}

export interface CopyOptions extends JobOptions {
  readonly existing?: ExistingRule;
  /** For `overwrite-older`: times that differ by less than this are equal. The default, 2000, suits FAT and ZIP. */
  readonly timeGranularityMs?: number;
  /** For `overwrite-older`: times on the same day, in UTC, are equal. */
  readonly compareByDay?: boolean;
  /** For `resume`: leave a target that is longer than its source, and do not replace it. */
  readonly skipLonger?: boolean;
  /** Text mode: every line end becomes this one. Files with a NUL near their start are left as they are. */
  readonly lineEnds?: "lf" | "crlf";
}

export interface FolderOptions {
  /** The default is true. */
  readonly restoreTimes?: boolean;
  /** Make every file survive a power cut. One that is moved, or replaces another, always does. */
  readonly sync?: boolean;
  /** Make symbolic links that lead out of the target folder. Nothing is written through a link even so. */
  readonly dangerouslyAllowOutsideLinks?: boolean;
}

/** Something to transfer, from a folder or an archive. */
export interface Item {
  /** Relative, with "/". It may come from anyone. */
  readonly path: string;
  readonly kind: FileKind | "hard-link";
  readonly size: number;
  readonly modified: Date;
  readonly mode?: number | undefined;
  readonly linkTarget?: string | undefined;
  /** It is part of a stream, so `read` works once. */
  readonly once?: boolean;
  read(start: number): AsyncIterable<Uint8Array>;
  sha256?(): Promise<Uint8Array | undefined>;
  /** For a move. `stillThere` tells whether the target exists, and is given if the two could be one file. */
  remove?(stillThere?: () => Promise<boolean>): Promise<void>;
}

export interface Delivery {
  readonly item: Item;
  readonly path: string;
  readonly content: AsyncIterable<Uint8Array>;
  readonly replacing: boolean;
  /** Write under the real name from here on, and keep what was written if it fails. */
  readonly resumeAt?: number | undefined;
}

/** Where items go: a folder or an archive. It refuses one by throwing a `refusal`. */
export interface Destination {
  readonly canResume?: boolean;
  /** Whether a file is safe as soon as it is put, or only after `finish`. */
  readonly safeAtOnce?: boolean;
  /** Whether an item's size must be exact before its content is written. */
  readonly needsSize?: boolean;
  look(path: string): Promise<Item | undefined>;
  put(delivery: Delivery): Promise<void>;
  finish(): Promise<void>;
}
