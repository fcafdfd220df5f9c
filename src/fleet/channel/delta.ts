// A delta makes a file from an earlier one, in steps: insert some new bytes, skip along the old file, and copy from it.
//
// A minifier renames much when little has changed, so there are many small steps. Each kind of number therefore has a
// column of its own, which compresses far better. First come the new file's size and the count of steps, then their inserts,
// skips and copies, and last the new bytes.
import { LichenError } from "../../base/errors.ts";

/** Both files are held in memory. */
export const MAX_DELTA_FILE_BYTES = 2 * 1024 * 1024;

/** Nothing vouches for a delta, so check what comes out. */
export function applyDelta(old: Uint8Array, delta: Uint8Array, maxSize: number): Uint8Array {
  const damaged = (): LichenError => new LichenError("malformed", "The delta is damaged.");
  let at = 0;
  /** Seven bits to a byte, the lowest first. */
  function readNumber(): number {
    for (let value = 0, shift = 0; shift < 28; shift += 7) {
      const byte = delta[at++];
      if (byte === undefined) break;
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw damaged();
  }
  const [size, count] = [readNumber(), readNumber()];
  if (size > maxSize || 3 * count > delta.length) throw damaged();
  const readColumn = (): Uint32Array => new Uint32Array(count).map(readNumber);
  const [inserts, skips, copies] = [readColumn(), readColumn(), readColumn()];

  const result = new Uint8Array(size);
  let [from, to] = [0, 0];
  function take(source: Uint8Array, start: number, length: number): number {
    if (start < 0 || start + length > source.length || to + length > size) throw damaged();
    result.set(source.subarray(start, start + length), to);
    to += length;
    return start + length;
  }
  for (const [step, inserted] of inserts.entries()) {
    const [skip = 0, copied = 0] = [skips[step], copies[step]];
    at = take(delta, at, inserted);
    // A skip counts from where the old file would go on if the new bytes replaced as many. Its lowest bit is its sign.
    if (copied > 0) from = take(old, from + inserted + ((skip >>> 1) ^ -(skip & 1)), copied);
  }
  if (to !== size || at !== delta.length) throw damaged();
  return result;
}
