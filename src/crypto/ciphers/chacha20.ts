import { chacha20 as xorStream } from "@noble/ciphers/chacha.js";
import { viewOf } from "../../base/bytes.ts";
import { type CipherAlgorithm, fromKeyStream } from "./cipher.ts";

const BLOCK = 64;

/** The bare stream cipher (RFC 8439 §2.4), for SSH. Its IV is a little-endian 32-bit block counter, then the nonce. */
export const chacha20: CipherAlgorithm = {
  name: "chacha20",
  keySize: 32,
  ivSize: 16,
  blockSize: 1,
  create(_direction, key, iv) {
    const nonce = iv.subarray(4);
    let counter = viewOf(iv).getUint32(0, true);
    return fromKeyStream(BLOCK, (blocks) => {
      const output = xorStream(key, nonce, blocks, undefined, counter);
      counter += blocks.length / BLOCK;
      return output;
    });
  },
};

/** `poly1305(message, key)` of RFC 8439 §2.5. A key serves one message only. */
export { poly1305 } from "@noble/ciphers/_poly1305.js";
