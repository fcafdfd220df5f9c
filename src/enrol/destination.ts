// Where an identity lives: in the store, in one file, or in two. After any write, its key and certificate belong together.
import { isLichenError, LichenError } from "../base/errors.ts";
import { encodeLatin1, quote } from "../base/text.ts";
import { parentPath } from "../files/paths.ts";
import { readReplaced, replaceFile } from "../files/replace.ts";
import type { Certificate } from "../x509/certificate.ts";
import { matchCredential } from "../x509/chain.ts";
import type { Credential } from "../x509/credential.ts";
import { encodeCertificates } from "../x509/issuing/certificate.ts";
import { readCertificates } from "../x509/read.ts";
import { addToStore, removeFromStore } from "../x509/store/change.ts";
import { openEntry } from "../x509/store/credentials.ts";
import { readEntry, storedCertificates } from "../x509/store/entries.ts";
import { keyFromPem, keyToPem } from "./encoding.ts";
import type { EnrolPlatform } from "./protocol.ts";

export interface EnrolDestination {
  /** `cert:/my/NAME`, or the path of a PEM file. */
  readonly out: string;
  /** The path of the key's own file. Without it, the key goes with the certificate. */
  readonly keyOut?: string;
}

const OWNER_ONLY = { mode: 0o600 };

/** Undefined for a file. */
export function nameInStore(out: string): string | undefined {
  return /^cert:[/\\](?:(?:(?:current)?user|(?:local)?machine)[/\\])?my[/\\](.+)$/is.exec(out)?.[1];
}

/** Finds a mistake before a token is spent on it. */
export async function checkDestination(
  { files }: EnrolPlatform,
  { out, keyOut }: EnrolDestination,
  mayReplace: boolean,
): Promise<void> {
  const refusal = (message: string): LichenError => new LichenError("invalid-argument", message);
  if (/^cert:/i.test(out)) {
    if (nameInStore(out) === undefined) throw refusal("An identity goes to cert:/my/NAME, and to no other store.");
    if (keyOut !== undefined) throw refusal("The store keeps the key with its certificate, so give no file for it.");
    return;
  }
  if (out === keyOut) throw refusal("To keep the key with its certificate, give no file for it.");
  if (/\.(pfx|p12|der)$/i.test(out)) throw refusal(`An enrolled identity is written as PEM, and not as ${quote(out)}.`);
  for (const path of keyOut === undefined ? [out] : [out, keyOut]) {
    const [folder, old] = [await files.stat(parentPath(files, path)), await files.stat(path)];
    if (folder?.kind !== "folder") throw new LichenError("not-found", `The folder of ${quote(path)} does not exist.`);
    if (old && (!mayReplace || old.kind !== "file"))
      throw new LichenError("already-exists", `${quote(path)} exists already. To replace a file, add --force.`);
  }
}

/** Undefined if it is gone or damaged. `leaf` is the certificate that was put there. */
export async function loadIdentity(
  platform: EnrolPlatform,
  { out, keyOut = out }: EnrolDestination,
  leaf?: Certificate,
): Promise<Credential | undefined> {
  try {
    if (nameInStore(out) !== undefined) {
      const entry = leaf && (await readEntry(platform, "my", leaf.sha256));
      return entry && (await openEntry(platform, entry, await storedCertificates(platform, "ca")));
    }
    const [chain, key] = [await readReplaced(platform.files, out), await readReplaced(platform.files, keyOut)];
    return chain && key && matchCredential(await keyFromPem(platform, key), readCertificates(chain));
  } catch (error) {
    if (isLichenError(error, "malformed")) return undefined;
    throw error;
  }
}

/** It may be cut off at any point, and run again. `earlier` is the certificate that it replaces. */
export async function installIdentity(
  platform: EnrolPlatform,
  destination: EnrolDestination,
  identity: Credential,
  earlier?: Certificate,
): Promise<void> {
  const { out, keyOut } = destination;
  const name = nameInStore(out);
  if (name !== undefined) {
    await addToStore(platform, "my", identity, { name });
    if (earlier && !identity.chain[0]?.equals(earlier)) await removeFromStore(platform, "my", earlier);
    return;
  }
  const [chain, key] = [encodeCertificates(identity.chain), keyToPem(identity.key)];
  if (keyOut === undefined) return replaceFile(platform, out, encodeLatin1(chain + key), OWNER_ONLY);
  // Two files cannot change in one step. So while the key changes, the other file has a certificate for either.
  const old = await loadIdentity(platform, destination);
  await replaceFile(platform, out, encodeLatin1(encodeCertificates(old?.chain ?? []) + chain));
  await replaceFile(platform, keyOut, encodeLatin1(key), OWNER_ONLY);
  if (old) await replaceFile(platform, out, encodeLatin1(chain));
}
