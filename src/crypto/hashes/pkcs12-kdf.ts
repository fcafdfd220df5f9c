import { concatBytes, joinBytes, NO_BYTES } from "../../base/bytes.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { encodeUtf16 } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { createPacer } from "../../net/timers.ts";
import { digest, type HashAlgorithm } from "./hashes.ts";
import { forSecrets } from "./hmac.ts";
import { ITERATIONS_PER_PAUSE } from "./kdf.ts";

export interface Pkcs12KdfOptions {
  readonly hash: HashAlgorithm;
  /** Null is an absent password: no bytes, where an empty one has its terminator. */
  readonly password: string | null;
  readonly salt: Uint8Array;
  readonly purpose: "key" | "iv" | "mac";
  readonly iterations: number;
  readonly length: number;
  readonly signal?: CancelSignal;
  readonly onProgress?: (fraction: number) => void;
}

/** The hash of `bytes`, hashed again until it has been `iterations` times. */
export async function iterateHash(
  platform: Pick<Platform, "nativeCrypto" | "clock">,
  { hash, iterations, signal, onProgress }: Pick<Pkcs12KdfOptions, "hash" | "iterations" | "signal" | "onProgress">,
  bytes: Uint8Array,
): Promise<Uint8Array> {
  const pace = createPacer(platform.clock, signal);
  const secretHash = forSecrets(hash);
  for (let round = 0; round === 0 || round < iterations; round++) {
    if (round % ITERATIONS_PER_PAUSE === 0) {
      onProgress?.(round / iterations);
      await pace();
    }
    bytes = digest(platform, secretHash, bytes);
  }
  return bytes;
}

/** RFC 7292 §B.2. It names no hash itself, so a modern PFX's MAC can use it. */
export async function pkcs12Kdf(
  platform: Pick<Platform, "nativeCrypto" | "clock">,
  options: Pkcs12KdfOptions,
): Promise<Uint8Array> {
  const { hash, password, salt, purpose, length } = options;
  const { blockSize } = hash;
  const fillBlocks = (bytes: Uint8Array): Uint8Array =>
    new Uint8Array(Math.ceil(bytes.length / blockSize) * blockSize).map((_, i) => bytes[i % bytes.length]!);
  const diversifier = new Uint8Array(blockSize).fill({ key: 1, iv: 2, mac: 3 }[purpose]);
  const input = concatBytes(
    fillBlocks(salt),
    password === null ? NO_BYTES : fillBlocks(encodeUtf16(`${password}\0`, "be")),
  );
  const outputs: Uint8Array[] = [];
  while (outputs.length * hash.size < length) {
    const output = await iterateHash(platform, options, concatBytes(diversifier, input));
    outputs.push(output);
    // Each block of the input, as a number, gains the repeated output and 1.
    for (let start = 0; start < input.length; start += blockSize) {
      for (let i = blockSize - 1, carry = 1; i >= 0; i--, carry >>= 8) {
        input[start + i] = carry += input[start + i]! + output[i % hash.size]!;
      }
    }
  }
  return joinBytes(outputs).subarray(0, length);
}
