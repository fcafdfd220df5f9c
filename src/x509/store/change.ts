import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { NO_BYTES } from "../../base/bytes.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { tooLarge } from "../../base/streams.ts";
import { encodePkcs8 } from "../../crypto/keys/key-writer.ts";
import { secretOf } from "../../crypto/keys/private-key.ts";
import { createFolders, removeIfPresent } from "../../files/operations.ts";
import { parentPath } from "../../files/paths.ts";
import { changeFile, PENDING_SUFFIX, recoverReplaced } from "../../files/replace.ts";
import { sweepFolder } from "../../files/temporary.ts";
import { Certificate, nameOf } from "../certificate.ts";
import { leafOf, seemsSelfSigned } from "../chain.ts";
import type { Credential } from "../credential.ts";
import { PURPOSES } from "../options.ts";
import { isRejectedFor, isTrustedFor } from "../trust-settings.ts";
import type { StorePlatform } from "./credentials.ts";
import {
  ENTRY_VERSION,
  MAX_ENTRY_BYTES,
  readEntries,
  readEntry,
  SEALED_ENTRY_VERSION,
  storePath,
  type StoreName,
} from "./entries.ts";
import { checkStoreName } from "./find.ts";
import { isSealed, seal, unseal } from "./sealing.ts";

async function writeEntry(
  platform: StorePlatform,
  store: StoreName,
  certificate: Certificate,
  name?: string,
  key?: Uint8Array,
): Promise<void> {
  const { files } = platform;
  const [folder, path] = [storePath(platform, store), storePath(platform, store, certificate.sha256)];
  /** Undefined if the entry that is there will do. */
  async function encode(): Promise<Uint8Array | undefined> {
    const old = await readEntry(platform, store, certificate.sha256).catch((error: unknown) => {
      if (!isLichenError(error, "malformed")) throw error;
    });
    if (old && name === undefined && key === undefined) return undefined;
    const label = name === undefined ? der.element(tags.UTF8_STRING, old?.name ?? NO_BYTES) : der.string(name);
    const stored = key ?? old?.key ?? NO_BYTES;
    const version = isSealed(stored) ? SEALED_ENTRY_VERSION : ENTRY_VERSION;
    const bytes = der.sequence(der.unsigned(version), certificate.der, label, stored);
    if (bytes.length > MAX_ENTRY_BYTES) throw tooLarge("The certificate", MAX_ENTRY_BYTES);
    return bytes;
  }
  if (!(await encode())) return;

  if (!(await files.stat(folder))) {
    await createFolders(files, storePath(platform));
    await createFolders(files, folder, store === "my" ? { mode: 0o700 } : undefined);
    for (const parent of [storePath(platform), parentPath(files, storePath(platform))])
      await files.syncFolder?.(parent);
  }
  // Another program may be giving the entry its key or its name.
  await changeFile(platform, path, encode, store === "my" ? { mode: 0o600 } : undefined);
}

/**
 * Adds a certificate, or to `my` an identity, whose intermediates go into `ca`. Nothing is trusted unless it is added to
 * `root` itself. Adding again keeps the key and the name that an entry has.
 */
export async function addToStore(
  platform: StorePlatform,
  store: StoreName,
  item: Certificate | Credential,
  { name }: { readonly name?: string } = {},
): Promise<void> {
  checkStoreName(store);
  if (
    store === "root" &&
    item instanceof Certificate &&
    !PURPOSES.every((purpose) => isTrustedFor(item, purpose) && !isRejectedFor(item, purpose))
  ) {
    const message = `${nameOf(item)} is trusted only in part, and the store would trust it for everything. Give its file as roots.`;
    throw new LichenError("unsupported", message);
  }
  if (item instanceof Certificate) return writeEntry(platform, store, item, name);
  if (store !== "my") throw new LichenError("invalid-argument", 'Only the store "my" holds private keys.');
  if (item.key.publicKey.type === "ed448") throw new LichenError("unsupported", "The store cannot hold an Ed448 key.");
  const leaf = leafOf(item);
  const key = await seal(platform, encodePkcs8(secretOf(item.key), item.key.publicKey), leaf.sha256);
  // The chain goes first, so that a power cut never leaves an identity without it.
  for (const issuer of item.chain.slice(1)) if (!seemsSelfSigned(issuer)) await writeEntry(platform, "ca", issuer);
  await writeEntry(platform, store, leaf, name, key);
}

/** Encrypts the keys that were stored before the platform had a `storeSecret`. Returns how many. */
export async function encryptStoredKeys(platform: StorePlatform): Promise<number> {
  if (!platform.storeSecret)
    throw new LichenError("password-required", "Give the store's secret, as by --store-secret.");
  const entries = (await readEntries(platform, "my")).filter(({ key }) => key.length > 0);
  // A store under two secrets could never be read whole.
  for (const { certificate, key } of entries)
    await unseal(platform, key, certificate.sha256, `The stored key of ${nameOf(certificate)}`);
  const plain = entries.filter(({ key }) => !isSealed(key));
  for (const { certificate, key } of plain)
    await writeEntry(platform, "my", certificate, undefined, await seal(platform, key, certificate.sha256));
  return plain.length;
}

/** Removes a certificate with its key. False if it was not there. */
export async function removeFromStore(
  platform: StorePlatform,
  store: StoreName,
  certificate: Certificate,
): Promise<boolean> {
  checkStoreName(store);
  const { files } = platform;
  const path = storePath(platform, store, certificate.sha256);
  await recoverReplaced(files, path);
  if (!(await files.stat(path))) return false;
  await removeIfPresent(files, path + PENDING_SUFFIX);
  await removeIfPresent(files, path);
  // An unfinished file may hold a key.
  await sweepFolder(platform, files, storePath(platform, store));
  await files.syncFolder?.(storePath(platform, store));
  return true;
}
