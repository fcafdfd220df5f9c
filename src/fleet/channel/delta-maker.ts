// Finds the steps of a delta. delta.ts describes the format.
import { joinBytes, viewOf } from "../../base/bytes.ts";

/** A match far away costs a long skip there and another back, so it must be longer than one that is near. */
const [MIN_NEAR, MIN_FAR] = [4, 24];
const NEAR_SKIPS = [0, 1, -1, 2, -2, 3, -3];
const MAX_TABLE_BITS = 20;
const KEY_BYTES = 12;

function keyAt(view: DataView, at: number, bits: number): number {
  let key = 0;
  for (let i = 0; i < KEY_BYTES; i += 4) key = Math.imul(key ^ view.getUint32(at + i) ^ (key >>> 15), 0x9e3779b1);
  return key >>> (32 - bits);
}

function encodeNumbers(numbers: readonly number[]): Uint8Array {
  const bytes: number[] = [];
  for (let number of numbers) {
    for (; number >= 0x80; number >>>= 7) bytes.push((number & 0x7f) | 0x80);
    bytes.push(number);
  }
  return Uint8Array.from(bytes);
}

export function makeDelta(old: Uint8Array, next: Uint8Array): Uint8Array {
  const bits = Math.min(MAX_TABLE_BITS, 33 - Math.clz32(old.length));
  const [oldView, nextView, places] = [viewOf(old), viewOf(next), new Int32Array(1 << bits).fill(-1)];
  for (let at = old.length - KEY_BYTES; at >= 0; at--) places[keyAt(oldView, at, bits)] = at;

  function matchLength(from: number, to: number): number {
    let length = 0;
    while (from >= 0 && to + length < next.length && old[from + length] === next[to + length]) length++;
    return length;
  }

  /** `expected` is where the old file would be, had only bytes been replaced since the last copy. */
  function bestMatch(expected: number, to: number): { from: number; length: number } | undefined {
    let [best, bestScore]: [{ from: number; length: number } | undefined, number] = [undefined, -1];
    const far = to + KEY_BYTES <= next.length ? (places[keyAt(nextView, to, bits)] ?? -1) : -1;
    for (const from of [...NEAR_SKIPS.map((skip) => expected + skip), far]) {
      const [length, distance] = [matchLength(from, to), Math.abs(from - expected)];
      const score = length - (distance === 0 ? MIN_NEAR : distance < 64 ? 2 * MIN_NEAR : MIN_FAR);
      if (score > bestScore) [best, bestScore] = [{ from, length }, score];
    }
    return best;
  }

  const [inserts, skips, copies, fresh]: [number[], number[], number[], Uint8Array[]] = [[], [], [], []];
  let [oldEnd, done] = [0, 0];
  function addStep(to: number, skip: number, length: number): void {
    inserts.push(to - done);
    skips.push((skip << 1) ^ (skip >> 31));
    copies.push(length);
    fresh.push(next.subarray(done, to));
  }
  for (let to = 0; to < next.length; to++) {
    const expected = oldEnd + to - done;
    const match = bestMatch(expected, to);
    if (!match) continue;
    addStep(to, match.from - expected, match.length);
    [oldEnd, done] = [match.from + match.length, to + match.length];
    to = done - 1;
  }
  addStep(next.length, 0, 0);
  return joinBytes([...[[next.length, inserts.length], inserts, skips, copies].map(encodeNumbers), ...fresh]);
}
