// AES-CCM (RFC 3610) with RFC 5116's nonce of 12 bytes, which leaves three for the message's length.
import * as noble from "@noble/ciphers/aes.js";
import { concatBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { Writer } from "../../base/writer.ts";
import type { AeadAlgorithm } from "./aead.ts";
import { aesOid } from "../oids.ts";
import { AES_BLOCK, type AesBits } from "./aes.ts";
import { checkSize } from "./cipher.ts";

const NONCE_SIZE = 12;
const LENGTH_SIZE = 3;
const MAX_ASSOCIATED_BYTES = 0xfeff;

const zerosToBlock = ({ length }: Uint8Array): Uint8Array => new Uint8Array(-length & (AES_BLOCK - 1));

/** §2.2, §2.3: the flags, the nonce, and a length or a counter. */
function block(flags: number, nonce: Uint8Array, count: number): Uint8Array {
  return new Writer()
    .uint(1, flags | (LENGTH_SIZE - 1))
    .put(nonce)
    .uint(LENGTH_SIZE, count)
    .finish();
}

function ccm(tagSize: number): AeadAlgorithm["create"] {
  return (key, nonce, associated) => {
    checkSize("associated data", associated, 0, MAX_ASSOCIATED_BYTES);

    /** §2.2: the last block of a CBC encryption. */
    function mac(message: Uint8Array): Uint8Array {
      checkSize("message", message, 0, 256 ** LENGTH_SIZE - 1);
      const header = associated.length > 0 ? new Writer().prefixed(2, associated).finish() : NO_BYTES;
      const first = block((header.length > 0 ? 64 : 0) + 4 * (tagSize - 2), nonce, message.length);
      const blocks = concatBytes(first, header, zerosToBlock(header), message, zerosToBlock(message));
      return noble.cbc(key, new Uint8Array(AES_BLOCK), { disablePadding: true }).encrypt(blocks).subarray(-AES_BLOCK);
    }

    /** §2.3: the key stream's first block is for the tag, and the rest for the message. */
    function applyKeyStream(tag: Uint8Array, message: Uint8Array): [tag: Uint8Array, message: Uint8Array] {
      const output = noble.ctr(key, block(0, nonce, 0)).encrypt(concatBytes(tag, zerosToBlock(tag), message));
      return [output.subarray(0, tagSize), output.subarray(AES_BLOCK)];
    }

    return {
      encrypt(plaintext) {
        const [tag, ciphertext] = applyKeyStream(mac(plaintext), plaintext);
        return concatBytes(ciphertext, tag);
      },
      decrypt(sealed) {
        const [tag, plaintext] = applyKeyStream(sealed.subarray(-tagSize), sealed.subarray(0, -tagSize));
        if (equalSecrets(tag, mac(plaintext).subarray(0, tagSize))) return plaintext;
        throw new LichenError("integrity-failed", "The tag is wrong.");
      },
    };
  };
}

export function aesCcm(bits: AesBits, tagSize: 8 | 16): AeadAlgorithm {
  const name = `aes-${bits}-ccm-${tagSize}`;
  return { name, oid: aesOid(bits, "ccm"), keySize: bits / 8, nonceSize: NONCE_SIZE, tagSize, create: ccm(tagSize) };
}
