import { hmac as nobleHmac } from "@noble/hashes/hmac.js";
import { sha256, sha384, sha512 } from "@noble/hashes/sha2.js";
import type { CHash } from "@noble/hashes/utils.js";
import { LichenError } from "../../base/errors.ts";
import type { Hasher } from "../../hal/native-crypto.ts";
import type { CryptoPlatform, HashAlgorithm } from "./hashes.ts";

/** A hash other than SHA-2 that HMAC can use. SHA-2 is looked up here, which keeps noble's out of the validator. */
export interface KeyableHash extends HashAlgorithm {
  /** @internal */
  noble(): CHash;
}

/** HMAC (RFC 2104) under one key, for any number of messages. */
export interface Hmac {
  readonly size: number;
  /** The MAC of `parts`, one after another. Compare it with `equalSecrets`. */
  compute(...parts: Uint8Array[]): Uint8Array;
  /** For a message that comes in pieces. */
  start(): Hasher;
}

function nobleHash(hash: HashAlgorithm): CHash {
  const sha2: Record<string, CHash> = { sha256, sha384, sha512 };
  const found = sha2[hash.name] ?? (hash as Partial<KeyableHash>).noble?.();
  if (!found) throw new LichenError("unsupported", `HMAC with ${hash.name} is not supported.`);
  return found;
}

/** The same hash on noble's code, which wipes its buffers. Lichen's own SHA-2 is for public data. */
export function forSecrets(hash: HashAlgorithm): HashAlgorithm {
  return { ...hash, create: () => nobleHash(hash).create() };
}

export function createHmac(platform: CryptoPlatform, hash: HashAlgorithm, key: Uint8Array): Hmac {
  let keyed: ReturnType<typeof nobleHmac.create> | undefined;
  const start = (): Hasher => {
    const native = keyed ? undefined : platform.nativeCrypto?.createHmac?.(hash.name, key);
    // Cloning saves hashing the key again for each message.
    return native ?? (keyed ??= nobleHmac.create(nobleHash(hash), key)).clone();
  };
  const compute = (...parts: Uint8Array[]): Uint8Array => {
    const hasher = start();
    for (const part of parts) hasher.update(part);
    return hasher.digest();
  };
  return { size: hash.size, compute, start };
}

export function hmac(
  platform: CryptoPlatform,
  hash: HashAlgorithm,
  key: Uint8Array,
  ...parts: Uint8Array[]
): Uint8Array {
  return createHmac(platform, hash, key).compute(...parts);
}
