// The rounds of Blowfish (Schneier, 1993). bcrypt is built from them, so they are apart from the weak cipher.
import { fromHex, viewOf } from "../../base/bytes.ts";

/** The state is one array: these round keys, then four boxes of 256 words. */
export const ROUND_KEYS = 18;
const STATE_WORDS = ROUND_KEYS + 4 * 256;

let fractionOfPi: Int32Array | undefined;

/** The state before any key: the fraction of π, worked out by Machin's formula in place of a table of 4 KB. */
export function initialBlowfishState(): Int32Array {
  if (!fractionOfPi) {
    const one = 1n << BigInt(32 * STATE_WORDS + 64);
    const arccot = (x: bigint): bigint => {
      let sum = 0n;
      for (let term = one / x, n = 1n; term !== 0n; term /= -x * x, n += 2n) sum += term / n;
      return sum;
    };
    const digits = ((16n * arccot(5n) - 4n * arccot(239n)) >> 64n).toString(16);
    const view = viewOf(fromHex(digits.slice(-8 * STATE_WORDS)));
    fractionOfPi = Int32Array.from({ length: STATE_WORDS }, (_, i) => view.getInt32(4 * i));
  }
  return fractionOfPi.slice();
}

/** Decryption is the same with the round keys reversed. */
export function blowfishEncrypt(state: Int32Array, block: Int32Array): void {
  let left = block[0]! ^ state[0]!;
  let right = block[1]!;
  for (let round = 1; round <= 16; round++) {
    const sum = state[18 + (left >>> 24)]! + state[274 + ((left >> 16) & 0xff)]!;
    const mixed = right ^ ((sum ^ state[530 + ((left >> 8) & 0xff)]!) + state[786 + (left & 0xff)]!) ^ state[round]!;
    right = left;
    left = mixed;
  }
  block[0] = right ^ state[17]!;
  block[1] = left;
}

/** Gives the words of `bytes`, over and over. */
function cycle(bytes: Uint8Array): () => number {
  let at = 0;
  const next = (): number => bytes[at++ % bytes.length]!;
  return () => (next() << 24) | (next() << 16) | (next() << 8) | next();
}

/** Mixes a key into `state`. With a salt this is bcrypt's ExpandKey, on which OpenSSH's key files rely. */
export function expandBlowfishKey(state: Int32Array, key: Uint8Array, salt?: Uint8Array): void {
  const nextOfKey = cycle(key);
  const nextOfSalt = salt && cycle(salt);
  for (let i = 0; i < ROUND_KEYS; i++) state[i]! ^= nextOfKey();
  const block = new Int32Array(2);
  for (let i = 0; i < STATE_WORDS; i += 2) {
    if (nextOfSalt) {
      block[0]! ^= nextOfSalt();
      block[1]! ^= nextOfSalt();
    }
    blowfishEncrypt(state, block);
    state[i] = block[0]!;
    state[i + 1] = block[1]!;
  }
}
