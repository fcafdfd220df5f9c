import type { Sink } from "../base/streams.ts";
import { createMutex } from "../base/wait.ts";
import type { FileSystem } from "../hal/file-system.ts";
import { withFile, type WriteOptions } from "./operations.ts";

export interface FileSink extends Sink {
  /** Waits for the writes, and fails if one of them did. It may be called again. */
  close(): Promise<void>;
}

/** A new or emptied file, for what writes to a stream. It is written in place, so a failure leaves a part of it. */
export async function openFileSink(files: FileSystem, path: string, options: WriteOptions = {}): Promise<FileSink> {
  const file = await files.open(path, options.exclusive ? "create-new" : "create", { mode: options.mode });
  const inTurn = createMutex();
  let position = 0;
  // Once a write has failed, no later one may leave a gap and pass for a whole file.
  let written = Promise.resolve();
  let closing: Promise<void> | undefined;
  async function finish(): Promise<void> {
    await written;
    if (options.sync) await file.sync();
  }
  return {
    write: (bytes) =>
      inTurn(() => (written = written.then(() => file.write((position += bytes.length) - bytes.length, bytes)))),
    close: () => (closing ??= inTurn(() => withFile(Promise.resolve(file), finish))),
  };
}
