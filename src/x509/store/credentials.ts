// Identities from the `my` store.
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { createPrivateKey } from "../../crypto/keys/key-pair.ts";
import { parsePkcs8 } from "../../crypto/keys/key-reader.ts";
import { ignoreStorageTrouble } from "../../files/errors.ts";
import type { Platform } from "../../hal/platform.ts";
import { type Certificate, nameOf } from "../certificate.ts";
import { isKeyOf, orderChain } from "../chain.ts";
import type { Credential } from "../credential.ts";
import { earliestTime } from "../earliest-time.ts";
import type { Name } from "../name.ts";
import { type Entry, readEntries, type StoreReadingPlatform, storedCertificates } from "./entries.ts";
import { unseal } from "./sealing.ts";

export type StorePlatform = StoreReadingPlatform & SecretPlatform & Pick<Platform, "storeSecret">;

export interface StoredCredentialsOptions {
  /** If any are listed, one of them must have issued a certificate of the chain. */
  readonly issuers?: readonly Name[];
  /** Those outside their dates too, as decrypting old data needs. */
  readonly anyDate?: boolean;
}

export function isValidAt({ notBefore, notAfter }: Certificate, time: number): boolean {
  return time >= notBefore.getTime() && time < notAfter.getTime() + SECOND;
}

export function newestFirst(a: Pick<Entry, "certificate">, b: Pick<Entry, "certificate">): number {
  return b.certificate.notBefore.getTime() - a.certificate.notBefore.getTime();
}

/** For an entry that has a key. */
export async function openEntry(
  platform: StorePlatform,
  entry: Entry,
  issuers: readonly Certificate[],
): Promise<Credential> {
  const { certificate } = entry;
  const what = `The stored key of ${nameOf(certificate)}`;
  const key = await createPrivateKey(platform, parsePkcs8(await unseal(platform, entry.key, certificate.sha256, what)));
  if (isKeyOf(certificate, key)) return { chain: orderChain(certificate, issuers), key };
  throw new LichenError("malformed", `${what} is damaged. Add it again.`);
}

/**
 * The identities in `my` that are valid now, newest first, with their chains from `ca`. A damaged one is left out. To a
 * clock that has been reset all are in the future, so then any that may still be valid is given.
 */
export async function credentialsFromStore(
  platform: StorePlatform,
  { issuers = [], anyDate }: StoredCredentialsOptions = {},
): Promise<Credential[]> {
  const [now, earliest] = [platform.clock.now(), (await earliestTime(platform).catch(ignoreStorageTrouble)) ?? 0];
  const mayBeValid = (certificate: Certificate): boolean =>
    isValidAt(certificate, now) || (now < earliest && earliest <= certificate.notAfter.getTime());
  const entries = (await readEntries(platform, "my", ignoreError))
    .filter(({ certificate, key }) => key.length > 0 && (anyDate || mayBeValid(certificate)))
    .sort(newestFirst);
  const intermediates = entries.length > 0 ? await storedCertificates(platform, "ca") : [];
  const isWanted = ({ issuer }: Certificate): boolean => issuers.some((name) => name.equals(issuer));
  const credentials: Credential[] = [];
  for (const entry of entries) {
    if (issuers.length > 0 && !orderChain(entry.certificate, intermediates).some(isWanted)) continue;
    try {
      credentials.push(await openEntry(platform, entry, intermediates));
    } catch (error) {
      if (!isLichenError(error, "malformed", "unsupported")) throw error;
    }
  }
  return credentials;
}
