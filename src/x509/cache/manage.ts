// Looking after the caches. Unlike a validation, these do report trouble with storage.
import { openEntry } from "./entry.ts";
import { type CacheKind, type CachePlatform, openShelf } from "./shelf.ts";

export interface CacheItem {
  readonly kind: CacheKind;
  readonly key: string;
  readonly issued: Date;
  readonly expires: Date;
  readonly expired: boolean;
  /** A CRL number, in hex. */
  readonly sequence?: string;
  /** Bytes of storage. */
  readonly size: number;
}

const KINDS: readonly CacheKind[] = ["crl", "ocsp", "issuer"];
/** The latest time that a `Date` holds. */
const END_OF_TIME = 8.64e15;

/** The entries that can be read, by kind and then by key. */
export async function listCache(platform: CachePlatform): Promise<CacheItem[]> {
  const items: CacheItem[] = [];
  for (const kind of KINDS) {
    const shelf = openShelf(platform, kind);
    for (const { name, slot, size } of (await shelf.survey()).present) {
      const entry = slot === undefined ? undefined : await openEntry(platform.files, shelf.pathOf(name));
      if (!entry) continue;
      await entry.close();
      const { key, sequence } = entry;
      const [issued, expires] = [new Date(entry.issued), new Date(Math.min(entry.expires, END_OF_TIME))];
      items.push({ kind, key, issued, expires, expired: entry.expires <= platform.clock.now(), sequence, size });
    }
  }
  return items.sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || (a.key < b.key ? -1 : 1));
}

/**
 * Empties every cache. Returns how many entries went, and how many bytes, unfinished files included. The revocations
 * that the device has seen stay, unless `revocations` is true.
 */
export async function clearCache(
  platform: CachePlatform,
  { revocations = false }: { readonly revocations?: boolean } = {},
): Promise<{ entries: number; bytes: number }> {
  const removed = { entries: 0, bytes: 0 };
  for (const kind of revocations ? [...KINDS, "revocation" as const] : KINDS) {
    const shelf = openShelf(platform, kind);
    const { present, dangling } = await shelf.survey();
    for (const slot of dangling) await shelf.discard(undefined, slot);
    for (const { name, slot, size } of present) {
      await shelf.discard(name, slot);
      if (slot !== undefined) removed.entries++;
      removed.bytes += size;
    }
  }
  return removed;
}
