// Fetches an image into the device's storage, going on from where an earlier try was cut off.
import type { CancelSignal } from "../base/cancel.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { chunksOf, type Content, tooLarge } from "../base/streams.ts";
import { decodeUtf8Lossy, encodeUtf8, printable, quote } from "../base/text.ts";
import { createFolders, readFile, readRange, removeTree, withFile, writeFile } from "../files/operations.ts";
import type { FileSystem } from "../hal/file-system.ts";
import type { HttpClient, HttpResponse } from "../http/client.ts";
import { MAX_IMAGE_BYTES } from "./image-reader.ts";
import { INCOMING, pathIn, type SlotPlatform } from "./layout.ts";
import { checkSpace } from "./suitability.ts";

export interface Portion {
  /** Changes when the file does. Empty if the server cannot tell. */
  readonly tag: string;
  /** Where `body` begins: at the offset asked for, or at 0. */
  readonly offset: number;
  readonly size: number | undefined;
  readonly body: Content;
}

/** The file from `offset` on if it still has `tag`, and otherwise all of it. Undefined if its tag is `known`. */
export type Origin = (offset: number, tag: string, known?: string) => Promise<Portion | undefined>;

/** `details.retryAfter` is the server's own word on when to come back. */
export function refusalBy({ status, reason, headers }: HttpResponse): LichenError {
  return new LichenError("refused-by-peer", `The server answered ${status} ${printable(reason)}.`, {
    details: { status, retryAfter: headers.get("retry-after") },
  });
}

/** RFC 9110 §13.1 and §14. */
export function httpOrigin(client: HttpClient, url: string, signal?: CancelSignal): Origin {
  return async function open(offset, tag, known) {
    const range = offset > 0 && tag !== "" && { Range: `bytes=${offset}-`, "If-Range": tag };
    const condition = known && { [known.includes('"') ? "If-None-Match" : "If-Modified-Since"]: known };
    const response = await client.request(url, { headers: { ...range, ...condition }, signal });
    const { status, headers, body } = response;
    const [, start, whole] = /^bytes (\d+)-\d+\/(\d+)$/i.exec(headers.get("content-range") ?? "") ?? [];
    if (status === 206 && range && Number(start) === offset) return { tag, offset, size: Number(whole), body };
    if (status === 200) {
      const [etag, length] = [headers.get("etag"), headers.get("content-length")];
      const strongTag = etag?.startsWith('"') ? etag : (headers.get("last-modified") ?? "");
      return { tag: strongTag, offset: 0, size: length === undefined ? undefined : Number(length), body };
    }
    await response.close();
    if (status === 304 && condition) return undefined;
    if (range && (status === 206 || status === 416)) return open(0, "", known);
    throw refusalBy(response);
  };
}

export function fileOrigin(files: FileSystem, path: string): Origin {
  return async (wanted, oldTag, known) => {
    const info = await files.stat(path);
    if (info?.kind !== "file") throw new LichenError("not-found", `The server has no file ${quote(path)}.`);
    const tag = `${info.size} ${info.modified.getTime()}`;
    if (tag === known) return undefined;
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
  /** The tag of a file that need not be fetched again. */
  readonly known?: string;
  /** Where it goes, in the state folder. */
  readonly folder?: string;
  readonly maxBytes?: number;
  onProgress?(bytes: number, totalBytes: number | undefined): void;
}

export const discardDownload = (platform: SlotPlatform, folder = INCOMING): Promise<void> =>
  removeTree(platform.files, pathIn(platform, folder));

export interface Downloaded {
  readonly path: string;
  readonly tag: string;
  readonly wasResumed: boolean;
}

const MAX_TRIES = 20;

/** Undefined if it is the `known` one. Nothing vouches for the file, and a power cut may have torn an earlier part. */
export async function download(platform: SlotPlatform, job: Download): Promise<Downloaded | undefined> {
  const [{ files }, { folder = INCOMING, maxBytes = MAX_IMAGE_BYTES }] = [platform, job];
  const [path, notePath] = [pathIn(platform, folder, "download"), pathIn(platform, folder, "download.note")];
  const noteFor = (tag: string): string => `lichen download 1\n${job.name}\n${tag}`;
  const sizeSoFar = async (): Promise<number> => (await files.stat(path))?.size ?? 0;
  let wasResumed = false;

  async function fetchRest(): Promise<Downloaded | undefined> {
    const note = await readFile(files, notePath).then(decodeUtf8Lossy, () => "");
    const oldTag = note.startsWith(noteFor("")) ? note.slice(noteFor("").length) : "";
    const portion = await (await job.connect())(oldTag ? await sizeSoFar() : 0, oldTag, job.known);
    if (!portion) return undefined;
    const { tag, offset, size, body } = portion;
    if ((size ?? 0) > maxBytes) throw tooLarge("The download", maxBytes);
    if (offset === 0) await discardDownload(platform, folder);
    await createFolders(files, pathIn(platform, folder));
    // A server must not be able to fill the disk that the running program needs.
    const free = await files.freeSpace?.(platform.stateFolder).catch(ignoreError);
    checkSpace((size ?? 0) - offset, free);
    if (offset === 0) await writeFile(files, notePath, encodeUtf8(noteFor(tag)), { sync: true });
    wasResumed ||= offset > 0;

    await withFile(files.open(path, offset === 0 ? "create" : "update"), async (file) => {
      let position = offset;
      for await (const chunk of chunksOf(body)) {
        if (position + chunk.length > maxBytes) throw tooLarge("The download", maxBytes);
        checkSpace(position + chunk.length - offset, free);
        await file.write(position, chunk);
        position += chunk.length;
        job.onProgress?.(position, size);
      }
    });
    return { path, tag, wasResumed };
  }

  for (let tries = 1; ; tries++) {
    const before = await sizeSoFar();
    try {
      return await fetchRest();
    } catch (error) {
      const isCut =
        isLichenError(error, "connection-lost", "timeout") || (isLichenError(error) && error.details.truncated);
      if (isLichenError(error, "limit-exceeded", "disk-full")) await discardDownload(platform, folder);
      if (!isCut || tries === MAX_TRIES || (await sizeSoFar()) === before) throw error;
    }
  }
}
