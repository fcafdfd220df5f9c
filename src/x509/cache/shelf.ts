// Which file holds which key. With a registry, a value named after the key names a GUID file. Without one, the file is
// named after the key's checksum. Two keys can share a place either way, so each entry states its own key.
import { encodeUtf8 } from "../../base/text.ts";
import { removeIfPresent } from "../../files/operations.ts";
import { joinPath } from "../../files/paths.ts";
import { uniqueDigits } from "../../files/temporary.ts";
import type { FolderEntry } from "../../hal/file-system.ts";
import type { Platform } from "../../hal/platform.ts";
import { checksum } from "./checksum.ts";
import { asMiss } from "./entry.ts";

export type CacheKind = "crl" | "ocsp" | "issuer";
/** Revocations are stored like a cache, but clearing the caches does not forget them. */
export type ShelfKind = CacheKind | "revocation";
export type CachePlatform = Pick<Platform, "files" | "stateFolder" | "clock" | "random" | "registry">;

export interface ShelvedFile extends FolderEntry {
  /** Absent for a stray: a lock, a file being written, or what a crash left behind. */
  readonly slot: string | undefined;
}

export interface Shelf {
  readonly folder: string;
  pathOf(name: string): string;
  /** The place for a key: the name of a registry value, or of a file. */
  slotOf(key: string): string;
  /** The name of the file in a slot. It may not exist. */
  find(slot: string): Promise<string | undefined>;
  /** Puts a finished file in a slot, in place of what was there. */
  put(slot: string, name: string): Promise<void>;
  /** Removes a file, and empties the slot if one is given. */
  discard(name: string | undefined, slot?: string): Promise<void>;
  /** The cache's own files, and the slots whose file is gone. */
  survey(): Promise<{ present: ShelvedFile[]; dangling: string[] }>;
}

const NAMES = { crl: "CrlCache", ocsp: "OcspCache", issuer: "IssuerCache", revocation: "Revocations" };
const GUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
/** Windows CE allows the name of a value 255 characters. */
const MAX_VALUE_NAME = 255;

export function digestOf(text: string): string {
  return checksum(encodeUtf8(text)).toString(16).padStart(8, "0");
}

/** RFC 9562 §5.4. */
export function newGuid(): string {
  return uniqueDigits(30).replace(/(.{8})(.{4})(.{3})(.{3})/, "$1-$2-4$3-8$4-");
}

export function openShelf({ files, stateFolder, registry }: CachePlatform, kind: ShelfKind): Shelf {
  const folder = joinPath(files, stateFolder, NAMES[kind]);
  const index = `HKEY_CURRENT_USER\\SOFTWARE\\Lichen\\${NAMES[kind]}`;
  const pathOf = (name: string): string => joinPath(files, folder, name);

  const find = async (slot: string): Promise<string | undefined> => {
    if (!registry) return slot;
    // A damaged index must not lead to some other file, which would then be removed.
    const name = await registry.get(index, slot);
    return name && GUID.test(name) ? name.toLowerCase() : undefined;
  };

  const discard = async (name: string | undefined, slot?: string): Promise<void> => {
    if (slot !== undefined) await registry?.remove(index, slot);
    if (name) await removeIfPresent(files, pathOf(name));
  };

  return {
    folder,
    pathOf,
    find,
    discard,

    slotOf(key) {
      if (!registry) return `${digestOf(key)}.entry`;
      return key.length <= MAX_VALUE_NAME ? key : `${key.slice(0, MAX_VALUE_NAME - 9)}#${digestOf(key)}`;
    },

    async put(slot, name) {
      const old = await find(slot);
      if (registry) {
        await registry.set(index, slot, name);
        // A reader may hold the old file open. It is then a stray, and goes later.
        await discard(old).catch(asMiss);
      } else {
        if (!files.traits.renameReplaces) await discard(old);
        await files.rename(pathOf(name), pathOf(slot));
      }
    },

    async survey() {
      const dangling = new Set(await registry?.names(index));
      const slots = new Map<string | undefined, string>();
      for (const slot of dangling) slots.set(await find(slot), slot);
      const present: ShelvedFile[] = [];
      for await (const file of (await files.stat(folder)) ? files.list(folder) : []) {
        const name = file.name.toLowerCase();
        if (!GUID.test(name) && !/^[\da-f]{8}\.(?:entry|lock)$/.test(name)) continue;
        const slot = !registry && name.endsWith("entry") ? name : slots.get(name);
        if (slot !== undefined) dangling.delete(slot);
        present.push({ ...file, slot });
      }
      return { present, dangling: [...dangling] };
    },
  };
}
