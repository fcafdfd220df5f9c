// Reading PKZIP 1's Implode (APPNOTE §5.3): a sliding window, with two or three Shannon-Fano codes.
import type { StreamReader } from "../base/stream-reader.ts";
import { BitReader } from "./bit-reader.ts";
import { type ByteChunks, damaged } from "./common.ts";

const MAX_BITS = 16;
const WINDOW = 8192;
const OUTPUT_END = 5 * WINDOW;
const LONGEST_MATCH = 3 + 63 + 255;
const FLAG = { largeWindow: 2, codedLiterals: 4 };

/** Reads a code's lengths (§5.3.7), and returns what reads one symbol. It is DEFLATE's code with every bit inverted. */
async function readCode(bits: BitReader, size: number): Promise<() => number> {
  const lengths: number[] = [];
  if (bits.isLow) await bits.refill();
  for (let runs = bits.take(8) + 1; runs > 0; runs--) {
    if (bits.isLow) await bits.refill();
    const length = bits.take(4) + 1;
    for (let count = bits.take(4) + 1; count > 0; count--) lengths.push(length);
  }
  const byLength = Array.from({ length: MAX_BITS }, (): number[] => []);
  lengths.forEach((length, symbol) => byLength[length - 1]?.push(symbol));
  const filled = lengths.reduce((sum, length) => sum + (1 << (MAX_BITS - length)), 0);
  if (lengths.length !== size || filled !== 1 << MAX_BITS) throw damaged("a code is not complete");
  return () => {
    let index = 0;
    for (const symbols of byLength) {
      index = 2 * index + 1 - bits.take(1);
      const symbol = symbols[index];
      if (symbol !== undefined) return symbol;
      index -= symbols.length;
    }
    throw damaged("a code is not complete");
  };
}

/** Only the entry's size shows where the data ends. After a data descriptor, it is 0 until `input` has ended. */
export async function* explodeFrom(
  input: StreamReader,
  entry: { readonly flags: number; readonly size: number },
): ByteChunks {
  const bits = new BitReader(input);
  const hasCodedLiterals = (entry.flags & FLAG.codedLiterals) !== 0;
  const readLiteral = hasCodedLiterals ? await readCode(bits, 256) : () => bits.take(8);
  const [readLength, readDistance] = [await readCode(bits, 64), await readCode(bits, 64)];
  const lowBits = entry.flags & FLAG.largeWindow ? 7 : 6;
  // A match may reach back before the start, where there are zeros.
  const window = new Uint8Array(OUTPUT_END + LONGEST_MATCH);
  let [at, passed] = [WINDOW, 0];
  for (;;) {
    if (bits.isLow) await bits.refill();
    if (entry.size > 0 ? passed + at - WINDOW >= entry.size : bits.bitsLeft < 8) break;
    if (bits.take(1)) window[at++] = readLiteral();
    else {
      const distance = 1 + bits.take(lowBits) + (readDistance() << lowBits);
      const short = readLength();
      const end = at + short + (short === 63 ? bits.take(8) : 0) + (hasCodedLiterals ? 3 : 2);
      for (; at < end; at++) window[at] = window[at - distance]!;
    }
    if (at < OUTPUT_END) continue;
    yield window.slice(WINDOW, at);
    window.copyWithin(0, at - WINDOW, at);
    [at, passed] = [WINDOW, passed + at - WINDOW];
  }
  if (at > WINDOW) yield window.slice(WINDOW, at);
}
