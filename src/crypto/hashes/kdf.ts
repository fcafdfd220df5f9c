import { joinBytes, NO_BYTES } from "../../base/bytes.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import type { Platform } from "../../hal/platform.ts";
import { createPacer, withDeadline } from "../../net/timers.ts";
import type { CryptoPlatform, HashAlgorithm } from "./hashes.ts";
import { createHmac, type Hmac, hmac } from "./hmac.ts";

/** RFC 5869 §2.2. */
export function hkdfExtract(
  platform: CryptoPlatform,
  hash: HashAlgorithm,
  salt: Uint8Array,
  secret: Uint8Array,
): Uint8Array {
  return hmac(platform, hash, salt, secret);
}

/** RFC 5869 §2.3. */
export function hkdfExpand(
  platform: CryptoPlatform,
  hash: HashAlgorithm,
  key: Uint8Array,
  info: Uint8Array,
  length: number,
): Uint8Array {
  return hkdfExpandWith(createHmac(platform, hash, key), info, length);
}

/** The same for a key that is expanded several times, and so is worth hashing only once. */
export function hkdfExpandWith(mac: Hmac, info: Uint8Array, length: number): Uint8Array {
  if (length > 255 * mac.size) throw new LichenError("invalid-argument", `HKDF gives at most ${255 * mac.size} bytes.`);
  const blocks: Uint8Array[] = [];
  for (let i = 0; i * mac.size < length; i++) {
    blocks.push(mac.compute(blocks[i - 1] ?? NO_BYTES, info, Uint8Array.of(i + 1)));
  }
  return joinBytes(blocks).subarray(0, length);
}

export interface HkdfOptions {
  readonly hash: HashAlgorithm;
  readonly secret: Uint8Array;
  readonly salt?: Uint8Array;
  readonly info?: Uint8Array;
  readonly length: number;
}

export function hkdf(platform: CryptoPlatform, options: HkdfOptions): Uint8Array {
  const { hash, secret, salt = NO_BYTES, info = NO_BYTES, length } = options;
  return hkdfExpand(platform, hash, hkdfExtract(platform, hash, salt, secret), info, length);
}

export interface Pbkdf2Options {
  readonly hash: HashAlgorithm;
  readonly password: Uint8Array;
  readonly salt: Uint8Array;
  readonly iterations: number;
  readonly length: number;
  readonly signal?: CancelSignal;
  /** @internal From 0 to 1, for each block of the key. */
  readonly onProgress?: (fraction: number) => void;
}

/** A look at the clock costs about as much as an iteration. */
export const ITERATIONS_PER_PAUSE = 32;

/** RFC 8018 §5.2. The caller bounds an iteration count that comes from a file. */
export async function pbkdf2(
  platform: Pick<Platform, "nativeCrypto" | "clock">,
  options: Pbkdf2Options,
): Promise<Uint8Array> {
  const { hash, password, salt, iterations, length, signal, onProgress } = options;
  if (![iterations, length].every((count) => Number.isSafeInteger(count) && count >= 1)) {
    throw new LichenError(
      "invalid-argument",
      "PBKDF2 needs at least one iteration, and a length of at least one byte.",
    );
  }
  const native = await withDeadline(platform.clock, { signal }, "deriving a key", async () =>
    platform.nativeCrypto?.pbkdf2?.(hash.name, password, salt, iterations, length),
  );
  if (native) return native;

  const pace = createPacer(platform.clock, signal);
  const mac = createHmac(platform, hash, password);
  const blocks: Uint8Array[] = [];
  for (let index = 1; blocks.length * hash.size < length; index++) {
    let link = mac.compute(salt, Uint8Array.of(index >> 24, index >> 16, index >> 8, index));
    const block = new Uint8Array(link);
    for (let round = 1; round < iterations; round++) {
      link = mac.compute(link);
      for (let i = 0; i < link.length; i++) block[i]! ^= link[i]!;
      if (round % ITERATIONS_PER_PAUSE !== 0) continue;
      onProgress?.(round / iterations);
      await pace();
    }
    blocks.push(block);
  }
  return joinBytes(blocks).subarray(0, length);
}
