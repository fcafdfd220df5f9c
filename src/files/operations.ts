import { ignoreError, isLichenError } from "../base/errors.ts";
import { CHUNK_SIZE, chunksOf, collect, tooLarge, type Content } from "../base/streams.ts";
import { quote } from "../base/text.ts";
import type { FileSystem, FolderEntry, OpenFile, OpenMode, OpenOptions } from "../hal/file-system.ts";
import { storageError } from "./errors.ts";
import { joinPath, parentPath } from "./paths.ts";

const DEFAULT_MAX_BYTES = 4 * 1024 * 1024;

/** Lets go of a file whose work was cut off. It never fails. */
export function abandon(file: OpenFile, reason: unknown): Promise<void> {
  return (file.abort ? file.abort(reason) : file.close()).catch(ignoreError);
}

/** Closes `opening` after `work`. A failure to close counts only if the work itself succeeded. */
export async function withFile<T>(opening: Promise<OpenFile>, work: (file: OpenFile) => Promise<T>): Promise<T> {
  const file = await opening;
  let result: T;
  try {
    result = await work(file);
  } catch (error) {
    await abandon(file, error);
    throw error;
  }
  await file.close();
  return result;
}

/** The bytes from `start` up to `end`, or up to the end of the file if that comes first. */
export async function* readRange(
  file: Pick<OpenFile, "read">,
  start = 0,
  end = Infinity,
): AsyncGenerator<Uint8Array, void> {
  for (let position = start; position < end;) {
    const length = Math.min(CHUNK_SIZE, end - position);
    const chunk = await file.read(position, length);
    if (chunk.length > 0) yield chunk;
    if (chunk.length < length) return;
    position += length;
  }
}

/** For content that can only be read from its start. */
export async function* skipBytes(content: AsyncIterable<Uint8Array>, count: number): AsyncGenerator<Uint8Array, void> {
  let left = count;
  for await (const chunk of content) {
    if (left < chunk.length) yield chunk.subarray(left);
    left = Math.max(0, left - chunk.length);
  }
}

/** Returns the position after the last byte written. */
export async function writeRange(file: OpenFile, start: number, content: Content): Promise<number> {
  let position = start;
  for await (const chunk of chunksOf(content)) {
    await file.write(position, chunk);
    position += chunk.length;
  }
  return position;
}

/** A file's content in chunks. The file is opened on the first one, and closed when the loop ends for any reason. */
export async function* streamFile(files: FileSystem, path: string): AsyncGenerator<Uint8Array, void> {
  const file = await files.open(path, "read");
  try {
    yield* readRange(file);
  } finally {
    await file.close().catch(ignoreError);
  }
}

/** A whole file of at most `maxBytes`, 4 MiB by default. */
export function readFile(
  files: FileSystem,
  path: string,
  { maxBytes = DEFAULT_MAX_BYTES }: { readonly maxBytes?: number } = {},
): Promise<Uint8Array> {
  return withFile(files.open(path, "read"), async (file) => {
    if ((await file.size()) > maxBytes) throw tooLarge(quote(path), maxBytes);
    return collect(readRange(file), maxBytes, quote(path));
  });
}

export interface WriteOptions extends OpenOptions {
  /** Fail with `already-exists` instead of overwriting. */
  readonly exclusive?: boolean;
  /** Make the content survive a power cut before returning. */
  readonly sync?: boolean;
}

/** Writes in place, so a failure leaves part of the content. `replaceFile` does not. */
export function writeFile(
  files: FileSystem,
  path: string,
  content: Content,
  options: WriteOptions = {},
): Promise<void> {
  const mode: OpenMode = options.exclusive ? "create-new" : "create";
  return withFile(files.open(path, mode, { mode: options.mode }), async (file) => {
    await writeRange(file, 0, content);
    if (options.sync) await file.sync();
  });
}

/** Makes a folder and its missing parents. `options` apply to each one made. */
export async function createFolders(files: FileSystem, path: string, options?: OpenOptions): Promise<void> {
  const existing = await files.stat(path);
  if (existing?.kind === "folder") return;
  if (existing) throw storageError("not-a-folder", "create", path);
  const parent = parentPath(files, path);
  if (parent !== path) await createFolders(files, parent, options);
  try {
    await files.createFolder(path, options);
  } catch (error) {
    // Another process may have made it meanwhile.
    if (!isLichenError(error, "already-exists") || (await files.stat(path))?.kind !== "folder") throw error;
  }
}

export async function removeIfPresent(files: FileSystem, path: string): Promise<void> {
  try {
    await files.remove(path);
  } catch (error) {
    if (!isLichenError(error, "not-found")) throw error;
  }
}

/** Removes `path` with all that it holds, if it is there. Links are removed, not followed. */
export async function removeTree(files: FileSystem, path: string): Promise<void> {
  if ((await files.stat(path, { followLinks: false }))?.kind === "folder") {
    const names: string[] = [];
    for await (const { name } of files.list(path)) names.push(name);
    for (const name of names) await removeTree(files, joinPath(files, path, name));
  }
  await removeIfPresent(files, path);
}

/**
 * For a name that a folder listed, and under which nothing was found. Either the file has just gone, or the name was
 * spoilt when it was decoded. Leaving the latter out would lose a file without a word.
 */
export function entryIfUnnameable(name: string): FolderEntry | undefined {
  if (!/[\ufffd\ud800-\udfff]/u.test(name)) return undefined;
  return { name, kind: "other", size: 0, modified: new Date(0), isUnnameable: true };
}
