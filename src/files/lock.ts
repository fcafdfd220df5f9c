// One program at a time. Stock QuickJS and Windows CE have no lock that ends with its holder, so this is made of files.
//
// A lock is a folder. Whoever wants it puts a claim in, a file of a name that is never used again, and then lists the
// folder. Alone there, it holds the lock; otherwise it takes its claim back and tries later. Of two that claim at once,
// at least one sees the other. A dead program's claim is removed by its name, which can never hit a living one's.
import { type CancelSignal, createCanceller } from "../base/cancel.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { quote, shortDigest } from "../base/text.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { defer, type WaitOptions } from "../base/wait.ts";
import type { Clock } from "../hal/clock.ts";
import type { FileSystem, FolderEntry } from "../hal/file-system.ts";
import type { Platform } from "../hal/platform.ts";
import { sleep } from "../net/timers.ts";
import { ignoreStorageTrouble, retold } from "./errors.ts";
import { removeIfPresent, withFile } from "./operations.ts";
import { baseName, joinPath, parentPath } from "./paths.ts";
import { markOf, uniqueDigits } from "./temporary.ts";

/** Without a clock there is no waiting: a lock that is held is a `timeout` at once. */
export type LockPlatform = Pick<Platform, "files"> & Partial<Pick<Platform, "clock">>;

export interface FileLock {
  /** Throws if the lock was taken for abandoned, as it may be while the program is frozen. Call it before a last step. */
  check(): Promise<void>;
}

const DEFAULT_WAIT_MS = 10 * MINUTE;
/** A holder adds a byte to its claim this often, for those that cannot ask the system whether it is running. */
const BEAT_MS = 2 * SECOND;
const SILENCE_MS = 15 * SECOND;
const MAX_PAUSE_MS = 200;
const LOCK_NAME = /^~[\da-f]{8}\.lock$/;

/** This program's claims. One that has its name and is not here was left by a failed removal. */
const ownClaims = /* @__PURE__ */ new Set<string>();

export function isLockName(name: string): boolean {
  return LOCK_NAME.test(name);
}

/** Two names may share a lock, which only makes one wait for the other. */
function lockFolderOf(files: FileSystem, path: string): string {
  return joinPath(files, parentPath(files, path), `~${shortDigest(baseName(files, path).toUpperCase())}.lock`);
}

/** One program's attempt to get a lock. */
class Claim implements FileLock {
  /** Aborting it ends the beats. */
  readonly beats = createCanceller();
  private readonly platform: LockPlatform;
  private readonly path: string;
  private readonly folder: string;
  private readonly name: string;
  private readonly ownPath: string;
  /** The size of each other claim, and since when it has had it. */
  private readonly lastBeats = new Map<string, { size: number; since: number }>();

  constructor(platform: LockPlatform, path: string) {
    this.platform = platform;
    this.path = path;
    this.folder = lockFolderOf(platform.files, path);
    this.name = uniqueDigits(8) + markOf(platform);
    this.ownPath = joinPath(platform.files, this.folder, this.name);
  }

  async tryToHold(): Promise<boolean> {
    const { files } = this.platform;
    try {
      await files.createFolder(this.folder);
    } catch (error) {
      if (!isLichenError(error, "already-exists")) throw error;
      if (await this.hasRival()) return false;
    }
    ownClaims.add(this.name);
    try {
      await (await files.open(this.ownPath, "create-new")).close();
    } catch (error) {
      // The last holder has just removed the folder.
      if (isLichenError(error, "not-found")) return false;
      throw error;
    }
    if (!(await this.hasRival())) return true;
    await files.remove(this.ownPath);
    return false;
  }

  async beatUntil(clock: Clock, signal: CancelSignal): Promise<void> {
    const { files } = this.platform;
    for (let beats = 0; ; beats++) {
      await sleep(clock, BEAT_MS, signal);
      await withFile(files.open(this.ownPath, "update"), (file) => file.write(beats, Uint8Array.of(0))).catch(
        ignoreStorageTrouble,
      );
    }
  }

  async check(): Promise<void> {
    if (await this.platform.files.stat(this.ownPath)) return;
    throw new LichenError("cancelled", `Another program has taken over ${quote(this.path)}. Try again.`);
  }

  async release(): Promise<void> {
    ownClaims.delete(this.name);
    // The folder stays if somebody else has a claim in it.
    for (const path of [this.ownPath, this.folder]) await this.platform.files.remove(path).catch(ignoreError);
  }

  /** Whether a living program has a claim. Those of the dead are removed. */
  private async hasRival(): Promise<boolean> {
    const { files } = this.platform;
    const others: FolderEntry[] = [];
    try {
      for await (const claim of files.list(this.folder)) if (claim.name !== this.name) others.push(claim);
    } catch (error) {
      if (!isLichenError(error, "not-found")) throw error;
    }
    const dead = others.filter((claim) => !this.isAlive(claim));
    for (const { name } of dead) await removeIfPresent(files, joinPath(files, this.folder, name));
    return dead.length < others.length;
  }

  /** Silence is timed by this program's own monotonic clock, since no date on a device can be trusted. */
  private isAlive({ name, size }: FolderEntry): boolean {
    const { files, clock } = this.platform;
    const [, program = ""] = name.split("-");
    if (ownClaims.has(name) || program === files.programs?.self) return ownClaims.has(name);
    const isRunning = files.programs?.isRunning(program);
    if (isRunning !== undefined) return isRunning;
    const [last, now] = [this.lastBeats.get(name), clock?.monotonic() ?? 0];
    if (last?.size === size) return now - last.since < SILENCE_MS;
    this.lastBeats.set(name, { size, since: now });
    return true;
  }
}

/**
 * Runs `work` while no other program, and no other call, does so for the same `path`. The file need not exist, but its
 * folder must. Readers take no lock. `timeoutMs`, 10 minutes by default, bounds the wait for a turn.
 */
export async function withFileLock<T>(
  platform: LockPlatform,
  path: string,
  work: (lock: FileLock) => Promise<T>,
  { signal, timeoutMs = DEFAULT_WAIT_MS }: WaitOptions = {},
): Promise<T> {
  const { clock } = platform;
  const claim = new Claim(platform, path);
  const done = claim.beats;
  const rename = (error: unknown): never => {
    throw retold(error, "write to", path);
  };
  try {
    const start = clock?.monotonic() ?? 0;
    for (let pauseMs = 10; !(await claim.tryToHold().catch(rename)); pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
      if (!clock || clock.monotonic() - start >= timeoutMs) {
        throw new LichenError("timeout", `Another program is still changing ${quote(path)}. Try again later.`);
      }
      await sleep(clock, Math.random() * pauseMs, signal);
    }
    if (clock) claim.beatUntil(clock, done.signal).catch(ignoreError);
    return await work(claim);
  } finally {
    done.abort();
    await claim.release();
  }
}

/**
 * A lock for as long as a program runs. Beats would wear out the flash, so there are none where the system tells which
 * programs are running. Call `check` before each change.
 */
export function holdFileLock(
  platform: LockPlatform,
  path: string,
  wait: WaitOptions,
): Promise<FileLock & { close(): Promise<void> }> {
  return new Promise((resolve, reject) => {
    const closing = defer();
    const hold = (lock: FileLock): Promise<void> => {
      if (lock instanceof Claim && platform.files.programs) lock.beats.abort();
      resolve({ check: () => lock.check(), close: () => (closing.resolve(), held) });
      return closing.promise;
    };
    const held = withFileLock(platform, path, hold, wait).catch(reject);
  });
}
