// DES and Triple DES (FIPS 46-3). Its tables count bits from 1, starting at the left.
import type { CipherAlgorithm, CipherDirection } from "../ciphers/cipher.ts";
import { type BlockFunction, cbc } from "./cbc.ts";

/** Each box's four rows, a hex digit an entry. */
const S_BOXES = [
  "e4d12fb83a6c5907 0f74e2d1a6cb9538 41e8d62bfc973a50 fc8249175b3ea06d",
  "f18e6b34972dc05a 3d47f28ec01a69b5 0e7ba4d158c6932f d8a13f42b67c05e9",
  "a09e63f51dc7b428 d709346a285ecbf1 d6498f30b12c5ae7 1ad069874fe3b52c",
  "7de3069a1285bc4f d8b56f03472c1ae9 a690cb7df13e5284 3f06a1d8945bc72e",
  "2c417ab6853fd0e9 eb2c47d150fa3986 421bad78f9c5630e b8c71e2d6f09a453",
  "c1af92680d34e75b af427c9561de0b38 9ef528c3704a1db6 432c95fabe17608d",
  "4b2ef08d3c975a61 d0b7491ae35c2f86 14bdc37eaf680592 6bd814a7950fe23c",
  "d2846fb1a93e50c7 1fd8a374c56b0e92 7b419ce206adf358 21e74a8dfc90356b",
];
const P = [
  16, 7, 20, 21, 29, 12, 28, 17, 1, 15, 23, 26, 5, 18, 31, 10, 2, 8, 24, 14, 32, 27, 3, 9, 19, 13, 30, 6, 22, 11, 4, 25,
];
const PC1 = [
  57, 49, 41, 33, 25, 17, 9, 1, 58, 50, 42, 34, 26, 18, 10, 2, 59, 51, 43, 35, 27, 19, 11, 3, 60, 52, 44, 36, 63, 55,
  47, 39, 31, 23, 15, 7, 62, 54, 46, 38, 30, 22, 14, 6, 61, 53, 45, 37, 29, 21, 13, 5, 28, 20, 12, 4,
];
const PC2 = [
  14, 17, 11, 24, 1, 5, 3, 28, 15, 6, 21, 10, 23, 19, 12, 4, 26, 8, 16, 7, 27, 20, 13, 2, 41, 52, 31, 37, 47, 55, 30,
  40, 51, 45, 33, 48, 44, 49, 39, 56, 34, 53, 46, 42, 50, 36, 29, 32,
];
/** How far each half of the key has turned by each round. */
const TURNS = [1, 2, 4, 6, 8, 10, 12, 14, 15, 17, 19, 21, 23, 25, 27, 28];

let combinedBoxes: Int32Array[] | undefined;

/** A box by its six input bits, with P applied to the output. */
function combineBox(box: string, index: number): Int32Array {
  const rows = box.split(" ");
  return Int32Array.from({ length: 64 }, (_, input) => {
    const output = parseInt(rows[((input >> 4) & 2) | (input & 1)]![(input >> 1) & 15]!, 16) << (28 - 4 * index);
    return P.reduce((word, from) => (word << 1) | ((output >>> (32 - from)) & 1), 0);
  });
}

/** Two words a round: the six-bit groups for the even boxes, then for the odd ones, each at the top of a byte. */
function schedule(key: Uint8Array, direction: CipherDirection): number[] {
  const bits = PC1.map((from) => (key[(from - 1) >> 3]! >> (7 - ((from - 1) & 7))) & 1);
  const rounds = TURNS.map((turn) => {
    const words = [0, 0];
    PC2.forEach((from, to) => {
      const box = Math.floor(to / 6);
      const bit = bits[(from > 28 ? 28 : 0) + ((from - 1 + turn) % 28)]!;
      words[box & 1]! |= bit << (31 - 8 * (box >> 1) - (to % 6));
    });
    return words;
  });
  return (direction === "encrypt" ? rounds : rounds.reverse()).flat();
}

/** Exchanges the masked bits of one word with the bits of the other that lie `shift` higher. */
function exchange(block: Int32Array, high: number, shift: number, mask: number): void {
  const difference = ((block[high]! >> shift) ^ block[1 - high]!) & mask;
  block[1 - high]! ^= difference;
  block[high]! ^= difference << shift;
}

/** One pass of DES for each 32 words of `keys`. The permutations between passes cancel out. */
function blockFunction(keys: readonly number[]): BlockFunction {
  type Box = Int32Array;
  combinedBoxes ??= S_BOXES.map(combineBox);
  const [s1, s2, s3, s4, s5, s6, s7, s8] = combinedBoxes as [Box, Box, Box, Box, Box, Box, Box, Box];
  return (block) => {
    // These five make the initial permutation, and in reverse the final one.
    exchange(block, 0, 4, 0x0f0f0f0f);
    exchange(block, 0, 16, 0x0000ffff);
    exchange(block, 1, 2, 0x33333333);
    exchange(block, 1, 8, 0x00ff00ff);
    exchange(block, 0, 1, 0x55555555);
    let left = block[0]!;
    let right = block[1]!;
    for (let i = 0; i < keys.length; i += 2) {
      const even = ((right >>> 1) | (right << 31)) ^ keys[i]!;
      const odd = ((right << 3) | (right >>> 29)) ^ keys[i + 1]!;
      left ^= s1[even >>> 26]! ^ s3[(even >> 18) & 63]! ^ s5[(even >> 10) & 63]! ^ s7[(even >> 2) & 63]!;
      left ^= s2[odd >>> 26]! ^ s4[(odd >> 18) & 63]! ^ s6[(odd >> 10) & 63]! ^ s8[(odd >> 2) & 63]!;
      // A pass's last round does not swap the halves.
      if (i % 32 === 30) continue;
      const mixed = left;
      left = right;
      right = mixed;
    }
    block[0] = left;
    block[1] = right;
    exchange(block, 0, 1, 0x55555555);
    exchange(block, 1, 8, 0x00ff00ff);
    exchange(block, 1, 2, 0x33333333);
    exchange(block, 0, 16, 0x0000ffff);
    exchange(block, 0, 4, 0x0f0f0f0f);
  };
}

export const desCbc: CipherAlgorithm = {
  name: "des-cbc",
  oid: "1.3.14.3.2.7",
  keySize: 8,
  ivSize: 8,
  blockSize: 8,
  create: (direction, key, iv) => cbc(direction, iv, "be", blockFunction(schedule(key, direction))),
};

export const tripleDesCbc: CipherAlgorithm = {
  name: "des-ede3-cbc",
  oid: "1.2.840.113549.3.7",
  keySize: 24,
  ivSize: 8,
  blockSize: 8,
  create(direction, key, iv) {
    const opposite = direction === "encrypt" ? "decrypt" : "encrypt";
    const passes = [
      schedule(key, direction),
      schedule(key.subarray(8), opposite),
      schedule(key.subarray(16), direction),
    ];
    return cbc(direction, iv, "be", blockFunction((direction === "encrypt" ? passes : passes.reverse()).flat()));
  },
};
