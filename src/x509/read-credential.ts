import { LichenError } from "../base/errors.ts";
import type { SecretPlatform } from "../crypto/hashes/hashes.ts";
import { type ReadKeyOptions, readPrivateKey } from "../crypto/keys/key-files.ts";
import { createCredential } from "./chain.ts";
import type { Credential } from "./credential.ts";
import { isPkcs12, readPkcs12 } from "./pkcs12/read.ts";
import { readCertificates } from "./read.ts";

export interface ReadCredentialOptions extends ReadKeyOptions {
  /** The key's file, where it is not with the certificates. */
  readonly key?: Uint8Array | string;
}

/** Reads a PFX file's first identity, or certificates in any order with their key. It goes by content. */
export async function readCredential(
  platform: SecretPlatform,
  input: Uint8Array | string,
  options: ReadCredentialOptions = {},
): Promise<Credential> {
  const pfx = isPkcs12(input) ? await readPkcs12(platform, input, options) : undefined;
  if (pfx && options.key === undefined) {
    if (pfx.credentials[0]) return pfx.credentials[0];
    const missing = pfx.keys.length > 0 ? "certificate for its key" : "private key";
    throw new LichenError("malformed", `The PFX file holds no ${missing}.`, { details: { missing } });
  }
  const certificates = pfx?.certificates ?? readCertificates(input);
  return createCredential(await readPrivateKey(platform, options.key ?? input, options), certificates);
}
