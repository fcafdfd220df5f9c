// Finite-field Diffie-Hellman.
import { bigIntToBytes, bitLength, bytesToBigInt } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { once } from "../../base/wait.ts";
import { diffieHellman, invalidPeerValue, type KeyAgreement } from "./key-agreement.ts";
import { randomBelow, randomBits, secretPower } from "../math/secret-numbers.ts";

/**
 * Values and the secret are big-endian, padded to the size of `p`. A peer's value may be shorter. TLS before 1.3 strips
 * the secret's leading zeros, and SSH writes all three as mpints.
 */
export interface DhGroup extends KeyAgreement {
  readonly p: bigint;
  readonly g: bigint;
  readonly bits: number;
}

const MAX_BITS = 8192;

function group(name: string, bits: number, prime: () => bigint, g: bigint, exponentBits?: number): DhGroup {
  const size = Math.ceil(bits / 8);
  const agreement = diffieHellman(name, async (platform) => {
    const p = prime();
    // 0, 1 and p - 1 would fix the secret (RFC 7919 §5.1). Modulo a safe prime there is no other small subgroup.
    const isInRange = (value: bigint): boolean => value > 1n && value < p - 1n;
    const exponent = exponentBits ? randomBits(platform, exponentBits) : randomBelow(platform, p - 2n) + 1n;
    return {
      publicValue: bigIntToBytes(await secretPower(platform, g, exponent, p), size),
      async finish(peerValue) {
        // One byte more leaves room for an mpint's sign.
        const peer = peerValue.length <= size + 1 ? bytesToBigInt(peerValue) : 0n;
        const secret = isInRange(peer) ? await secretPower(platform, peer, exponent, p) : 0n;
        return isInRange(secret) ? bigIntToBytes(secret, size) : invalidPeerValue(name);
      },
    };
  });
  return {
    ...agreement,
    get p() {
      return prime();
    },
    g,
    bits,
  };
}

/**
 * A published group. Its prime is safe, so an exponent needs only twice the group's strength (RFC 7919 §5.2). The prime
 * is the start of `hexLines` and then `end`. Few runs use it, so it is read only then.
 */
export function safePrimeGroup(name: string, bits: number, hexLines: string, end = ""): DhGroup {
  const prime = once(() => BigInt(`0x${hexLines.replace(/\s/g, "").slice(0, bits / 4 - end.length)}${end}`));
  return group(name, bits, prime, 2n, bits <= 2048 ? 256 : bits <= 4096 ? 384 : 512);
}

/**
 * A group that the peer chose. Proving its prime safe would take a device minutes, so the exponent has the full length,
 * which a small subgroup cannot give away. Use it only where the peer signs its choice.
 */
export function customDhGroup(p: bigint, g: bigint, { minBits = 2048 }: { readonly minBits?: number } = {}): DhGroup {
  const bits = bitLength(p);
  if (bits > MAX_BITS) throw new LichenError("unsupported", `A DH group may have at most ${MAX_BITS} bits.`);
  if (bits < minBits) {
    throw new LichenError("weak-algorithm", `A DH group of ${bits} bits is too weak: it needs ${minBits} or more.`);
  }
  if ((p & 1n) === 0n || g <= 1n || g >= p - 1n) throw new LichenError("malformed", "The DH group is not valid.");
  return group(`DH ${bits}`, bits, () => p, g);
}
