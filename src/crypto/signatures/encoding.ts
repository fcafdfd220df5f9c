// Writes what public-key.ts and signature-algorithm.ts read. A validator needs none of it.
import * as der from "../../asn1/der-writer.ts";
import { bigIntToBytes, concatBytes, equalBytes } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { type Allowances, allowedHash } from "../allowance.ts";
import type { Curve } from "../math/curves.ts";
import type { HashAlgorithm } from "../hashes/hashes.ts";
import * as oids from "../oids.ts";
import * as keys from "../keys/public-key.ts";
import { SIGNATURE_OIDS, type SignatureAlgorithm } from "./signature-algorithm.ts";

/** Without parameters, as RFC 5754 §2 asks. */
export function encodeHashAlgorithm(hash: HashAlgorithm): Uint8Array {
  return der.sequence(der.oid(hash.oid));
}

/** The two fields with which the parameters of both PSS and OAEP begin. SHA-1 is the default, which DER leaves out. */
export function encodePaddingHashes(hash: HashAlgorithm, maskHash: HashAlgorithm): der.Field[] {
  // Here RFC 4055 §2.1 does want the NULL.
  const identifier = ({ oid }: HashAlgorithm): Uint8Array => der.sequence(der.oid(oid), der.nullValue());
  return [
    hash.name !== "sha1" && der.explicit(0, identifier(hash)),
    maskHash.name !== "sha1" && der.explicit(1, der.sequence(der.oid(oids.MGF1), identifier(maskHash))),
  ];
}

/** The AlgorithmIdentifier. `allow` matters only for RSA-PSS with a weak hash. */
export function encodeSignatureAlgorithm(algorithm: SignatureAlgorithm, allow?: Allowances): Uint8Array {
  const { scheme, hash = "", maskHash = hash } = algorithm;
  if (scheme === "rsa-pss") {
    const { saltLength = allowedHash(hash, allow).size } = algorithm;
    const hashes = encodePaddingHashes(allowedHash(hash, allow), allowedHash(maskHash, allow));
    const salt = saltLength !== 20 && der.explicit(2, der.unsigned(saltLength));
    return der.sequence(der.oid(oids.RSA_PSS), der.sequence(...hashes, salt));
  }
  const entry = Object.entries(SIGNATURE_OIDS).find(([, known]) => known[0] === scheme && known[1] === algorithm.hash);
  if (!entry) throw new LichenError("unsupported", `The signature algorithm ${algorithm.name} has no identifier.`);
  return der.sequence(der.oid(entry[0]), scheme === "rsa-pkcs1" && der.nullValue());
}

/** An ECDSA or DSA signature. */
export function encodeSignaturePair(r: bigint, s: bigint): Uint8Array {
  return der.sequence(der.unsigned(r), der.unsigned(s));
}

/** Each key below is read back from its encoding, so it passes the same checks as one from a certificate. */
function publicKeyOf(identifier: Uint8Array, bytes: Uint8Array): keys.PublicKey {
  return keys.parsePublicKey(der.sequence(identifier, der.bitString(bytes)));
}

/** Pass `identifier` only for a key that is restricted to PSS. */
export function rsaPublicKey(
  n: bigint,
  e: bigint,
  identifier = der.sequence(der.oid(oids.RSA), der.nullValue()),
): keys.RsaPublicKey {
  return publicKeyOf(identifier, der.sequence(der.unsigned(n), der.unsigned(e))) as keys.RsaPublicKey;
}

export function ecPublicKey(curve: Curve, point: Uint8Array): keys.EcPublicKey {
  return publicKeyOf(der.sequence(der.oid(oids.EC), der.oid(curve.oid)), point) as keys.EcPublicKey;
}

export function curve25519PublicKey(type: "ed25519" | "x25519", bytes: Uint8Array): keys.Curve25519PublicKey {
  const oid = type === "ed25519" ? oids.ED25519 : oids.X25519;
  return publicKeyOf(der.sequence(der.oid(oid)), bytes) as keys.Curve25519PublicKey;
}

export function dsaPublicKey({ p, q, g }: keys.DsaParameters, y: bigint): keys.DsaPublicKey {
  const parameters = der.sequence(der.unsigned(p), der.unsigned(q), der.unsigned(g));
  return publicKeyOf(der.sequence(der.oid(oids.DSA), parameters), der.unsigned(y)) as keys.DsaPublicKey;
}

export function uncompressedPoint({ curve, x, y }: keys.EcPublicKey): Uint8Array {
  return concatBytes(Uint8Array.of(4), bigIntToBytes(x, curve.size), bigIntToBytes(y, curve.size));
}

/** Whether two keys are one, however each is encoded. It finds the certificate of a private key. */
export function samePublicKey(a: keys.PublicKey, b: keys.PublicKey): boolean {
  if (a.type === "ec" && b.type === "ec") return a.curve === b.curve && a.x === b.x && a.y === b.y;
  return a.type === b.type && equalBytes(a.bytes, b.bytes);
}
