// Fetches an image into the device's storage, going on from where an earlier try was cut off.
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { chunksOf, type Content, tooLarge } from "../base/streams.ts";
import { decodeUtf8Lossy, encodeUtf8, printable, quote } from "../base/text.ts";
import { createFolders, readFile, readRange, removeTree, withFile, writeFile } from "../files/operations.ts";
import type { FileSystem } from "../hal/file-system.ts";
import type { HttpClient } from "../http/client.ts";
import { MAX_IMAGE_BYTES } from "./image-reader.ts";
import { INCOMING, pathIn, type SlotPlatform } from "./layout.ts";
import { checkSpace } from "./suitability.ts";

interface Portion {
  /** Changes when the file does. Empty if the server cannot tell. */
  readonly tag: string;
  /** Where `body` begins: at the offset asked for, or at 0. */
  readonly offset: number;
  readonly size: number | undefined;
  readonly body: Content;
}

/** The file from `offset` on if it still has `tag`, and otherwise all of it. */
export type Origin = (offset: number, tag: string) => Promise<Portion>;

/** RFC 9110 §13.1.5 and §14. */
export function httpOrigin(client: HttpClient, url: string): Origin {
  return async function open(offset, tag) {
    const range = offset > 0 && tag !== "" && { Range: `bytes=${offset}-`, "If-Range": tag };
    const response = await client.request(url, { headers: { ...range } });
    const { status, reason, headers, body } = response;
    const [, start, whole] = /^bytes (\d+)-\d+\/(\d+)$/i.exec(headers.get("content-range") ?? "") ?? [];
    if (status === 206 && range && Number(start) === offset) return { tag, offset, size: Number(whole), body };
    if (status === 200) {
      const [etag, length] = [headers.get("etag"), headers.get("content-length")];
      const strongTag = etag?.startsWith('"') ? etag : (headers.get("last-modified") ?? "");
      return { tag: strongTag, offset: 0, size: length === undefined ? undefined : Number(length), body };
    }
    await response.close();
    if (range && (status === 206 || status === 416)) return open(0, "");
    throw new LichenError("refused-by-peer", `The server answered ${status} ${printable(reason)}.`, {
      details: { status },
    });
  };
}

export function fileOrigin(files: FileSystem, path: string): Origin {
  return async (wanted, oldTag) => {
    const info = await files.stat(path);
    if (info?.kind !== "file") throw new LichenError("not-found", `The server has no file ${quote(path)}.`);
    const tag = `${info.size} ${info.modified.getTime()}`;
    const offset = tag === oldTag && wanted <= info.size ? wanted : 0;
    async function* body(): AsyncGenerator<Uint8Array, void> {
      const file = await files.open(path, "read");
      try {
        yield* readRange(file, offset);
      } finally {
        await file.close().catch(ignoreError);
      }
    }
    return { tag, offset, size: info.size, body: body() };
  };
}

export interface Download {
  /** Tells one origin from another, and is stored. It must hold no password. */
  readonly name: string;
  /** Called again after a cut. */
  connect(): Promise<Origin>;
  onProgress?(bytes: number, totalBytes: number | undefined): void;
}

export const discardDownload = (platform: SlotPlatform): Promise<void> =>
  removeTree(platform.files, pathIn(platform, INCOMING));

const MAX_TRIES = 20;

/** Returns the path of the image. Nothing vouches for it, and a power cut may have torn an earlier part. */
export async function download(platform: SlotPlatform, job: Download): Promise<{ path: string; wasResumed: boolean }> {
  const { files } = platform;
  const [path, notePath] = [pathIn(platform, INCOMING, "download"), pathIn(platform, INCOMING, "download.note")];
  const noteFor = (tag: string): string => `lichen download 1\n${job.name}\n${tag}`;
  const sizeSoFar = async (): Promise<number> => (await files.stat(path))?.size ?? 0;
  let wasResumed = false;

  async function fetchRest(): Promise<void> {
    const note = await readFile(files, notePath).then(decodeUtf8Lossy, () => "");
    const oldTag = note.startsWith(noteFor("")) ? note.slice(noteFor("").length) : "";
    const { tag, offset, size, body } = await (await job.connect())(oldTag ? await sizeSoFar() : 0, oldTag);
    if ((size ?? 0) > MAX_IMAGE_BYTES) throw tooLarge("The image", MAX_IMAGE_BYTES);
    if (offset === 0) await discardDownload(platform);
    await createFolders(files, pathIn(platform, INCOMING));
    // A server must not be able to fill the disk that the running program needs.
    const free = await files.freeSpace?.(platform.stateFolder).catch(ignoreError);
    checkSpace((size ?? 0) - offset, free);
    if (offset === 0) await writeFile(files, notePath, encodeUtf8(noteFor(tag)), { sync: true });
    wasResumed ||= offset > 0;

    await withFile(files.open(path, offset === 0 ? "create" : "update"), async (file) => {
      let position = offset;
      for await (const chunk of chunksOf(body)) {
        if (position + chunk.length > MAX_IMAGE_BYTES) throw tooLarge("The image", MAX_IMAGE_BYTES);
        checkSpace(position + chunk.length - offset, free);
        await file.write(position, chunk);
        job.onProgress?.((position += chunk.length), size);
      }
    });
  }

  for (let tries = 1; ; tries++) {
    const before = await sizeSoFar();
    try {
      await fetchRest();
      return { path, wasResumed };
    } catch (error) {
      const isCut =
        isLichenError(error, "connection-lost", "timeout") || (isLichenError(error) && error.details.truncated);
      if (isLichenError(error, "limit-exceeded", "disk-full")) await discardDownload(platform);
      if (!isCut || tries === MAX_TRIES || (await sizeSoFar()) === before) throw error;
    }
  }
}
