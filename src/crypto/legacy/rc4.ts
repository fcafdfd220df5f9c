import type { CipherAlgorithm } from "../ciphers/cipher.ts";

export const rc4: CipherAlgorithm = {
  name: "rc4",
  oid: "1.2.840.113549.3.4",
  keySize: 16,
  keySizes: [1, 256],
  ivSize: 0,
  blockSize: 1,
  create(_direction, key) {
    const state = Uint8Array.from({ length: 256 }, (_, index) => index);
    for (let i = 0, j = 0; i < 256; i++) {
      j = (j + state[i]! + key[i % key.length]!) & 0xff;
      [state[i], state[j]] = [state[j]!, state[i]!];
    }
    let i = 0;
    let j = 0;
    return {
      update(bytes) {
        const output = new Uint8Array(bytes.length);
        for (let at = 0; at < bytes.length; at++) {
          const first = state[(i = (i + 1) & 0xff)]!;
          const second = state[(j = (j + first) & 0xff)]!;
          state[i] = second;
          state[j] = first;
          output[at] = bytes[at]! ^ state[(first + second) & 0xff]!;
        }
        return output;
      },
    };
  },
};
