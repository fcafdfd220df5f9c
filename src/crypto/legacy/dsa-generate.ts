import type { CancelSignal } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { createPacer } from "../../net/timers.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import { createPrivateKey } from "../keys/key-pair.ts";
import type { PrivateKey } from "../keys/private-key.ts";
import { generatePrime } from "../math/primes.ts";
import { randomBelow, steadyPower } from "../math/secret-numbers.ts";

export interface DsaOptions {
  /** 2048 unless given. SSH takes only 1024. */
  readonly bits?: 1024 | 2048 | 3072;
  readonly signal?: CancelSignal;
}

/** A key with parameters of its own, in the sizes of FIPS 186-4 §4.2. */
export async function generateDsaKey(platform: SecretPlatform, options: DsaOptions = {}): Promise<PrivateKey> {
  const { bits = 2048, signal } = options;
  if (![1024, 2048, 3072].includes(bits)) {
    throw new LichenError("invalid-argument", "A DSA key has 1024, 2048 or 3072 bits.");
  }
  const pace = createPacer(platform.clock, signal);
  const q = await generatePrime(platform, bits === 1024 ? 160 : 256, pace);
  const p = await generatePrime(platform, bits, pace, (candidate) => candidate - (candidate % (2n * q)) + 1n);
  let g = 1n;
  for (let base = 2n; g === 1n; base++) g = await steadyPower(base, (p - 1n) / q, p, pace);
  return createPrivateKey(platform, { type: "dsa", parameters: { p, q, g }, x: randomBelow(platform, q) });
}
