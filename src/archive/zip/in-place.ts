// Changing an archive inside its own file. New entries and a new directory are appended, and nothing saved is touched.
//
// While that goes on the file ends in a mark, which says how long the saved archive is. The mark is moved a step ahead,
// and synced, before data goes over it; so if the last mark is torn, the one a step before it is whole. Cutting the
// file to its new length drops the mark, and that one act saves the change.
import { concatBytes, equalBytes } from "../../base/bytes.ts";
import type { ReadableFile } from "../../files/read-only.ts";
import type { OpenFile } from "../../hal/file-system.ts";
import { crc32 } from "../../compression/checksums.ts";
import { findEndRecords } from "./directory.ts";
import { pack, SIZE, uintAt } from "./format.ts";
import type { Medium } from "./medium.ts";
import { Output } from "./output.ts";

/** The last character is the format's version. */
const MAGIC = "LichenUndo/1";
const MARK_SIZE = 32;
const SECTOR = 512;
const STEP = 512 * SECTOR;

function encodeMark(position: number, savedLength: number): Uint8Array {
  const body = pack(MAGIC, [8, savedLength], [8, position]);
  return concatBytes(body, pack([4, crc32({}, body)]));
}

/** The file's length, without any change that was cut off. */
export async function savedLength(file: ReadableFile): Promise<number> {
  const size = await file.size();
  if (size % SECTOR !== MARK_SIZE) return size;
  // An entry or a comment could hold something like a mark.
  const ends = await findEndRecords(file, size);
  if (ends.some(([, bytes]) => bytes.length === SIZE.end + uintAt(bytes, 20, 2))) return size;
  for (const position of [size - MARK_SIZE, size - MARK_SIZE - STEP].filter((at) => at >= 0)) {
    const mark = await file.read(position, MARK_SIZE);
    const length = uintAt(mark, MAGIC.length, 8);
    if (length <= position && equalBytes(mark, encodeMark(position, length))) return length;
  }
  return size;
}

export class FileInPlace implements Medium {
  readonly file: OpenFile;
  private readonly leaveOpen: boolean;
  private saved: number;
  private mark: number | undefined;

  constructor(file: OpenFile, saved: number, leaveOpen: boolean) {
    this.file = file;
    this.saved = saved;
    this.leaveOpen = leaveOpen;
  }

  async append(): Promise<Output> {
    const { file } = this;
    await this.cutTo(this.saved);
    const write = async (position: number, bytes: Uint8Array): Promise<void> => {
      while (this.mark === undefined || this.mark < position + bytes.length) {
        this.mark = this.mark === undefined ? Math.ceil(this.saved / SECTOR) * SECTOR : this.mark + STEP;
        await file.write(this.mark, encodeMark(this.mark, this.saved));
        await file.sync();
      }
      await file.write(position, bytes);
    };
    return new Output({ write }, this.saved);
  }

  async commit(end: number): Promise<void> {
    await this.file.sync();
    await this.cutTo(end);
  }

  /** Another program has changed the file, so what is past the saved archive is no longer this one's to cut off. */
  disown(): void {
    this.mark = undefined;
  }

  async abandon(): Promise<void> {
    if (this.mark !== undefined) await this.cutTo(this.saved);
  }

  async close(): Promise<void> {
    try {
      await this.abandon();
    } finally {
      if (!this.leaveOpen) await this.file.close();
    }
  }

  private async cutTo(length: number): Promise<void> {
    const isLonger = (await this.file.size()) > length;
    if (isLonger) await this.file.truncate(length);
    [this.saved, this.mark] = [length, undefined];
    if (isLonger) await this.file.sync();
  }
}
