import { bitLength } from "../../base/bytes.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import { type Pacer, randomBelow, randomBits, steadyPower } from "./secret-numbers.ts";

/** Dividing by the primes below this rejects nine candidates in ten, for far less than one power costs. */
const TRIAL_LIMIT = 4096;

function smallPrimes(): bigint[] {
  const isComposite = new Uint8Array(TRIAL_LIMIT);
  const primes: bigint[] = [];
  for (let n = 2; n < TRIAL_LIMIT; n++) {
    if (isComposite[n]) continue;
    primes.push(BigInt(n));
    for (let multiple = n * n; multiple < TRIAL_LIMIT; multiple += n) isComposite[multiple] = 1;
  }
  return primes;
}

/** FIPS 186-5 §B.3.1. */
async function passesMillerRabin(platform: SecretPlatform, candidate: bigint, pace: Pacer): Promise<boolean> {
  // For random candidates these leave an error below 2^-100 (table B.1).
  const rounds = bitLength(candidate) >= 1024 ? 5 : 27;
  const minusOne = candidate - 1n;
  let odd = minusOne;
  let twos = 0;
  for (; (odd & 1n) === 0n; odd >>= 1n) twos++;
  for (let round = 0; round < rounds; round++) {
    let value = await steadyPower(randomBelow(platform, candidate - 2n) + 1n, odd, candidate, pace);
    if (value === 1n) continue;
    for (let i = 1; i < twos && value !== minusOne; i++) value = (value * value) % candidate;
    if (value !== minusOne) return false;
  }
  return true;
}

/**
 * A random prime with its top two bits set, so that a product of two has the full length. `shape` may move a candidate
 * a little, to a number of the form that the caller needs.
 */
export async function generatePrime(
  platform: SecretPlatform,
  bits: number,
  pace: Pacer,
  shape = (candidate: bigint) => candidate,
): Promise<bigint> {
  const divisors = smallPrimes();
  for (;;) {
    await pace();
    const candidate = shape(randomBits(platform, bits) | (1n << BigInt(bits - 2)) | 1n);
    if (divisors.some((divisor) => candidate % divisor === 0n)) continue;
    if (await passesMillerRabin(platform, candidate, pace)) return candidate;
  }
}
