import { viewOf } from "../../base/bytes.ts";
import type { Cipher, CipherDirection } from "../ciphers/cipher.ts";

/** Encrypts or decrypts one block of 32-bit words, in place. */
export type BlockFunction = (block: Int32Array) => void;

/** SP 800-38A §6.2. A block is as long as the IV. */
export function cbc(direction: CipherDirection, iv: Uint8Array, order: "be" | "le", transform: BlockFunction): Cipher {
  const littleEndian = order === "le";
  const words = iv.length / 4;
  const chain = Int32Array.from({ length: words }, (_, i) => viewOf(iv).getInt32(4 * i, littleEndian));
  const block = new Int32Array(words);
  return {
    update(bytes) {
      const result = new Uint8Array(bytes.length);
      const [input, output] = [viewOf(bytes), viewOf(result)];
      for (let at = 0; at < bytes.length; at += iv.length) {
        if (direction === "encrypt") {
          for (let i = 0; i < words; i++) chain[i]! ^= input.getInt32(at + 4 * i, littleEndian);
          transform(chain);
          for (let i = 0; i < words; i++) output.setInt32(at + 4 * i, chain[i]!, littleEndian);
        } else {
          for (let i = 0; i < words; i++) block[i] = input.getInt32(at + 4 * i, littleEndian);
          transform(block);
          for (let i = 0; i < words; i++) {
            output.setInt32(at + 4 * i, block[i]! ^ chain[i]!, littleEndian);
            chain[i] = input.getInt32(at + 4 * i, littleEndian);
          }
        }
      }
      return result;
    },
  };
}
