import { readSequence } from "../../asn1/der-reader.ts";
import { LichenError } from "../../base/errors.ts";
import { type Allowance, type Allowances, allowedHash, requireAllowance } from "../allowance.ts";
import type { PrivateKey } from "../keys/private-key.ts";
import { verifyEcdsa } from "./ecdsa-verify.ts";
import { verifyEd25519 } from "./ed25519-verify.ts";
import { type CryptoPlatform, digest, type HashAlgorithm, type SecretPlatform } from "../hashes/hashes.ts";
import { describeKey, type DsaPublicKey, type PublicKey, type RsaPublicKey } from "../keys/public-key.ts";
import { matchesPkcs1, matchesPss, type PssParameters, rsaPublic } from "./rsa-verify.ts";
import { isEdwards, type SignatureAlgorithm } from "./signature-algorithm.ts";

export { parseSignatureAlgorithm, type SignatureAlgorithm, signatureAlgorithm } from "./signature-algorithm.ts";

/** What is signed: the message, or for one that was streamed its hash under `signatureHash`. */
export type Signed =
  | { readonly message: Uint8Array; readonly digest?: undefined }
  | { readonly digest: Uint8Array; readonly message?: undefined };

export type VerifyOptions = Signed & {
  readonly key: PublicKey;
  readonly algorithm: SignatureAlgorithm;
  /** For ECDSA and DSA, the DER SEQUENCE of r and s. */
  readonly signature: Uint8Array;
  readonly allow?: Allowances;
};

export interface DsaAllowance extends Allowance {
  /** @internal */
  checkKey(key: DsaPublicKey): void;
  /** @internal */
  verify(key: DsaPublicKey, hashed: Uint8Array, r: bigint, s: bigint): boolean;
  /** @internal */
  sign(platform: SecretPlatform, key: DsaPublicKey, x: bigint, hashed: Uint8Array): Promise<[r: bigint, s: bigint]>;
}

/** Ed448 is not weak. It is passed in `allow` so that only a program that names it holds its code. */
export interface Ed448Allowance extends Allowance {
  /** @internal */
  verify(key: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean;
  /** @internal */
  createKey(platform: SecretPlatform, seed: Uint8Array): Promise<PrivateKey>;
}

export function ed448In(allow: Allowances): Ed448Allowance {
  const found = allow?.find(({ name }) => name === "ed448");
  if (found) return found as Ed448Allowance;
  throw new LichenError("unsupported", "Ed448 needs ed448, from lichen/crypto, in the option allow.");
}

/** Beyond these, checking one signature could stall a device. */
export const MAX_RSA_BITS = 16_384;
const MAX_RSA_EXPONENT = 0xffffffffffffffffn;

export function checkRsaLimits(key: RsaPublicKey): void {
  if (key.bits <= MAX_RSA_BITS && key.e <= MAX_RSA_EXPONENT) return;
  throw new LichenError("unsupported", `An RSA key may have at most ${MAX_RSA_BITS} bits, and its exponent 64.`);
}

/** Throws `weak-algorithm` for a key that is too weak and not allowed, and `unsupported` for one that is too large. */
export function checkKeyStrength(key: PublicKey, allow?: Allowances): void {
  if (key.type === "dsa") requireAllowance<DsaAllowance>(allow, "dsa", "DSA").checkKey(key);
  if (key.type !== "rsa") return;
  checkRsaLimits(key);
  if (key.bits < 1024) throw new LichenError("weak-algorithm", `An RSA key of ${key.bits} bits can be broken.`);
  if (key.bits < 2048) requireAllowance(allow, "rsa1024", `An RSA key of ${key.bits} bits`);
}

/** The hash with which to stream a message. Undefined for Ed25519, which needs the message whole. */
export function signatureHash(algorithm: SignatureAlgorithm, allow?: Allowances): HashAlgorithm | undefined {
  if (algorithm.scheme === "unknown") {
    throw new LichenError("unsupported", `The signature algorithm ${algorithm.name} is not supported.`);
  }
  return isEdwards(algorithm.scheme) ? undefined : allowedHash(algorithm.hash ?? "(none)", allow);
}

export function pssParameters(algorithm: SignatureAlgorithm, hash: HashAlgorithm, allow: Allowances): PssParameters {
  const { maskHash = hash.name, saltLength = hash.size } = algorithm;
  return { hash, maskHash: allowedHash(maskHash, allow), saltLength };
}

/** Whether a signature of this algorithm can come from this key. */
export function keySuits(key: PublicKey, { scheme, hash, maskHash, saltLength = 0 }: SignatureAlgorithm): boolean {
  if (key.type === "ec") return scheme === "ecdsa";
  if (key.type !== "rsa") return key.type !== "unknown" && key.type === scheme;
  if (scheme !== "rsa-pss") return scheme === "rsa-pkcs1" && !key.pssOnly;
  const fixed = key.pssOnly?.algorithm;
  return !fixed || (fixed.hash === hash && fixed.maskHash === maskHash && fixed.saltLength! <= saltLength);
}

export function digestOf(platform: CryptoPlatform, hash: HashAlgorithm, signed: Signed): Uint8Array {
  if (signed.message) return digest(platform, hash, signed.message);
  if (signed.digest?.length === hash.size) return signed.digest;
  throw new LichenError("invalid-argument", `Give the message, or its ${hash.name} digest of ${hash.size} bytes.`);
}

export function wholeMessage({ message }: Signed): Uint8Array {
  if (message) return message;
  throw new LichenError("invalid-argument", "EdDSA signs a whole message, not a digest.");
}

/** The r and s of an ECDSA or DSA signature. Undefined unless it is strict DER. */
export function decodeSignaturePair(signature: Uint8Array): [r: bigint, s: bigint] | undefined {
  try {
    return readSequence(signature, "signature").only((fields) => [fields.unsigned(), fields.unsigned()]);
  } catch {
    return undefined;
  }
}

/**
 * False for a signature that is wrong, damaged, or of another kind than the key. Throws `weak-algorithm` or
 * `unsupported` where it will not or cannot say.
 */
export function verifySignature(platform: CryptoPlatform, options: VerifyOptions): boolean {
  const { key, algorithm, signature, allow, message } = options;
  const hash = signatureHash(algorithm, allow);
  if (key.type === "unknown")
    throw new LichenError("unsupported", `The key type ${describeKey(key)} is not supported.`);
  checkKeyStrength(key, allow);
  if (!keySuits(key, algorithm)) return false;

  if (!hash) {
    const whole = wholeMessage(options);
    if (key.type === "ed448") return ed448In(allow).verify(key.bytes, whole, signature);
    const native = platform.nativeCrypto?.verify?.(key.spki, undefined, whole, signature);
    return native ?? verifyEd25519(platform, key.bytes, whole, signature);
  }
  if (key.type === "rsa") {
    const pss = algorithm.scheme === "rsa-pss" && pssParameters(algorithm, hash, allow);
    const hashed = digestOf(platform, hash, options);
    const block = rsaPublic(platform, key, signature);
    if (!block) return false;
    return pss ? matchesPss(platform, key, block, pss, hashed) : matchesPkcs1(key, block, hash, hashed);
  }
  const pair = decodeSignaturePair(signature);
  if (!pair) return false;
  if (key.type === "dsa") {
    return requireAllowance<DsaAllowance>(allow, "dsa", "DSA").verify(key, digestOf(platform, hash, options), ...pair);
  }
  if (key.type !== "ec") return false;
  const native = message && platform.nativeCrypto?.verify?.(key.spki, hash.name, message, signature);
  return native ?? verifyEcdsa(key, digestOf(platform, hash, options), ...pair);
}
