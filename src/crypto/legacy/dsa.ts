// DSA (FIPS 186-4 §4).
import { bitLength } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { digestToScalar } from "../signatures/ecdsa-verify.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import { invert, power } from "../math/modular.ts";
import type { DsaPublicKey } from "../keys/public-key.ts";
import { randomBelow, randomBits, secretPower } from "../math/secret-numbers.ts";
import type { DsaAllowance } from "../signatures/signature.ts";

function checkKey({ parameters }: DsaPublicKey): void {
  if (!parameters) return;
  const [pBits, qBits] = [bitLength(parameters.p), bitLength(parameters.q)];
  if (pBits > 4096 || qBits > 256) {
    throw new LichenError("unsupported", "A DSA key may have at most 4096 bits, and its subgroup 256.");
  }
  if (pBits < 1024 || qBits < 160) {
    throw new LichenError("weak-algorithm", `A DSA key of ${pBits} bits with a subgroup of ${qBits} can be broken.`);
  }
}

function verify({ parameters, y }: DsaPublicKey, hashed: Uint8Array, r: bigint, s: bigint): boolean {
  if (!parameters) return false;
  const { p, q, g } = parameters;
  if (r <= 0n || r >= q || s <= 0n || s >= q || [g, y].some((value) => value <= 1n || value >= p - 1n)) return false;
  const inverse = invert(s, q);
  if (inverse === 0n) return false;
  const product = power(g, (digestToScalar(hashed, q) * inverse) % q, p) * power(y, (r * inverse) % q, p);
  return (product % p) % q === r;
}

async function sign(
  platform: SecretPlatform,
  { parameters }: DsaPublicKey,
  x: bigint,
  hashed: Uint8Array,
): Promise<[bigint, bigint]> {
  const { p, q, g } = parameters!;
  const k = randomBelow(platform, q);
  // A multiple of q changes no result, and hides the length of k. Likewise the blind hides k from the inversion.
  const r = (await secretPower(platform, g, k + q * randomBits(platform, 64), p)) % q;
  const blind = randomBelow(platform, q);
  const s = (invert(blind * k, q) * (blind * digestToScalar(hashed, q) + ((blind * x) % q) * r)) % q;
  return [r, s];
}

export const dsa: DsaAllowance = { name: "dsa", checkKey, verify, sign };
