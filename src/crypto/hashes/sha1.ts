// SHA-1 (FIPS 180-4 §6.1) as a name for public data: thumbprints, and OCSP's identifiers. It spares a validator noble's.
import { blockHasher } from "./block-hasher.ts";
import type { HashAlgorithm } from "./hashes.ts";

function compress(state: Int32Array, blocks: DataView): void {
  const words = new Int32Array(80);
  for (let at = 0; at < blocks.byteLength; at += 64) {
    let [a = 0, b = 0, c = 0, d = 0, e = 0] = state;
    for (let i = 0; i < 80; i++) {
      const mixed = i < 16 ? 0 : words[i - 3]! ^ words[i - 8]! ^ words[i - 14]! ^ words[i - 16]!;
      const word = (words[i] = i < 16 ? blocks.getInt32(at + 4 * i) : (mixed << 1) | (mixed >>> 31));
      let sum = ((a << 5) | (a >>> 27)) + e + word;
      if (i < 20) sum += (d ^ (b & (c ^ d))) + 0x5a827999;
      else if (i < 40) sum += (b ^ c ^ d) + 0x6ed9eba1;
      else if (i < 60) sum += ((b & c) | (d & (b | c))) + 0x8f1bbcdc;
      else sum += (b ^ c ^ d) + 0xca62c1d6;
      e = d;
      d = c;
      c = (b << 30) | (b >>> 2);
      b = a;
      a = sum | 0;
    }
    [a, b, c, d, e].forEach((value, i) => (state[i]! += value));
  }
}

export const publicSha1: HashAlgorithm = {
  name: "sha1",
  oid: "1.3.14.3.2.26",
  size: 20,
  blockSize: 64,
  create: () =>
    blockHasher(publicSha1, Int32Array.of(0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0), compress),
};
