import type { Hasher } from "../../hal/native-crypto.ts";
import type { Platform } from "../../hal/platform.ts";
import { blockHasher } from "./block-hasher.ts";
import { compress256, compress512, initialState } from "./sha2.ts";

/** All that work on public data asks of a device, and even this is optional. */
export type CryptoPlatform = Pick<Platform, "nativeCrypto">;

/** What work on secrets asks of it: randomness for keys and blinding, and timers to yield to the event loop. */
export type SecretPlatform = Pick<Platform, "nativeCrypto" | "random" | "clock">;

export interface HashAlgorithm {
  readonly name: string;
  readonly oid: string;
  /** In bytes, as is `blockSize`. */
  readonly size: number;
  readonly blockSize: number;
  /** The portable implementation. Call `createHasher`, which prefers the platform's. */
  create(): Hasher;
}

export const sha256: HashAlgorithm = {
  name: "sha256",
  oid: "2.16.840.1.101.3.4.2.1",
  size: 32,
  blockSize: 64,
  create: () => blockHasher(sha256, initialState(256), compress256),
};

export const sha384: HashAlgorithm = {
  name: "sha384",
  oid: "2.16.840.1.101.3.4.2.2",
  size: 48,
  blockSize: 128,
  create: () => blockHasher(sha384, initialState(384), compress512),
};

export const sha512: HashAlgorithm = {
  name: "sha512",
  oid: "2.16.840.1.101.3.4.2.3",
  size: 64,
  blockSize: 128,
  create: () => blockHasher(sha512, initialState(512), compress512),
};

export function createHasher(platform: CryptoPlatform, algorithm: HashAlgorithm): Hasher {
  return platform.nativeCrypto?.createHasher(algorithm.name) ?? algorithm.create();
}

/** The hash of `parts`, one after another. */
export function digest(platform: CryptoPlatform, algorithm: HashAlgorithm, ...parts: Uint8Array[]): Uint8Array {
  const hasher = createHasher(platform, algorithm);
  for (const part of parts) hasher.update(part);
  return hasher.digest();
}
