export type FileKind = "file" | "folder" | "link" | "other";

export interface FileInfo {
  readonly kind: FileKind;
  readonly size: number;
  readonly modified: Date;
  /** POSIX permission bits, where the system has them. */
  readonly mode?: number;
}

export interface FolderEntry extends FileInfo {
  readonly name: string;
  /** Its name is not UTF-8, so `name` only resembles it, and no path leads to it. Its kind is then "other". */
  readonly isUnnameable?: boolean;
  /** Its time lacks the seconds or the zone, as in FTP's listings. `stat` may know better. */
  readonly isTimeRough?: boolean;
}

/**
 * - `read`: the file must exist.
 * - `update`: read and write a file that must exist.
 * - `create`: make the file, or empty it.
 * - `create-new`: make the file, or fail with `already-exists`. Of two that try at once, one wins.
 */
export type OpenMode = "read" | "update" | "create" | "create-new";

export interface OpenOptions {
  /** POSIX permission bits for a new file, set before anything is written. Ignored where the system has none. */
  readonly mode?: number;
}

export interface OpenFile {
  /** Fewer than `length` bytes only at the end of the file. */
  read(position: number, length: number): Promise<Uint8Array>;
  /** Writes all of `bytes`, or fails. A gap before `position` reads as zeros. */
  write(position: number, bytes: Uint8Array): Promise<void>;
  size(): Promise<number>;
  truncate(size: number): Promise<void>;
  /** Once this resolves, what was written survives a power cut. */
  sync(): Promise<void>;
  /** May be called again. */
  close(): Promise<void>;
  /** In place of `close`, when the writing was cut off. Only storage that must tell the two apart has it. */
  abort?(reason: unknown): Promise<void>;
}

export interface FileSystemTraits {
  /** How paths are written natively. Every file system accepts "/" as well. */
  readonly separator: "/" | "\\";
  readonly caseSensitive: boolean;
  /** Whether `rename` replaces a file in one step. If not, it fails with `already-exists`. */
  readonly renameReplaces: boolean;
}

/** Tells whether the program that left a lock or a temporary file behind is still there. */
export interface RunningPrograms {
  /** Names this run of this program, and no other before or after: from 8 to 32 of `0-9a-z`. */
  readonly self: string;
  /** Undefined if that cannot be told, as for a program on another machine. */
  isRunning(program: string): boolean | undefined;
}

/** Storage of any kind. Failures are Lichen errors with the storage codes. Optional methods are absent, never faked. */
export interface FileSystem {
  readonly traits: FileSystemTraits;
  /** Without it, leftovers are told by their age. */
  readonly programs?: RunningPrograms;
  open(path: string, mode: OpenMode, options?: OpenOptions): Promise<OpenFile>;
  /** Undefined if nothing is there. Links are followed unless `followLinks` is false. */
  stat(path: string, options?: { readonly followLinks?: boolean }): Promise<FileInfo | undefined>;
  /** In no particular order, without "." and "..". Links are not followed. */
  list(path: string): AsyncIterable<FolderEntry>;
  /** The parent must exist, and the folder must not. */
  createFolder(path: string, options?: OpenOptions): Promise<void>;
  /** Removes a file, a link or an empty folder. */
  remove(path: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** Makes the names in a folder survive a power cut. Absent where they do at once. */
  syncFolder?(path: string): Promise<void>;
  setModified?(path: string, modified: Date): Promise<void>;
  setMode?(path: string, mode: number): Promise<void>;
  readLink?(path: string): Promise<string>;
  createLink?(path: string, target: string): Promise<void>;
  createHardLink?(path: string, existing: string): Promise<void>;
  /** Bytes that can still be written on the volume that holds `path`, or undefined if the system does not tell. */
  freeSpace?(path: string): Promise<number | undefined>;
  /** A file's SHA-256, where the storage can work it out without sending the file. Undefined if it will not. */
  sha256?(path: string): Promise<Uint8Array | undefined>;
}
