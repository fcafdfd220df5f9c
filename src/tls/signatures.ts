// Choosing, making and checking the signatures of a handshake (RFC 8446 §4.2.3, RFC 5246 §4.7).
import { concatBytes, NO_BYTES } from "../base/bytes.ts";
import type { Reader } from "../base/reader.ts";
import type { PrivateKey } from "../crypto/keys/private-key.ts";
import type { PublicKey } from "../crypto/keys/public-key.ts";
import { keySuits, type SignatureAlgorithm, type Signed, verifySignature } from "../crypto/signatures/signature.ts";
import type { Credential } from "../x509/credential.ts";
import { allowsKeyUsage } from "../x509/profile.ts";
import { fatal, illegal, withPeerValue } from "./alerts.ts";
import type { SignatureScheme, Version } from "./algorithms.ts";
import type { Handshake } from "./handshake.ts";
import { hexId, TLS12, TLS13, uint, vector } from "./wire.ts";

export interface Signer {
  readonly key: PrivateKey;
  readonly algorithm: SignatureAlgorithm;
  /** Absent before TLS 1.2. */
  readonly id?: number;
}

export interface PeerSignature {
  readonly id?: number;
  readonly signature: Uint8Array;
}

function schemesFor({ policy }: Handshake, { wire }: Version, key: PublicKey): SignatureScheme[] {
  return policy.schemes.filter((scheme) => scheme.suits(key, wire === TLS13) && keySuits(key, scheme.algorithm));
}

/** Undefined if the key may not sign (RFC 8446 §4.4.2.2, RFC 5246 §7.4.2, §7.4.6), or not as the peer accepts. */
export function chooseSigner(
  handshake: Handshake,
  version: Version,
  { chain, key }: Credential,
  accepted: readonly number[],
): Signer | undefined {
  if (!chain[0] || !allowsKeyUsage(chain[0].profile, "digitalSignature")) return undefined;
  if (version.wire < TLS12) {
    const algorithm = version.derivation?.impliedSignature?.(key.publicKey);
    return algorithm && { key, algorithm };
  }
  const scheme = schemesFor(handshake, version, key.publicKey).find(({ id }) => accepted.includes(id));
  return scheme && { key, algorithm: scheme.algorithm, id: scheme.id };
}

export async function encodeSignature(
  { platform, policy }: Handshake,
  { key, algorithm, id }: Signer,
  signed: Signed,
): Promise<Uint8Array> {
  const signature = await key.sign(platform, { ...signed, algorithm, allow: policy.allow });
  return concatBytes(id === undefined ? NO_BYTES : uint(2, id), vector(2, signature));
}

export function readSignature(reader: Reader, { wire }: Version): PeerSignature {
  return { id: wire >= TLS12 ? reader.uint(2) : undefined, signature: reader.prefixed(2) };
}

export async function checkSignature(
  handshake: Handshake,
  version: Version,
  key: PublicKey,
  { id, signature }: PeerSignature,
  signed: Signed,
): Promise<void> {
  const { platform, policy } = handshake;
  const algorithm =
    id === undefined
      ? version.derivation?.impliedSignature?.(key)
      : schemesFor(handshake, version, key).find((scheme) => scheme.id === id)?.algorithm;
  if (!algorithm)
    throw illegal(`The peer signed with the scheme ${hexId(id ?? 0)}, which was not offered for its kind of key.`);
  if (
    await withPeerValue(() => verifySignature(platform, { ...signed, key, algorithm, signature, allow: policy.allow }))
  )
    return;
  throw fatal("decrypt_error", "The peer's signature does not match its certificate.", "authentication-failed");
}
