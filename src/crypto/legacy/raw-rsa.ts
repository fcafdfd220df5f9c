// RSA without padding (RFC 8017 §5), for protocols that bring their own, such as EMV's. By itself it protects nothing.
import { bigIntToBytes, bytesToBigInt } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import type { Allowance } from "../allowance.ts";
import type { CryptoPlatform, SecretPlatform } from "../hashes/hashes.ts";
import { type PrivateKey, secretOf } from "../keys/private-key.ts";
import { describeKey, type PublicKey, type RsaPublicKey } from "../keys/public-key.ts";
import { createRsaOperation } from "../keys/rsa-key.ts";
import { modulusSize, rsaPublic } from "../signatures/rsa-verify.ts";
import { checkKeyStrength } from "../signatures/signature.ts";

export interface RawRsaOptions<Key> {
  readonly key: Key;
  /** A big-endian number below the modulus. The result is as long as the modulus. */
  readonly block: Uint8Array;
  readonly allow?: readonly Allowance[];
}

function unsuited(key: PublicKey): LichenError {
  return new LichenError("invalid-argument", `A key of the type ${describeKey(key)} cannot be used for raw RSA.`);
}

function checked({ key, block, allow }: RawRsaOptions<PublicKey>): [RsaPublicKey, Uint8Array] {
  if (key.type !== "rsa" || key.pssOnly) throw unsuited(key);
  checkKeyStrength(key, allow);
  const size = modulusSize(key);
  const value = block.length <= size ? bytesToBigInt(block) : key.n;
  if (value >= key.n) throw new LichenError("invalid-argument", "The block must be a number below the key's modulus.");
  return [key, bigIntToBytes(value, size)];
}

/** Encrypts a block, or recovers the one that a signature holds. */
export function rawRsaPublic(platform: CryptoPlatform, options: RawRsaOptions<PublicKey>): Uint8Array {
  const [key, block] = checked(options);
  const result = rsaPublic(platform, key, block);
  if (!result) throw unsuited(key);
  return result;
}

/** Decrypts or signs a block. Whoever may choose it and see the result can do all that the key can. */
export async function rawRsaPrivate(platform: SecretPlatform, options: RawRsaOptions<PrivateKey>): Promise<Uint8Array> {
  const [key, block] = checked({ ...options, key: options.key.publicKey });
  const secret = secretOf(options.key);
  if (secret.type !== "rsa") throw unsuited(key);
  return createRsaOperation(secret, key)(platform, block);
}
