// Keys and certificates as PEM text. It is never under a password, so the code for passwords stays out of a bundle.
import { readPem, writePem } from "../asn1/pem.ts";
import { LichenError } from "../base/errors.ts";
import type { SecretPlatform } from "../crypto/hashes/hashes.ts";
import { createPrivateKey } from "../crypto/keys/key-pair.ts";
import { parsePkcs8 } from "../crypto/keys/key-reader.ts";
import { encodePkcs8 } from "../crypto/keys/key-writer.ts";
import { type PrivateKey, secretOf } from "../crypto/keys/private-key.ts";
import { createCredential } from "../x509/chain.ts";
import type { Credential } from "../x509/credential.ts";
import { readCertificates } from "../x509/read.ts";

const LABEL = "PRIVATE KEY";

export function keyToPem(key: PrivateKey): string {
  return writePem(LABEL, encodePkcs8(secretOf(key), key.publicKey));
}

export async function keyFromPem(platform: SecretPlatform, pem: Uint8Array | string): Promise<PrivateKey> {
  const block = readPem(pem).find(({ label }) => label === LABEL);
  if (!block) throw new LichenError("malformed", "No private key was found.");
  return createPrivateKey(platform, parsePkcs8(block.decode()));
}

export async function credentialFromPem(platform: SecretPlatform, chain: string, key: string): Promise<Credential> {
  return createCredential(await keyFromPem(platform, key), readCertificates(chain));
}
