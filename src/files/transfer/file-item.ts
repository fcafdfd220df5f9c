import { NO_BYTES } from "../../base/bytes.ts";
import { ignoreError, LichenError } from "../../base/errors.ts";
import { CHUNK_SIZE } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import type { FileInfo, FileSystem } from "../../hal/file-system.ts";
import { ignoreStorageTrouble } from "../errors.ts";
import { readRange } from "../operations.ts";
import type { Item } from "./types.ts";

/** Where a source waits while a move makes sure that it is not its own target. */
const MOVING_SUFFIX = ".~mv";

export interface Storage {
  readonly files: FileSystem;
  readonly pipeline?: number | undefined;
}

/** An item in a file system. It is a class to keep a scan of many files small. */
export class FileItem implements Item {
  readonly path: string;
  readonly kind: Item["kind"];
  readonly size: number;
  readonly modified: Date;
  readonly mode: number | undefined;
  linkTarget: string | undefined;
  readonly realPath: string;
  private readonly storage: Storage;

  constructor(storage: Storage, realPath: string, path: string, { kind, size, modified, mode }: FileInfo) {
    this.storage = storage;
    this.realPath = realPath;
    this.path = path;
    this.kind = kind;
    this.size = kind === "file" ? size : 0;
    this.modified = modified;
    this.mode = mode;
  }

  /** To the end of the file, whatever its size was said to be. Only a file that is seen to grow ends at that size. */
  async *read(start: number): AsyncGenerator<Uint8Array, void> {
    const { files, pipeline = 1 } = this.storage;
    const file = await files.open(this.realPath, "read");
    const reads: Promise<Uint8Array>[] = [];
    // The last read asks for one byte too many, which shows at no cost whether the file ends there.
    const end = Math.max(this.size, start) + 1;
    try {
      for (let asked = start, position = start; position < end; position += CHUNK_SIZE) {
        for (; asked < end && reads.length < pipeline; asked += CHUNK_SIZE) {
          const reading = file.read(asked, Math.min(CHUNK_SIZE, end - asked));
          reading.catch(ignoreError);
          reads.push(reading);
        }
        const chunk = (await reads.shift()) ?? NO_BYTES;
        const expected = Math.min(CHUNK_SIZE, end - 1 - position);
        if (chunk.length < expected) throw this.changed();
        if (expected > 0) yield chunk.subarray(0, expected);
        if (chunk.length > expected && !(await this.hasGrown())) yield* readRange(file, end - 1);
      }
    } finally {
      if (reads.length > 0) await Promise.allSettled(reads);
      await file.close().catch(ignoreError);
    }
  }

  async sha256(): Promise<Uint8Array | undefined> {
    return this.storage.files.sha256?.(this.realPath);
  }

  async remove(stillThere?: () => Promise<boolean>): Promise<void> {
    const { files } = this.storage;
    if (this.kind === "file") {
      const now = await files.stat(this.realPath);
      const isTouched = !stillThere && now?.modified.getTime() !== this.modified.getTime();
      if (now && (now.size !== this.size || isTouched)) throw this.changed();
    }
    if (!stillThere) return files.remove(this.realPath);
    // Two paths can name one file. If so, the target vanishes when the source steps aside.
    const aside = this.realPath + MOVING_SUFFIX;
    if (await files.stat(aside, { followLinks: false }))
      throw new LichenError("already-exists", `${quote(aside)} is in the way of a move.`);
    await files.rename(this.realPath, aside);
    if (await stillThere().catch(ignoreError)) return files.remove(aside);
    await files.rename(aside, this.realPath);
    throw new LichenError("already-exists", `Cannot move ${quote(this.realPath)} onto itself.`);
  }

  /** A log that keeps growing must have an end. Otherwise the size was untrue, as under /proc and on some servers. */
  private async hasGrown(): Promise<boolean> {
    const now = await this.storage.files.stat(this.realPath).catch(ignoreStorageTrouble);
    return now !== undefined && now.size > this.size;
  }

  private changed(): LichenError {
    return new LichenError("io-failed", `${quote(this.realPath)} changed during the transfer.`, {
      details: { path: this.realPath },
    });
  }
}
