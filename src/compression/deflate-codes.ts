// What the DEFLATE and Deflate64 formats fix (RFC 1951 §3.2.5 to §3.2.7).

export const END_OF_BLOCK = 256;
export const CODE_LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/** By symbol: the first value that it stands for, and how many extra bits choose among the rest. */
export interface Ranges {
  readonly first: Int32Array;
  readonly extraBits: Uint8Array;
}

function ranges(count: number, start: number, symbolsPerWidth: number): Ranges {
  const extraBits = new Uint8Array(count).map((_, symbol) => Math.max(0, Math.floor(symbol / symbolsPerWidth) - 1));
  const first = new Int32Array(count).fill(start);
  for (let symbol = 1; symbol < count; symbol++) first[symbol] = first[symbol - 1]! + (1 << extraBits[symbol - 1]!);
  return { first, extraBits };
}

/** Counted from symbol 257. Deflate64 gives the last symbol 16 extra bits. */
export function lengthRanges(deflate64: boolean): Ranges {
  const lengths = ranges(29, 3, 4);
  lengths.first[28] = deflate64 ? 3 : 258;
  lengths.extraBits[28] = deflate64 ? 16 : 0;
  return lengths;
}

/** Deflate64 uses two more symbols, to reach back 64 KiB. */
export function distanceRanges(deflate64: boolean): Ranges {
  return ranges(deflate64 ? 32 : 30, 1, 2);
}

/** Calls back with each used symbol's code, shortest first. Codes are reversed, as they are packed (§3.1.1). */
export function forEachCode(lengths: Uint8Array, visit: (symbol: number, code: number, length: number) => void): void {
  let code = 0;
  for (let length = 1; length <= 15; length++) {
    for (let symbol = lengths.indexOf(length); symbol >= 0; symbol = lengths.indexOf(length, symbol + 1)) {
      visit(symbol, code, length);
      // Adds one to the reversed code.
      let bit = 1 << (length - 1);
      for (; code & bit; bit >>= 1) code ^= bit;
      code |= bit;
    }
  }
}
