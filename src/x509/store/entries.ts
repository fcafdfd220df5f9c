// How stores are kept, and all of them that a validator needs.
//
// A store is a folder with one file for each certificate, named by the certificate's SHA-256. So adding and removing are
// single steps that no power cut can split, two programs cannot undo each other's work, and damage shows.
//
//   Entry ::= SEQUENCE { version INTEGER (1), certificate Certificate, name UTF8String, key PrivateKeyInfo OPTIONAL }
//
// In version 2 the key is sealed. Only such an entry has that version, so that older releases still read the others.
import { readSequence } from "../../asn1/der-reader.ts";
import * as tags from "../../asn1/tags.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { readFile } from "../../files/operations.ts";
import { joinPath } from "../../files/paths.ts";
import { PENDING_SUFFIX } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import { Certificate } from "../certificate.ts";

export type StoreReadingPlatform = Pick<Platform, "files" | "stateFolder">;

export const STORE_NAMES = ["my", "root", "ca", "disallowed"] as const;
export type StoreName = (typeof STORE_NAMES)[number];

export const ENTRY_VERSION = 1;
export const SEALED_ENTRY_VERSION = 2;
export const MAX_ENTRY_BYTES = 131_072;

export interface Entry {
  readonly certificate: Certificate;
  /** In UTF-8, and empty if there is none. */
  readonly name: Uint8Array;
  /** In PKCS #8 or sealed, and empty if there is none. */
  readonly key: Uint8Array;
}

export function storePath({ files, stateFolder }: StoreReadingPlatform, ...names: string[]): string {
  return joinPath(files, stateFolder, "stores", ...names);
}

/** Undefined if there is no such file. An interrupted replacement is read where it waits, so reading never writes. */
export async function readEntry(
  platform: StoreReadingPlatform,
  store: StoreName,
  sha256: string,
): Promise<Entry | undefined> {
  const path = storePath(platform, store, sha256);
  // The third try is for a replacement that ends between the first two.
  for (const suffix of ["", PENDING_SUFFIX, ""]) {
    try {
      const fields = readSequence(
        await readFile(platform.files, path + suffix, { maxBytes: MAX_ENTRY_BYTES }),
        "entry",
      );
      if (![ENTRY_VERSION, SEALED_ENTRY_VERSION].includes(fields.smallUnsigned()))
        throw fields.malformed("its version is unknown");
      const certificate = new Certificate(fields.element());
      if (certificate.sha256 !== sha256.toLowerCase()) throw fields.malformed("its hash is wrong");
      return { certificate, name: fields.content(tags.UTF8_STRING), key: fields.rest() };
    } catch (cause) {
      if (isLichenError(cause, "not-found")) continue;
      if (!isLichenError(cause, "malformed", "limit-exceeded")) throw cause;
      const message = `"${path}" in the ${store} store is damaged. Delete it, and add the certificate again.`;
      throw new LichenError("malformed", message, { cause });
    }
  }
  return undefined;
}

/** Every entry, in a fixed order. `onUnusable` hears of each one that cannot be read. Without it, that throws. */
export async function readEntries(
  platform: StoreReadingPlatform,
  store: StoreName,
  onUnusable?: (error: LichenError) => void,
): Promise<Entry[]> {
  const folder = storePath(platform, store);
  const names = new Set<string>();
  const entries: Entry[] = [];
  const report = (error: unknown): undefined => {
    if (!onUnusable || !isLichenError(error) || error.code === "power-cut") throw error;
    onUnusable(error);
  };
  try {
    if (!(await platform.files.stat(folder))) return entries;
    for await (const { name } of platform.files.list(folder)) names.add(name.replace(PENDING_SUFFIX, ""));
  } catch (error) {
    report(error);
  }
  for (const name of [...names].sort()) {
    // Unfinished files start with "~", and a desktop's litter with ".".
    const entry = /^[~.]/.test(name) ? undefined : await readEntry(platform, store, name).catch(report);
    if (entry) entries.push(entry);
  }
  return entries;
}

/** Losing a root or an intermediate only means less trust. Losing a distrusted key would mean more, so that throws. */
export async function storedCertificates(platform: StoreReadingPlatform, store: StoreName): Promise<Certificate[]> {
  const entries = await readEntries(platform, store, store === "disallowed" ? undefined : () => {});
  return entries.map(({ certificate }) => certificate);
}
