import { bitLength, bytesToBigInt } from "../../base/bytes.ts";
import { createPacer } from "../../net/timers.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";

export type Pacer = () => Promise<void>;

/** A number of exactly `bits` bits. */
export function randomBits({ random }: Pick<SecretPlatform, "random">, bits: number): bigint {
  const top = 1n << BigInt(bits - 1);
  return top | (bytesToBigInt(random.bytes(Math.ceil(bits / 8))) & (top - 1n));
}

/** From 1 to `limit - 1`. The extra bytes make the bias negligible (FIPS 186-5 §A.2.1). */
export function randomBelow({ random }: Pick<SecretPlatform, "random">, limit: bigint): bigint {
  return (bytesToBigInt(random.bytes(Math.ceil(bitLength(limit) / 8) + 16)) % (limit - 1n)) + 1n;
}

/**
 * A power whose sequence of operations depends only on the exponent's length. BigInt's own timing still depends on the
 * values, so callers use an exponent once, or blind it.
 */
export async function steadyPower(base: bigint, exponent: bigint, modulus: bigint, pace: Pacer): Promise<bigint> {
  // 1 + modulus stands in for 1, by which multiplying would be quicker.
  const powers = [modulus + 1n];
  for (let i = 1; i < 16; i++) powers.push((powers[i - 1]! * base) % modulus);
  const digits = exponent.toString(16);
  let result = 1n;
  for (let i = 0; i < digits.length; i++) {
    for (let bit = 0; bit < 4; bit++) result = (result * result) % modulus;
    result = (result * powers[parseInt(digits[i]!, 16)]!) % modulus;
    if (i % 8 === 7) await pace();
  }
  return result;
}

/** A power with a secret exponent, modulo a public prime. */
export async function secretPower(
  platform: SecretPlatform,
  base: bigint,
  exponent: bigint,
  prime: bigint,
  pace = createPacer(platform.clock),
): Promise<bigint> {
  return platform.nativeCrypto?.secretPower?.(base, exponent, prime) ?? steadyPower(base, exponent, prime, pace);
}
