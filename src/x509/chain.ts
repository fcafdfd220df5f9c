// Putting a key and loose certificates together.
import { equalBytes } from "../base/bytes.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { samePublicKey } from "../crypto/signatures/encoding.ts";
import type { PrivateKey } from "../crypto/keys/private-key.ts";
import { type Certificate, nameOf } from "./certificate.ts";
import type { Credential } from "./credential.ts";

const MAX_CHAIN_LENGTH = 32;

export function isKeyOf(certificate: Certificate, key: PrivateKey): boolean {
  try {
    const { publicKey } = certificate;
    // Bouncy Castle spells curves out. No validator accepts that, but the point still shows whose key it is.
    if (publicKey.type === "unknown") return equalBytes(publicKey.bytes, key.publicKey.bytes);
    return samePublicKey(publicKey, key.publicKey);
  } catch (error) {
    if (isLichenError(error, "malformed")) return false;
    throw error;
  }
}

/** By names and key identifiers. No signature is checked: that is the validator's work. */
export function seemsIssuedBy(child: Certificate, issuer: Certificate): boolean {
  const [wanted, own] = [child.profile.authorityKeyId, issuer.profile.subjectKeyId];
  return child.issuer.equals(issuer.subject) && (!wanted || !own || equalBytes(wanted, own));
}

export function seemsSelfSigned(certificate: Certificate): boolean {
  return seemsIssuedBy(certificate, certificate);
}

const lastToExpireFirst = (certificates: readonly Certificate[]): Certificate[] =>
  [...certificates].sort((a, b) => b.notAfter.getTime() - a.notAfter.getTime());

/** `leaf`, and as many of its issuers as `others` holds, in order. */
export function orderChain(leaf: Certificate, others: readonly Certificate[]): Certificate[] {
  const candidates = lastToExpireFirst(others);
  const chain = [leaf];
  for (let top = leaf; !seemsSelfSigned(top) && chain.length < MAX_CHAIN_LENGTH;) {
    const next = candidates.find((other) => seemsIssuedBy(top, other) && !chain.some((seen) => seen.equals(other)));
    if (!next) break;
    chain.push((top = next));
  }
  return chain;
}

/** Undefined if the key belongs to none of them. Of several, it takes the one that lasts longest. */
export function matchCredential(key: PrivateKey, certificates: readonly Certificate[]): Credential | undefined {
  const leaf = lastToExpireFirst(certificates).find((certificate) => isKeyOf(certificate, key));
  return leaf && { chain: orderChain(leaf, certificates), key };
}

/** Finds the key's certificate among `certificates`, and puts its issuers in order after it. */
export function createCredential(key: PrivateKey, certificates: readonly Certificate[]): Credential {
  const credential = matchCredential(key, certificates);
  if (credential) return credential;
  const which = certificates.length === 1 ? nameOf(certificates[0]!) : "any of the certificates";
  throw new LichenError("invalid-argument", `The private key does not belong to ${which}.`);
}

/** The credential's own certificate. It throws unless the key belongs to it. */
export function leafOf({ chain: [leaf], key }: Credential): Certificate {
  if (!leaf) throw new LichenError("invalid-argument", "The credential has no certificate.");
  return createCredential(key, [leaf]).chain[0]!;
}
