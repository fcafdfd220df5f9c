// The parts of QuickJS's `std` and `os` modules that Lichen uses. The emulator models exactly these.
import * as osModule from "os";
// @ts-expect-error: the module is built into qjs.
import * as stdModule from "std";

export interface Stat {
  readonly mode: number;
  readonly size: number;
  readonly mtime: number;
}

export interface ExecOptions {
  readonly block: false;
  readonly stdin: number;
  readonly stdout: number;
  readonly stderr: number;
  readonly env: Readonly<Record<string, string>>;
}

export interface Port {
  postMessage(data: unknown): void;
  onmessage: (event: { readonly data: unknown }) => void;
}

/** A function that returns a number fails with minus errno; one that returns a pair has errno second. */
export interface Os {
  readonly O_RDONLY: number;
  readonly O_RDWR: number;
  readonly O_CREAT: number;
  readonly O_EXCL: number;
  readonly O_TRUNC: number;
  readonly SIGINT: number;
  readonly SIGTERM: number;
  readonly SIGPIPE: number;
  /** Absent in a build without threads, and in the emulator. */
  readonly Worker?: { new (module: string): Port; readonly parent?: Port };
  open(path: string, flags: number, mode?: number): number;
  close(fd: number): number;
  seek(fd: number, offset: number, whence: number): number;
  read(fd: number, buffer: ArrayBufferLike, offset: number, length: number): number;
  write(fd: number, buffer: ArrayBufferLike, offset: number, length: number): number;
  isatty(fd: number): boolean;
  stat(path: string): [Stat, number];
  lstat(path: string): [Stat, number];
  readdir(path: string): [string[], number];
  readlink(path: string): [string, number];
  mkdir(path: string, mode: number): number;
  remove(path: string): number;
  rename(from: string, to: string): number;
  symlink(target: string, path: string): number;
  utimes(path: string, accessed: number, modified: number): number;
  pipe(): [number, number] | null;
  exec(args: readonly string[], options: ExecOptions): number;
  waitpid(pid: number, options: number): [number, number];
  kill(pid: number, signal: number): number;
  /** Null restores the default, and undefined ignores the signal. */
  signal(signal: number, handler: (() => void) | null | undefined): void;
  setReadHandler(fd: number, handler: (() => void) | null): void;
  setWriteHandler(fd: number, handler: (() => void) | null): void;
  setTimeout(handler: () => void, delayMs: number): unknown;
  clearTimeout(timer: unknown): void;
  now(): number;
  /** It stops the whole program. Absent in the emulator. */
  sleep?(delayMs: number): number;
}

export interface Std {
  readonly err: { puts(text: string): void };
  getenv(name: string): string | undefined;
  getenviron(): Record<string, string>;
  exit(status: number): never;
}

export const os = osModule as unknown as Os;
export const std = stdModule as Std;

/** Why Lichen cannot run on this engine, if it cannot. */
export const OLD_ENGINE =
  "now" in (osModule as object)
    ? undefined
    : 'This qjs is too old. Use QuickJS 2024-01-13 or later, or "lichen engine build".';

/** MIPS kept the numbers of another Unix, and this flag gives it away. */
export const IS_MIPS = os.O_CREAT === 0x100;

// Linux's values, which qjs does not export.
export const O_NOCTTY = IS_MIPS ? 0x800 : 0x100;
export const O_NONBLOCK = IS_MIPS ? 0x80 : 0x800;
export const SEEK_SET = 0;
export const SEEK_END = 2;
export const SIGHUP = 1;
export const SIGKILL = 9;
export const SIGCHLD = IS_MIPS ? 18 : 17;
export const SIGXFSZ = IS_MIPS ? 31 : 25;
export const WNOHANG = 1;
export const S_IFMT = 0o170000;
export const S_IFCHR = 0o020000;
