// The caches of CRLs, OCSP responses and issuers. Trouble with storage never throws: it is a miss, or a failed commit.
import { DAY } from "../../base/time.ts";
import { withFileLock } from "../../files/lock.ts";
import { createFolders } from "../../files/operations.ts";
import type { OpenFile } from "../../hal/file-system.ts";
import {
  asMiss,
  type CacheEntry,
  type CacheRecord,
  encodeHeader,
  encodeRecord,
  HEADER_BYTES,
  MAX_RECORD_BYTES,
  openEntry,
} from "./entry.ts";
import { type CacheKind, type CachePlatform, digestOf, newGuid, openShelf, type ShelfKind } from "./shelf.ts";
import { tidy } from "./tidy.ts";

export type { CacheEntry, CacheKind, CachePlatform, CacheRecord };

export interface Cache {
  /** Expired entries too: the caller judges, and closes the entry. */
  get(key: string): Promise<CacheEntry | undefined>;
  begin(key: string): Promise<CacheWriter>;
  remove(key: string): Promise<void>;
}

export interface CacheWriter {
  append(bytes: Uint8Array): Promise<void>;
  /** False if the entry was not stored: storage failed, it is larger than the quota, or a newer one is there. */
  commit(record: CacheRecord): Promise<boolean>;
  /** Does nothing after `commit`. */
  abort(): Promise<void>;
}

const QUOTAS_MIB = { crl: 64, ocsp: 1, issuer: 1, revocation: 1 };
/** Each new certificate of a server has a key of its own here, so nothing replaces the old one's entry. */
const MAX_OCSP_AGE_MS = 90 * DAY;
/** A lock is held for a few file operations, and a verdict must not wait long for one. */
const LOCK_WAIT_MS = 20_000;

function isOlder(a: CacheRecord, b: CacheRecord): boolean {
  const ahead = a.sequence && b.sequence ? BigInt(`0x${a.sequence}`) - BigInt(`0x${b.sequence}`) : 0;
  return ahead ? ahead < 0 : a.issued < b.issued;
}

/** Touches no storage until it is used. */
export function openCache(
  platform: CachePlatform,
  kind: ShelfKind,
  { maxBytes = QUOTAS_MIB[kind] * 1024 * 1024 }: { readonly maxBytes?: number } = {},
): Cache {
  const { files } = platform;
  const shelf = openShelf(platform, kind);
  const maxAgeMs = kind === "ocsp" ? MAX_OCSP_AGE_MS : Infinity;

  async function get(key: string): Promise<CacheEntry | undefined> {
    const name = await shelf.find(shelf.slotOf(key)).catch(asMiss);
    const entry = name ? await openEntry(files, shelf.pathOf(name)) : undefined;
    if (entry?.key === key) return entry;
    await entry?.close();
    return undefined;
  }

  async function begin(key: string): Promise<CacheWriter> {
    const slot = shelf.slotOf(key);
    const makeRoom = (justWritten: string | undefined): Promise<void> =>
      tidy(platform, shelf, { maxBytes, maxAgeMs }, slot, justWritten).catch(asMiss);
    /** Both are unset once the writer has failed or finished. */
    let name: string | undefined;
    let file: OpenFile | undefined;
    let end = HEADER_BYTES;

    const abort = async (): Promise<void> => {
      const [closing, unwanted] = [file, name];
      file = name = undefined;
      await closing?.close().catch(asMiss);
      await shelf.discard(unwanted).catch(asMiss);
    };
    const fail = async (error: unknown): Promise<false> => {
      asMiss(error);
      await abort();
      return false;
    };
    const append = async (bytes: Uint8Array): Promise<void> => {
      const position = end;
      end += bytes.length;
      await (end > maxBytes ? abort() : file?.write(position, bytes).catch(fail));
    };

    async function store(record: CacheRecord): Promise<boolean> {
      const encoded = record.summary.length < MAX_RECORD_BYTES && encodeRecord(key, record);
      if (!encoded || encoded.length > MAX_RECORD_BYTES) return false;
      const header = encodeHeader(end - HEADER_BYTES, encoded);
      await append(encoded);
      if (!file) return false;
      await file.write(0, header);
      await file.sync();
      await file.close();
      const replaceIfNewer = async (): Promise<boolean> => {
        const current = await get(key);
        await current?.close();
        // The file is gone if another process cleared the cache meanwhile.
        if ((current && isOlder(record, current)) || !(await files.stat(shelf.pathOf(name!)))) return false;
        await shelf.put(slot, name!);
        file = name = undefined;
        return true;
      };
      return withFileLock(platform, shelf.pathOf(digestOf(key)), replaceIfNewer, { timeoutMs: LOCK_WAIT_MS });
    }

    const writer: CacheWriter = {
      append,
      abort,
      async commit(record) {
        const stored = await store(record).catch(fail);
        await (stored ? makeRoom(await shelf.find(slot).catch(asMiss)) : abort());
        return stored;
      },
    };
    // A caller that stores nothing needs no room, and what is there is other callers'.
    if (maxBytes === 0) return writer;
    try {
      // What is cached is believed, so other users must not be able to write here.
      await createFolders(files, shelf.folder, { mode: 0o700 });
      name = newGuid();
      file = await files.open(shelf.pathOf(name), "create-new");
    } catch (error) {
      await fail(error);
    }
    // Even after a failure: what fills the disk may be this cache's own strays.
    await makeRoom(name);
    return writer;
  }

  return {
    get,
    begin,
    async remove(key) {
      const slot = shelf.slotOf(key);
      await shelf.discard(await shelf.find(slot).catch(asMiss), slot).catch(asMiss);
    },
  };
}
