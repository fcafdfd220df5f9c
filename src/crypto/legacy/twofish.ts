// Twofish (Schneier and others, 1998). Sections are those of the paper.
import { fromHex } from "../../base/bytes.ts";
import type { CipherAlgorithm } from "../ciphers/cipher.ts";
import { type BlockFunction, cbc } from "./cbc.ts";

/** §4.3.5: the four tables of q0, and of q1, a hex digit an entry. */
const Q_TABLES = [
  ["817d6f320b59eca4", "ecb81235f4a6709d", "ba5e6d90c8f32471", "d7f4126e9b3085ca"],
  ["28bdf76e31940ac5", "1e2b4c376da5f908", "4c75169a0ed82b3f", "b951c3de647f208a"],
];
/** §4.3.2: for each byte of a word, whether q0 or q1 comes before key words 0 to 3, and which comes last. */
const Q_BEFORE = ["0011", "0110", "1000", "1101"];
const Q_LAST = "1010";
/** §4.2 and §4.3, by column, with each one's field polynomial. */
const MDS = { columns: ["015befef", "efef5b01", "5bef01ef", "5b01ef5b"], polynomial: 0x169 };
const RS = {
  columns: ["01a402a4", "a456a155", "5582fc87", "87f3c15a", "5a1e4758", "58c6aedb", "db683d9e", "9ee51903"],
  polynomial: 0x14d,
};

const rotateLeft = (word: number, count: number): number => (word << count) | (word >>> (32 - count));

function permutation(tables: readonly string[]): Uint8Array {
  const look = (table: number, nibble: number): number => parseInt(tables[table]![nibble & 15]!, 16);
  return Uint8Array.from({ length: 256 }, (_, byte) => {
    let [a, b] = [byte >> 4, byte & 15];
    for (const table of [0, 2]) [a, b] = [look(table, a ^ b), look(table + 1, a ^ (b >> 1) ^ (b << 3) ^ (a << 3))];
    return (b << 4) | a;
  });
}

/** One column of a matrix times a byte, as a little-endian word. */
function timesColumn({ columns, polynomial }: typeof MDS, column: number, byte: number): number {
  return fromHex(columns[column]!).reduce((word, entry, row) => {
    let product = 0;
    for (let bit = 7; bit >= 0; bit--) {
      product = (product << 1) ^ ((product >> 7) * polynomial) ^ (((byte >> bit) & 1) * entry);
    }
    return word | (product << (8 * row));
  }, 0);
}

/** §4.3: the 40 round keys, and the function g as four tables. */
function expandKey(key: Uint8Array): { keys: Int32Array; g: (word: number) => number } {
  const q = Q_TABLES.map(permutation);
  const hOfByte = (position: number, byte: number, words: readonly number[]): number => {
    for (let i = words.length - 1; i >= 0; i--) {
      byte = q[+Q_BEFORE[position]![i]!]![byte]! ^ ((words[i]! >> (8 * position)) & 0xff);
    }
    return timesColumn(MDS, position, q[+Q_LAST[position]!]![byte]!);
  };
  const h = (byte: number, words: readonly number[]): number =>
    [0, 1, 2, 3].reduce((sum, position) => sum ^ hOfByte(position, byte, words), 0);

  const pieces = Array.from({ length: key.length / 8 }, (_, i) => key.subarray(8 * i, 8 * i + 8));
  const wordsAt = (at: number): number[] =>
    pieces.map((piece) => piece.subarray(at, at + 4).reduceRight((word, byte) => (word << 8) | byte, 0));
  const keys = new Int32Array(40);
  for (let i = 0; i < 40; i += 2) {
    const a = h(i, wordsAt(0));
    const b = rotateLeft(h(i + 1, wordsAt(4)), 8);
    keys.set([a + b, rotateLeft(a + 2 * b, 9)], i);
  }

  const boxKey = pieces.map((piece) => piece.reduce((sum, byte, i) => sum ^ timesColumn(RS, i, byte), 0)).reverse();
  const boxes = Int32Array.from({ length: 1024 }, (_, i) => hOfByte(i >> 8, i & 0xff, boxKey));
  const g = (x: number): number =>
    boxes[x & 0xff]! ^ boxes[256 + ((x >> 8) & 0xff)]! ^ boxes[512 + ((x >> 16) & 0xff)]! ^ boxes[768 + (x >>> 24)]!;
  return { keys, g };
}

/** §4. The halves take turns where the paper swaps them. */
function blockFunction(key: Uint8Array, encrypts: boolean): BlockFunction {
  const { keys, g } = expandKey(key);
  return (block) => {
    for (let i = 0; i < 4; i++) block[i]! ^= keys[encrypts ? i : 4 + i]!;
    for (let step = 0; step < 16; step++) {
      const from = 2 * (step & 1);
      const to = 2 - from;
      const at = 8 + 2 * (encrypts ? step : 15 - step);
      const t0 = g(block[from]!);
      const t1 = g(rotateLeft(block[from + 1]!, 8));
      const f0 = t0 + t1 + keys[at]!;
      const f1 = t0 + 2 * t1 + keys[at + 1]!;
      block[to] = encrypts ? rotateLeft(block[to]! ^ f0, 31) : rotateLeft(block[to]!, 1) ^ f0;
      block[to + 1] = encrypts ? rotateLeft(block[to + 1]!, 1) ^ f1 : rotateLeft(block[to + 1]! ^ f1, 31);
    }
    block.set([block[2]!, block[3]!, block[0]!, block[1]!]);
    for (let i = 0; i < 4; i++) block[i]! ^= keys[encrypts ? 4 + i : i]!;
  };
}

export const twofishCbc: CipherAlgorithm = {
  name: "twofish-cbc",
  keySize: 32,
  keySizes: [16, 32],
  ivSize: 16,
  blockSize: 16,
  create(direction, key, iv) {
    // §4.3.1: a key between two sizes is padded with zeros.
    const padded = new Uint8Array(8 * Math.ceil(key.length / 8));
    padded.set(key);
    return cbc(direction, iv, "le", blockFunction(padded, direction === "encrypt"));
  },
};
