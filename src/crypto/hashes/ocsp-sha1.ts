// The SHA-1 by which OCSP names certificates and keys (RFC 6960 §4.1.1). noble's would add 7 KB to the validator.

import { blockHasher } from "./block-hasher.ts";
import type { HashAlgorithm } from "./hashes.ts";

/** FIPS 180-4 §4.2.1, §5.3.1. */
const ROUND_CONSTANTS = [0x5a827999, 0x6ed9eba1, 0x8f1bbcdc, 0xca62c1d6] as const;
const START = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0];

/** §6.1.2. */
// prettier-ignore
function compress(state: Int32Array, input: DataView): void {
  const w = new Int32Array(80);
  let a, b, c, d, e, i, x: number;
  for (let at = 0; at < input.byteLength; ) {
    for (i = 0; i < 16; i++, at += 4) w[i] = input.getInt32(at);
    for (; i < 80; i++) {
      x = w[i - 3]! ^ w[i - 8]! ^ w[i - 14]! ^ w[i - 16]!;
      w[i] = x << 1 | x >>> 31;
    }
    a = state[0]!; b = state[1]!; c = state[2]!; d = state[3]!; e = state[4]!;
    for (i = 0; i < 80; i++) {
      x = i < 20 ? d ^ b & (c ^ d) : i >= 40 && i < 60 ? b & c | d & (b | c) : b ^ c ^ d;
      x = (a << 5 | a >>> 27) + x + e + ROUND_CONSTANTS[i / 20 | 0]! + w[i]! | 0;
      e = d; d = c; c = b << 30 | b >>> 2; b = a; a = x;
    }
    state[0]! += a; state[1]! += b; state[2]! += c; state[3]! += d; state[4]! += e;
  }
}

/** For public data. It is no allowance: a signature over SHA-1 needs `sha1` from `lichen/legacy`. */
export const ocspSha1: HashAlgorithm = {
  name: "sha1",
  oid: "1.3.14.3.2.26",
  size: 20,
  blockSize: 64,
  create: () => blockHasher(ocspSha1, Int32Array.from(START), compress),
};
