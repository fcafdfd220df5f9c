// The flags that give a command an identity.
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { type ReadKeyOptions, readPrivateKey } from "../crypto/keys/key-files.ts";
import type { PrivateKey } from "../crypto/keys/private-key.ts";
import { weakEncryption } from "../crypto/legacy/weak-encryption.ts";
import { recoverReplaced } from "../files/replace.ts";
import type { Platform } from "../hal/platform.ts";
import type { Certificate } from "../x509/certificate.ts";
import { createCredential } from "../x509/chain.ts";
import type { Credential } from "../x509/credential.ts";
import { isPkcs12, readPkcs12 } from "../x509/pkcs12/read.ts";
import { readCredential as parseCredential } from "../x509/read-credential.ts";
import { readCertificates } from "../x509/read.ts";
import { STORE_NAMES, type StoreName } from "../x509/store/entries.ts";
import { bestEntriesCalled, credentialFromStore } from "../x509/store/find.ts";
import { ed448 } from "./ed448.ts";
import { type Flags, type FlagValues, usageError } from "./flags.ts";
import { givenPassword, inputError, PASSWORD_FLAGS, printMessage, readInput, requirePassword } from "./io.ts";

export type PasswordFlags = FlagValues<typeof PASSWORD_FLAGS>;

export const CREDENTIAL_FLAGS = {
  cert: { value: "FILE", help: "Your certificate: a PFX, PEM or DER file, or cert:/my/NAME from the store." },
  key: { value: "FILE", help: "Its private key, if that is in a file of its own." },
  ...PASSWORD_FLAGS,
} as const satisfies Flags;

const STORE_REFERENCE = /^cert:[/\\](?:(?:(?:current)?user|(?:local)?machine)[/\\])?(\w+)(?:[/\\](.*))?$/is;

/** Undefined for a file's path. A device has one set of stores, so Windows' locations all mean it. The name may be "". */
export function parseStoreReference(text: string): { store: StoreName; name: string } | undefined {
  if (!/^cert:/i.test(text)) return undefined;
  const [, word, name = ""] = STORE_REFERENCE.exec(text) ?? [];
  const store = STORE_NAMES.find((known) => known === word?.toLowerCase());
  if (store) return { store, name };
  throw usageError(`A store reference looks like cert:/my/NAME. The stores are ${STORE_NAMES.join(", ")}.`);
}

/** Opening an old file weakens nothing that was not weak already, so the commands need no flag for it. */
export async function keyOptionsFor(platform: Platform, path: string, flags: PasswordFlags): Promise<ReadKeyOptions> {
  const password = (await givenPassword(platform, flags)) ?? (() => requirePassword(platform, flags, `"${path}"`));
  return { password, allow: [weakEncryption, ed448] };
}

/** A key file, or the first key of a PFX. */
export async function readKeyFile(platform: Platform, path: string, flags: PasswordFlags): Promise<PrivateKey> {
  const options = await keyOptionsFor(platform, path, flags);
  return readInput(platform, path, async (bytes) => {
    if (!isPkcs12(bytes)) return readPrivateKey(platform, bytes, options);
    const [key] = (await readPkcs12(platform, bytes, options)).keys;
    if (!key) throw new LichenError("malformed", "The PFX file holds no private key.");
    return key;
  });
}

/** The certificates of a file of any kind, PFX included, or the one that a store reference means. */
export async function readAnyCertificates(
  platform: Platform,
  source: string,
  flags: PasswordFlags,
): Promise<readonly Certificate[]> {
  const reference = parseStoreReference(source);
  if (reference) {
    const [entry] = await bestEntriesCalled(platform, reference.store, reference.name).catch(blame(source));
    return [entry!.certificate];
  }
  const onUnusable = ({ message }: LichenError): void =>
    void printMessage(platform, `${source}: An entry is left out. ${message}`);
  return readInput(platform, source, async (bytes) => {
    if (!isPkcs12(bytes)) return readCertificates(bytes, { onUnusable });
    return (await readPkcs12(platform, bytes, await keyOptionsFor(platform, source, flags))).certificates;
  });
}

function blame(source: string): (error: unknown) => never {
  return (error) => {
    throw inputError(source, error);
  };
}

/** Reads what `--cert` and `--key` name. The key is checked against the leaf, and the chain is in order. */
export async function readCredential(
  platform: Platform,
  { cert, key }: { readonly cert: string | undefined; readonly key?: string },
  flags: PasswordFlags,
): Promise<Credential> {
  if (cert === undefined) throw usageError("--cert FILE is required.");
  // A power cut may have caught a renewal between removing a file and giving the new one its name.
  for (const path of [cert, key]) if (path) await recoverReplaced(platform.files, path).catch(ignoreError);
  if (key !== undefined) {
    const certificates = await readAnyCertificates(platform, cert, flags);
    return readKeyFile(platform, key, flags)
      .then((read) => createCredential(read, certificates))
      .catch(blame(key));
  }
  const reference = parseStoreReference(cert);
  if (reference && reference.store !== "my") throw usageError('Only the store "my" holds private keys.');
  if (reference) return credentialFromStore(platform, reference.name).catch(blame(cert));
  const options = await keyOptionsFor(platform, cert, flags);
  return readInput(platform, cert, (bytes) =>
    parseCredential(platform, bytes, options).catch((error: unknown) => {
      if (!isLichenError(error, "malformed") || error.details.missing !== "private key") throw error;
      const advice = "Name the key's file as well, with an option such as --key or --ca-key.";
      throw new LichenError("malformed", `It holds no private key. ${advice}`, { cause: error });
    }),
  );
}
