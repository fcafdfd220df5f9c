import { type CancelSignal, throwIfCancelled } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { createPacer, withDeadline } from "../../net/timers.ts";
import { type Allowances, requireAllowance } from "../allowance.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import { type CurveName, CURVES } from "../math/curves.ts";
import { invert } from "../math/modular.ts";
import { generatePrime } from "../math/primes.ts";
import { randomBelow } from "../math/secret-numbers.ts";
import { MAX_RSA_BITS } from "../signatures/signature.ts";
import { createPrivateKey } from "./key-pair.ts";
import type { KeySecret, PrivateKey, RsaSecret } from "./private-key.ts";

export type KeyKind =
  /** 2048 bits unless given. */
  | { readonly type: "rsa"; readonly bits?: number }
  /** P-256 unless given. */
  | { readonly type: "ec"; readonly curve?: CurveName }
  | { readonly type: "ed25519" | "x25519" }
  /** It needs `allow: [ed448]`. */
  | { readonly type: "ed448" };

export type GenerateOptions = KeyKind & { readonly allow?: Allowances; readonly signal?: CancelSignal };

const RSA_EXPONENT = 65537n;

function greatestCommonDivisor(a: bigint, b: bigint): bigint {
  while (b !== 0n) [a, b] = [b, a % b];
  return a;
}

/** FIPS 186-5 §A.1.3, without a check of the key's strength. */
export async function generateRsaSecret(
  platform: SecretPlatform,
  bits: number,
  signal?: CancelSignal,
): Promise<RsaSecret> {
  const pace = createPacer(platform.clock, signal);
  const nativePrimes = async (): Promise<readonly [bigint, bigint] | undefined> =>
    platform.nativeCrypto?.generateRsaPrimes?.(bits);
  for (;;) {
    const [p, q] = (await withDeadline(platform.clock, { signal }, "making a key", nativePrimes)) ?? [
      await generatePrime(platform, bits / 2, pace),
      await generatePrime(platform, bits / 2, pace),
    ];
    // Primes this close mean that the source of randomness repeats itself.
    if ((p > q ? p - q : q - p) >> BigInt(bits / 2 - 100) === 0n) {
      throw new LichenError("unavailable", "The device's random numbers repeat, so it cannot make a key.");
    }
    const d = invert(RSA_EXPONENT, ((p - 1n) * (q - 1n)) / greatestCommonDivisor(p - 1n, q - 1n));
    if (d >> BigInt(bits / 2) !== 0n) return { type: "rsa", n: p * q, e: RSA_EXPONENT, d, p, q };
  }
}

async function generateSecret(platform: SecretPlatform, options: GenerateOptions): Promise<KeySecret> {
  switch (options.type) {
    case "rsa": {
      const { bits = 2048 } = options;
      if (!(bits >= 1024 && bits <= MAX_RSA_BITS && bits % 8 === 0)) {
        throw new LichenError("invalid-argument", `An RSA key has 2048 to ${MAX_RSA_BITS} bits, in multiples of 8.`);
      }
      if (bits < 2048) requireAllowance(options.allow, "rsa1024", `An RSA key of ${bits} bits`);
      return generateRsaSecret(platform, bits, options.signal);
    }
    case "ec": {
      const { curve: wanted = "P-256" } = options;
      const curve = CURVES.find(({ name }) => name === wanted);
      if (curve) return { type: "ec", curve, d: randomBelow(platform, curve.n) };
      const names = CURVES.map(({ name }) => name).join(", ");
      throw new LichenError("invalid-argument", `The curve ${quote(wanted)} is not one of ${names}.`);
    }
    case "ed25519":
    case "x25519":
      return { type: options.type, seed: platform.random.bytes(32) };
    case "ed448":
      return { type: options.type, seed: platform.random.bytes(57) };
    default:
      throw new LichenError("invalid-argument", "The key type must be rsa, ec, ed25519, ed448 or x25519.");
  }
}

/** It yields to the event loop as it goes. */
export async function generateKey(platform: SecretPlatform, options: GenerateOptions): Promise<PrivateKey> {
  throwIfCancelled(options.signal);
  return createPrivateKey(platform, await generateSecret(platform, options), options.allow);
}
