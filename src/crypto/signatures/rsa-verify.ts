// RSA's public operation and signature encodings (RFC 8017). A signature is checked by building what it must hold and
// comparing the whole, which leaves no parser for a forger to fool.
import * as der from "../../asn1/der-writer.ts";
import { bigIntToBytes, bytesToBigInt, concatBytes, equalBytes, joinBytes } from "../../base/bytes.ts";
import { type CryptoPlatform, digest, type HashAlgorithm } from "../hashes/hashes.ts";
import { power } from "../math/modular.ts";
import type { RsaPublicKey } from "../keys/public-key.ts";

export interface PssParameters {
  readonly hash: HashAlgorithm;
  readonly maskHash: HashAlgorithm;
  readonly saltLength: number;
}

export function modulusSize(key: RsaPublicKey): number {
  return Math.ceil(key.bits / 8);
}

/** §5.2.2. Undefined unless `block` is as long as the modulus, and less than it. */
export function rsaPublic(platform: CryptoPlatform, key: RsaPublicKey, block: Uint8Array): Uint8Array | undefined {
  if (block.length !== modulusSize(key)) return undefined;
  const native = platform.nativeCrypto?.rsaPublic?.(key.bytes, block);
  if (native) return native;
  const value = bytesToBigInt(block);
  return value < key.n ? bigIntToBytes(power(value, key.e, key.n), block.length) : undefined;
}

/** `data` under the mask that MGF1 (§B.2.1) makes of `seed`. */
export function mask(platform: CryptoPlatform, hash: HashAlgorithm, seed: Uint8Array, data: Uint8Array): Uint8Array {
  const blocks: Uint8Array[] = [];
  for (let counter = 0; counter * hash.size < data.length; counter++) {
    blocks.push(digest(platform, hash, seed, Uint8Array.of(0, 0, counter >> 8, counter)));
  }
  const stream = joinBytes(blocks);
  return stream.subarray(0, data.length).map((byte, i) => byte ^ data[i]!);
}

/** §9.2. Undefined if the key is too short for the hash. */
export function encodePkcs1(
  key: RsaPublicKey,
  hash: HashAlgorithm,
  hashed: Uint8Array,
  withNull = true,
): Uint8Array | undefined {
  const info = hash.oid
    ? der.sequence(der.sequence(der.oid(hash.oid), withNull && der.nullValue()), der.octetString(hashed))
    : hashed;
  const block = new Uint8Array(modulusSize(key));
  const start = block.length - info.length;
  if (start < 11) return undefined;
  block.fill(0xff, 2, start - 1).set(info, start);
  block[1] = 1;
  return block;
}

export function matchesPkcs1(key: RsaPublicKey, block: Uint8Array, hash: HashAlgorithm, hashed: Uint8Array): boolean {
  // Some old signers leave out the NULL (§B.1).
  return [true, false].some((withNull) => {
    const expected = encodePkcs1(key, hash, hashed, withNull);
    return expected !== undefined && equalBytes(block, expected);
  });
}

/** The length of a PSS encoding's masked part. The encoding has one bit less than the modulus. */
function maskedSize(key: RsaPublicKey, hash: HashAlgorithm): number {
  return Math.ceil((key.bits - 1) / 8) - hash.size - 1;
}

/** §9.1.1. Undefined if the key is too short for the hash and salt. */
export function encodePss(
  platform: CryptoPlatform,
  key: RsaPublicKey,
  { hash, maskHash }: PssParameters,
  hashed: Uint8Array,
  salt: Uint8Array,
): Uint8Array | undefined {
  const size = maskedSize(key, hash);
  if (size <= salt.length) return undefined;
  const seed = digest(platform, hash, new Uint8Array(8), hashed, salt);
  const padded = concatBytes(new Uint8Array(size - salt.length - 1), Uint8Array.of(1), salt);
  const masked = mask(platform, maskHash, seed, padded);
  masked[0]! &= 0xff >> ((1 - key.bits) & 7);
  return concatBytes(new Uint8Array(key.bits % 8 === 1 ? 1 : 0), masked, seed, Uint8Array.of(0xbc));
}

export function matchesPss(
  platform: CryptoPlatform,
  key: RsaPublicKey,
  block: Uint8Array,
  parameters: PssParameters,
  hashed: Uint8Array,
): boolean {
  const { hash, maskHash, saltLength } = parameters;
  const size = maskedSize(key, hash);
  if (size <= saltLength) return false;
  const seedStart = block.length - 1 - hash.size;
  const padded = mask(platform, maskHash, block.subarray(seedStart, -1), block.subarray(seedStart - size, seedStart));
  return equalBytes(block, encodePss(platform, key, parameters, hashed, padded.subarray(size - saltLength))!);
}
