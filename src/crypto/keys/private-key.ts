import { LichenError } from "../../base/errors.ts";
import type { Allowances } from "../allowance.ts";
import type { Curve } from "../math/curves.ts";
import { type HashAlgorithm, type SecretPlatform, sha256, sha384, sha512 } from "../hashes/hashes.ts";
import { describeKey, type DsaParameters, type PublicKey } from "./public-key.ts";
import type { RsaPadding } from "../exchange/rsa-encryption.ts";
import { type SignatureAlgorithm, signatureAlgorithm } from "../signatures/signature-algorithm.ts";
import type { Signed } from "../signatures/signature.ts";

export type SignOptions = Signed & { readonly algorithm: SignatureAlgorithm; readonly allow?: Allowances };

export interface RsaDecryptOptions {
  readonly padding: RsaPadding;
  readonly ciphertext: Uint8Array;
  /** With PKCS #1 v1.5, the length that the plaintext must have. The result then has it, come what may. */
  readonly length?: number;
}

/**
 * A key is what it can do. The secret is out of reach of logging and JSON, and a key in a secure element can stand in
 * wherever one is taken.
 */
export interface PrivateKey {
  readonly publicKey: PublicKey;
  /** For ECDSA and DSA, the DER SEQUENCE of r and s. */
  sign(platform: SecretPlatform, options: SignOptions): Promise<Uint8Array>;
  /**
   * RSA only. Bad OAEP padding throws `integrity-failed`. Bad v1.5 padding does not: the result is then random, and
   * whatever uses it fails later.
   */
  decrypt?(platform: SecretPlatform, options: RsaDecryptOptions): Promise<Uint8Array>;
  /** EC and X25519 only: the raw shared secret, to be put through a key derivation. */
  agree?(platform: SecretPlatform, peer: PublicKey): Promise<Uint8Array>;
}

export interface RsaSecret {
  readonly type: "rsa";
  readonly n: bigint;
  readonly e: bigint;
  readonly d: bigint;
  readonly p: bigint;
  readonly q: bigint;
  /** The AlgorithmIdentifier of a key that is restricted to PSS. */
  readonly pssIdentifier?: Uint8Array;
}

/** A private key's own numbers, for code that reads or writes a key format. */
export type KeySecret =
  | RsaSecret
  /** `point` is the public key as the file states it. It is only checked. */
  | { readonly type: "ec"; readonly curve: Curve; readonly d: bigint; readonly point?: Uint8Array }
  | { readonly type: "ed25519" | "x25519" | "ed448"; readonly seed: Uint8Array }
  | { readonly type: "dsa"; readonly parameters: DsaParameters; readonly x: bigint };

const secrets = /* @__PURE__ */ new WeakMap<PrivateKey, KeySecret>();

export function keepSecret(key: PrivateKey, secret: KeySecret): PrivateKey {
  const description = `${describeKey(key.publicKey)} private key`;
  const described = Object.freeze({ ...key, toJSON: () => description, toString: () => description });
  secrets.set(described, secret);
  return described;
}

export function isExportable(key: PrivateKey): boolean {
  return secrets.has(key);
}

export function secretOf(key: PrivateKey): KeySecret {
  const secret = secrets.get(key);
  if (!secret) throw new LichenError("unsupported", "This private key is held elsewhere, and cannot be exported.");
  return secret;
}

export interface SigningChoices {
  /** SHA-256 unless given, or for a larger curve the hash of its size. */
  readonly hash?: HashAlgorithm;
  readonly pss?: boolean;
}

/** The usual way to sign with a key. */
export function signatureAlgorithmFor(key: PublicKey, { hash, pss }: SigningChoices = {}): SignatureAlgorithm {
  switch (key.type) {
    case "rsa": {
      const fixed = hash ? undefined : key.pssOnly?.algorithm;
      return fixed ?? signatureAlgorithm(pss || key.pssOnly ? "rsa-pss" : "rsa-pkcs1", hash ?? sha256);
    }
    case "ec":
      return signatureAlgorithm(
        "ecdsa",
        hash ?? (key.curve.size > 48 ? sha512 : key.curve.size > 32 ? sha384 : sha256),
      );
    case "ed25519":
      return signatureAlgorithm("ed25519");
    case "ed448":
      return signatureAlgorithm("ed448");
    case "dsa":
      return signatureAlgorithm("dsa", hash ?? sha256);
    default:
      throw new LichenError("invalid-argument", `A key of the type ${describeKey(key)} cannot sign.`);
  }
}
