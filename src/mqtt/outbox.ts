// A folder in which messages wait for the broker.

import { viewOf } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { closingOnFailure } from "../base/streams.ts";
import { decodeLatin1, encodeLatin1, quote } from "../base/text.ts";
import { MINUTE } from "../base/time.ts";
import { once, type WaitOptions } from "../base/wait.ts";
import { crc32 } from "../compression/checksums.ts";
import { holdFileLock } from "../files/lock.ts";
import { createFolders } from "../files/operations.ts";
import { joinPath, parentPath } from "../files/paths.ts";
import { readReplaced, replaceFile } from "../files/replace.ts";
import type { FileSystem } from "../hal/file-system.ts";
import type { Platform } from "../hal/platform.ts";
import { invalid } from "./fields.ts";
import { Journal, type Segment, SEGMENT_NAME } from "./journal.ts";
import { newClientId } from "./settings.ts";

export type OutboxPlatform = Pick<Platform, "files" | "clock" | "random" | "nativeCompression">;

/** `timeoutMs`, 60 s by default, bounds the wait for another program that has the outbox open. */
export interface OutboxOptions extends WaitOptions {
  /** When the waiting messages take this much, `publish` refuses more. The default is 1 MiB. */
  readonly maxBytes?: number;
}

export interface Outbox {
  /** It was made with the outbox, so that every run continues the same session. */
  readonly clientId: string;
  /** How many messages wait. */
  readonly length: number;
  /** @internal */
  readonly journal: Journal;
  /** A client's `close` does this. It never fails, and may be called again. */
  close(): Promise<void>;
}

const FORMAT = "lichen-outbox";
const VERSION = 1;

/** Makes `folder` and its parents so that their names survive a power cut. */
async function createLasting(files: FileSystem, folder: string): Promise<void> {
  const parent = parentPath(files, folder);
  if (parent === folder || (await files.stat(folder))) return;
  await createLasting(files, parent);
  await createFolders(files, folder, { mode: 0o700 });
  await files.syncFolder?.(parent);
}

/** The salt goes into each checksum, so that no payload can pass for a record. */
async function readIdentity(
  platform: OutboxPlatform,
  path: string,
  isEmpty: boolean,
): Promise<[clientId: string, salt: number]> {
  let bytes = await readReplaced(platform.files, path);
  const sumOf = (text: string): number => crc32(platform, encodeLatin1(text));
  if (!bytes && isEmpty) {
    const text = [FORMAT, VERSION, newClientId(platform), viewOf(platform.random.bytes(4)).getUint32(0)].join(" ");
    await replaceFile(platform, path, (bytes = encodeLatin1(`${text} ${sumOf(text)}\n`)), { mode: 0o600 });
  }
  const words = bytes ? decodeLatin1(bytes).trim().split(" ") : [];
  const [format, version, clientId = "", salt, sum] = words;
  if (format === FORMAT && Number(version) > VERSION)
    throw new LichenError("unsupported", `${quote(path)} is from a newer Lichen.`, { details: { path } });
  if (Number(sum) === sumOf(words.slice(0, 4).join(" ")) && format === FORMAT) return [clientId, Number(salt)];
  const message = `${quote(path)} is damaged. Remove its folder to start an empty outbox.`;
  throw new LichenError("malformed", message, { details: { path } });
}

/** Opens the outbox in `folder`, or makes it. It is for one broker, and one program has it open at a time. */
export async function openOutbox(
  platform: OutboxPlatform,
  folder: string,
  options: OutboxOptions = {},
): Promise<Outbox> {
  const { files } = platform;
  const { maxBytes = 2 ** 20, signal, timeoutMs = MINUTE } = options;
  if (!(maxBytes >= 1024)) throw invalid("An outbox's maxBytes is 1024 or more.");
  await createLasting(files, folder);
  const path = joinPath(files, folder, "outbox");
  const lock = await holdFileLock(platform, path, { signal, timeoutMs });
  async function open(): Promise<Outbox> {
    const segments: Segment[] = [];
    for await (const { name, size } of files.list(folder)) {
      const [, index] = SEGMENT_NAME.exec(name) ?? [];
      if (index) segments.push({ index: Number(index), size, end: 0 });
    }
    const [clientId, salt] = await readIdentity(platform, path, segments.length === 0);
    const checksum = (bytes: Uint8Array, position: number): number => crc32(platform, bytes, (salt ^ position) >>> 0);
    const journal = new Journal({ files, folder, maxBytes, lock, checksum }, segments);
    await journal.recover();
    return {
      clientId,
      journal,
      get length() {
        return journal.nextNumber - journal.delivered;
      },
      close: once(() => journal.close().finally(() => lock.close())),
    };
  }
  return closingOnFailure(lock, open());
}
