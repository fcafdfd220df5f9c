import { concatBytes, copyBytes, NO_BYTES } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import type { Cipher, CipherDirection } from "../../hal/native-crypto.ts";
import type { CryptoPlatform } from "../hashes/hashes.ts";

export type { Cipher, CipherDirection };

/** A cipher and its mode. It hides data but does not notice changes: prefer an `AeadAlgorithm`. */
export interface CipherAlgorithm {
  readonly name: string;
  readonly oid?: string;
  /** The usual size in bytes. Where `keySizes` gives the least and the most, any between them works. */
  readonly keySize: number;
  readonly keySizes?: readonly [number, number];
  readonly ivSize: number;
  /** Input comes in multiples of this: 1 for a stream cipher or a counter mode. */
  readonly blockSize: number;
  /** The portable implementation. Call `createCipher`, which checks sizes and prefers the platform's. */
  create(direction: CipherDirection, key: Uint8Array, iv: Uint8Array, platform: CryptoPlatform): Cipher;
}

/** A cipher for a whole message, in pieces of any size. */
export interface MessageCipher {
  update(bytes: Uint8Array): Uint8Array;
  /** The last of the output. Decryption throws `integrity-failed` if the message is cut short or badly padded. */
  finish(): Uint8Array;
}

export function checkSize(what: string, bytes: Uint8Array, least: number, most = least): void {
  if (bytes.length >= least && bytes.length <= most) return;
  const wanted = least === most ? least : `${least} to ${most}`;
  throw new LichenError("invalid-argument", `The ${what} must be ${wanted} bytes long, not ${bytes.length}.`);
}

/** Without padding, for protocols that have their own. */
export function createCipher(
  platform: CryptoPlatform,
  algorithm: CipherAlgorithm,
  direction: CipherDirection,
  key: Uint8Array,
  iv = NO_BYTES,
): Cipher {
  const { name, keySize, keySizes = [keySize, keySize], blockSize } = algorithm;
  checkSize(`${name} key`, key, ...keySizes);
  checkSize(`${name} IV`, iv, algorithm.ivSize);
  const cipher =
    platform.nativeCrypto?.createCipher?.(name, direction, key, iv) ??
    algorithm.create(direction, copyBytes(key), copyBytes(iv), platform);
  return {
    update(bytes) {
      if (bytes.length % blockSize === 0) return bytes.length > 0 ? cipher.update(bytes) : NO_BYTES;
      throw new LichenError("invalid-argument", `${name} takes whole blocks of ${blockSize} bytes.`);
    },
  };
}

/** Regroups pieces into whole blocks. It holds back what is left over, and always at least `reserve` bytes. */
export function createBlockBuffer(
  blockSize: number,
  reserve = 0,
): { push(bytes: Uint8Array): Uint8Array; rest(): Uint8Array } {
  let held = NO_BYTES;
  return {
    push(bytes) {
      const all = held.length > 0 ? concatBytes(held, bytes) : bytes;
      const usable = Math.max(all.length - reserve, 0);
      const ready = usable - (usable % blockSize);
      held = copyBytes(all.subarray(ready));
      return all.subarray(0, ready);
    },
    rest: () => held,
  };
}

/** RFC 5652 §6.3. The work does not depend on where the padding is wrong. */
function unpad(block: Uint8Array): Uint8Array | undefined {
  const count = block[block.length - 1]!;
  let wrong = ((count - 1) | (block.length - count)) >> 8;
  for (let i = 1; i <= block.length; i++) wrong |= ~((count - i) >> 8) & (block[block.length - i]! ^ count);
  return wrong === 0 ? block.subarray(0, block.length - count) : undefined;
}

/** With PKCS #7 padding, where the mode has blocks. */
export function createMessageCipher(
  platform: CryptoPlatform,
  algorithm: CipherAlgorithm,
  direction: CipherDirection,
  key: Uint8Array,
  iv?: Uint8Array,
): MessageCipher {
  const cipher = createCipher(platform, algorithm, direction, key, iv);
  const { blockSize } = algorithm;
  if (blockSize === 1) return { ...cipher, finish: () => NO_BYTES };
  const buffer = createBlockBuffer(blockSize, direction === "decrypt" ? 1 : 0);
  return {
    update: (bytes) => cipher.update(buffer.push(bytes)),
    finish() {
      const rest = buffer.rest();
      const missing = blockSize - rest.length;
      if (direction === "encrypt") return cipher.update(concatBytes(rest, new Uint8Array(missing).fill(missing)));
      const last = missing === 0 ? unpad(cipher.update(rest)) : undefined;
      if (last) return last;
      throw new LichenError("integrity-failed", "Decryption failed: the key is wrong, or the data is damaged.");
    },
  };
}

/** Runs a whole message through `cipher`. */
export function cipherAll(cipher: MessageCipher, bytes: Uint8Array): Uint8Array {
  return concatBytes(cipher.update(bytes), cipher.finish());
}

/** Makes a cipher for any length of `xorBlocks`, which applies the next whole blocks of a key stream. */
export function fromKeyStream(blockSize: number, xorBlocks: (blocks: Uint8Array) => Uint8Array): Cipher {
  let spare = NO_BYTES;
  return {
    update(bytes) {
      if (spare.length === 0 && bytes.length % blockSize === 0) return xorBlocks(bytes);
      const head = copyBytes(bytes.subarray(0, spare.length)).map((byte, i) => byte ^ spare[i]!);
      const body = bytes.subarray(head.length);
      spare = spare.subarray(head.length);
      if (body.length === 0) return head;
      // The zeros that fill the last block come back as key stream for the next call.
      const padded = new Uint8Array(Math.ceil(body.length / blockSize) * blockSize);
      padded.set(body);
      const output = xorBlocks(padded);
      spare = output.slice(body.length);
      return concatBytes(head, output.subarray(0, body.length));
    },
  };
}
