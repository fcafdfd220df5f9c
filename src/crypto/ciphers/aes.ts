// AES in the modes of SP 800-38A, and two built on them.
import * as noble from "@noble/ciphers/aes.js";
import { copyBytes, viewOf } from "../../base/bytes.ts";
import { type CipherAlgorithm, checkSize, createCipher, fromKeyStream } from "./cipher.ts";
import { aesOid } from "../oids.ts";

export const AES_BLOCK = 16;
export type AesBits = 128 | 192 | 256;

/** The bare block function, for building other modes. */
export function aesEcb(bits: number): CipherAlgorithm {
  return {
    name: `aes-${bits}-ecb`,
    keySize: bits / 8,
    ivSize: 0,
    blockSize: AES_BLOCK,
    create: (direction, key) => ({ update: (blocks) => noble.ecb(key, { disablePadding: true })[direction](blocks) }),
  };
}

function cbc(bits: AesBits): CipherAlgorithm {
  return {
    name: `aes-${bits}-cbc`,
    oid: aesOid(bits, "cbc"),
    keySize: bits / 8,
    ivSize: AES_BLOCK,
    blockSize: AES_BLOCK,
    create: (direction, key, iv) => ({
      update(blocks) {
        const output = noble.cbc(key, iv, { disablePadding: true })[direction](blocks);
        iv = copyBytes((direction === "encrypt" ? output : blocks).subarray(-AES_BLOCK));
        return output;
      },
    }),
  };
}

function ctr(bits: AesBits): CipherAlgorithm {
  return {
    name: `aes-${bits}-ctr`,
    keySize: bits / 8,
    ivSize: AES_BLOCK,
    blockSize: 1,
    create(_direction, key, counter) {
      const schedule = noble.unsafe.expandKeyLE(key);
      return fromKeyStream(AES_BLOCK, (blocks) => noble.unsafe.ctrCounter(schedule, counter, blocks));
    },
  };
}

export const aes128Cbc = /* @__PURE__ */ cbc(128);
export const aes192Cbc = /* @__PURE__ */ cbc(192);
export const aes256Cbc = /* @__PURE__ */ cbc(256);
export const aes128Ctr = /* @__PURE__ */ ctr(128);
export const aes192Ctr = /* @__PURE__ */ ctr(192);
export const aes256Ctr = /* @__PURE__ */ ctr(256);

/** `bytes ^= other`, for two arrays of whole blocks. */
export function xorBlocksInto(bytes: Uint8Array, other: Uint8Array): Uint8Array {
  const wordsOf = ({ buffer, byteOffset, length }: Uint8Array): Int32Array =>
    new Int32Array(buffer, byteOffset, length / 4);
  const aligned = (array: Uint8Array): Uint8Array => (array.byteOffset % 4 === 0 ? array : copyBytes(array));
  const result = aligned(bytes);
  const [words, otherWords] = [wordsOf(result), wordsOf(aligned(other))];
  for (let i = words.length - 1; i >= 0; i--) words[i]! ^= otherWords[i]!;
  return result;
}

/** WinZip's counter mode: the counter is little-endian and starts at 1, so each key may encrypt only one message. */
export function aesWinZipCtr(bits: AesBits): CipherAlgorithm {
  return {
    name: `winzip-aes-${bits}`,
    keySize: bits / 8,
    ivSize: 0,
    blockSize: 1,
    create(_direction, key, _iv, platform) {
      const ecb = createCipher(platform, aesEcb(bits), "encrypt", key);
      let counter = 1;
      return fromKeyStream(AES_BLOCK, (blocks) => {
        const counters = new Uint8Array(blocks.length);
        const view = viewOf(counters);
        for (let at = 0; at < blocks.length; at += AES_BLOCK, counter++) {
          view.setUint32(at, counter, true);
          if (counter > 0xffffffff) view.setUint32(at + 4, counter / 2 ** 32, true);
        }
        return xorBlocksInto(ecb.update(counters), blocks);
      });
    },
  };
}

function checkWrapping(wrappingKey: Uint8Array): void {
  if (wrappingKey.length !== 16 && wrappingKey.length !== 24) checkSize("AES wrapping key", wrappingKey, 32);
}

/** AES key wrap (RFC 3394), for a key of 16 or more bytes, in multiples of 8. */
export function wrapKey(wrappingKey: Uint8Array, key: Uint8Array): Uint8Array {
  checkWrapping(wrappingKey);
  checkSize("key to wrap", key, Math.max(16, Math.ceil(key.length / 8) * 8));
  return noble.aeskw(wrappingKey).encrypt(key);
}

/** Undefined if the wrapping key is wrong, or the data is damaged. */
export function unwrapKey(wrappingKey: Uint8Array, wrapped: Uint8Array): Uint8Array | undefined {
  checkWrapping(wrappingKey);
  try {
    return noble.aeskw(wrappingKey).decrypt(wrapped);
  } catch {
    return undefined;
  }
}
