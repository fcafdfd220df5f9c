import { blowfishEncrypt, expandBlowfishKey, initialBlowfishState, ROUND_KEYS } from "../ciphers/blowfish-rounds.ts";
import type { CipherAlgorithm } from "../ciphers/cipher.ts";
import { cbc } from "./cbc.ts";

export const blowfishCbc: CipherAlgorithm = {
  name: "bf-cbc",
  keySize: 16,
  keySizes: [4, 56],
  ivSize: 8,
  blockSize: 8,
  create(direction, key, iv) {
    const state = initialBlowfishState();
    expandBlowfishKey(state, key);
    if (direction === "decrypt") state.subarray(0, ROUND_KEYS).reverse();
    return cbc(direction, iv, "be", (block) => blowfishEncrypt(state, block));
  },
};
