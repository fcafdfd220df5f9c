// MD4 (RFC 1320).
import { blockHasher } from "../hashes/block-hasher.ts";
import type { HashAlgorithm } from "../hashes/hashes.ts";

const ROUNDS = [
  {
    mix: (x: number, y: number, z: number) => (x & y) | (~x & z),
    constant: 0,
    order: "0123456789abcdef",
    shifts: [3, 7, 11, 19],
  },
  {
    mix: (x: number, y: number, z: number) => (x & y) | (x & z) | (y & z),
    constant: 0x5a827999,
    order: "048c159d26ae37bf",
    shifts: [3, 5, 9, 13],
  },
  {
    mix: (x: number, y: number, z: number) => x ^ y ^ z,
    constant: 0x6ed9eba1,
    order: "084c2a6e195d3b7f",
    shifts: [3, 9, 11, 15],
  },
];

/** §3.4. */
function compress(state: Int32Array, input: DataView): void {
  for (let at = 0; at < input.byteLength; at += 64) {
    let [a, b, c, d] = [state[0]!, state[1]!, state[2]!, state[3]!];
    for (const { mix, constant, order, shifts } of ROUNDS) {
      for (let step = 0; step < 16; step++) {
        const sum = a + mix(b, c, d) + input.getInt32(at + 4 * parseInt(order[step]!, 16), true) + constant;
        const shift = shifts[step & 3]!;
        [a, b, c, d] = [d, (sum << shift) | (sum >>> (32 - shift)), b, c];
      }
    }
    [a, b, c, d].forEach((word, i) => (state[i]! += word));
  }
}

export const md4: HashAlgorithm = {
  name: "md4",
  oid: "1.2.840.113549.2.4",
  size: 16,
  blockSize: 64,
  create: () => blockHasher(md4, Int32Array.of(0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476), compress, "le"),
};
