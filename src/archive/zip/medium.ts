// Where an archive is kept, and how a change to it survives a power cut.
import { ignoreError } from "../../base/errors.ts";
import { readRange, writeRange } from "../../files/operations.ts";
import type { ReadableFile } from "../../files/read-only.ts";
import { moveIntoPlace, recoverReplaced } from "../../files/replace.ts";
import { openTemporary } from "../../files/temporary.ts";
import type { OpenFile } from "../../hal/file-system.ts";
import type { Platform } from "../../hal/platform.ts";
import { Output } from "./output.ts";

export interface Medium {
  /** Holds the saved archive, and what has been appended since. Undefined if there is neither. */
  readonly file: ReadableFile | undefined;
  /** Starts a change that keeps the first `keep` bytes where they are. */
  append(keep: number): Promise<Output>;
  /** Makes what was written to the last output, up to `end`, the saved archive. */
  commit(end: number): Promise<void>;
  /** Goes back to the saved archive. */
  abandon(): Promise<void>;
  close(): Promise<void>;
}

/** Each change is made in a copy, which then takes the archive's name. Every other program always sees a whole archive. */
export class ReplacedFile implements Medium {
  private readonly platform: Pick<Platform, "files" | "random">;
  private readonly path: string;
  private saved: OpenFile | undefined;
  private readonly drafts: { readonly path: string; readonly file: OpenFile }[] = [];
  file: ReadableFile | undefined;

  constructor(platform: Pick<Platform, "files" | "random">, path: string, saved: OpenFile | undefined) {
    this.platform = platform;
    this.path = path;
    this.file = this.saved = saved;
  }

  async append(keep: number): Promise<Output> {
    const output = await this.startCopy(keep);
    this.file = this.drafts[0]!.file;
    return output;
  }

  /** Starts a new archive with the first `keep` bytes. `file` stays as it is, to copy from. */
  async startCopy(keep: number): Promise<Output> {
    const { files } = this.platform;
    const mode = (await files.stat(this.path))?.mode;
    const { path, file } = await openTemporary(this.platform, this.path, { mode });
    this.drafts.unshift({ path, file });
    try {
      if (this.file) await writeRange(file, 0, readRange(this.file, 0, keep));
    } catch (error) {
      await this.dropDrafts(1);
      throw error;
    }
    return new Output(file, keep);
  }

  async commit(): Promise<void> {
    const { files } = this.platform;
    const { path, file } = this.drafts[0]!;
    await file.sync();
    await file.close();
    // Windows cannot replace a file that is open.
    await this.saved?.close();
    this.saved = undefined;
    await moveIntoPlace(files, path, this.path);
    this.drafts.shift();
    await this.abandon();
  }

  async abandon(): Promise<void> {
    const { files } = this.platform;
    await this.dropDrafts(Infinity);
    await recoverReplaced(files, this.path);
    if (!this.saved && (await files.stat(this.path))?.kind === "file") this.saved = await files.open(this.path, "read");
    this.file = this.saved;
  }

  async close(): Promise<void> {
    await this.dropDrafts(Infinity);
    await this.saved?.close();
  }

  private async dropDrafts(count: number): Promise<void> {
    for (const { path, file } of this.drafts.splice(0, count)) {
      await file.close().catch(ignoreError);
      await this.platform.files.remove(path).catch(ignoreError);
    }
  }
}
