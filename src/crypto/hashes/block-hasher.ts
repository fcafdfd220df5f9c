import { viewOf } from "../../base/bytes.ts";
import type { Hasher } from "../../hal/native-crypto.ts";

/** The buffering and padding that SHA-2 and MD4 share (FIPS 180-4 §5.1). `compress` takes any number of whole blocks. */
export function blockHasher(
  { size, blockSize }: { readonly size: number; readonly blockSize: number },
  state: Int32Array,
  compress: (state: Int32Array, blocks: DataView) => void,
  order: "be" | "le" = "be",
  pending = new Uint8Array(2 * blockSize),
  length = 0,
): Hasher {
  const littleEndian = order === "le";
  return {
    clone: () => blockHasher({ size, blockSize }, state.slice(), compress, order, pending.slice(), length),
    update(bytes) {
      const held = length % blockSize;
      length += bytes.length;
      let at = 0;
      if (held > 0) {
        at = blockSize - held;
        pending.set(bytes.subarray(0, at), held);
        if (bytes.length < at) return;
        compress(state, new DataView(pending.buffer, 0, blockSize));
      }
      const end = bytes.length - (length % blockSize);
      if (end > at) compress(state, viewOf(bytes.subarray(at, end)));
      pending.set(bytes.subarray(end));
    },
    digest() {
      const held = length % blockSize;
      // The length takes the last eighth of a block.
      const end = held < blockSize - blockSize / 8 ? blockSize : 2 * blockSize;
      const view = new DataView(pending.buffer, 0, end);
      pending.fill(0, held)[held] = 0x80;
      view.setUint32(end - (littleEndian ? 8 : 4), length * 8, littleEndian);
      view.setUint32(end - (littleEndian ? 4 : 8), length / 2 ** 29, littleEndian);
      compress(state, view);
      for (let i = 0; i < size; i += 4) view.setInt32(i, state[i >> 2]!, littleEndian);
      return pending.slice(0, size);
    },
  };
}
