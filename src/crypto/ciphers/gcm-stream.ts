// AES-GCM (SP 800-38D §7) for a message too large to hold.
import { GHASH } from "@noble/ciphers/_polyval.js";
import { unsafe as aes } from "@noble/ciphers/aes.js";
import { bigIntToBytes, concatBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import type { NativeAead, Opener, Sealer } from "../../hal/native-crypto.ts";
import type { AeadAlgorithm } from "./aead.ts";
import { AES_BLOCK } from "./aes.ts";
import { checkSize, type CipherDirection, createBlockBuffer, fromKeyStream } from "./cipher.ts";
import type { CryptoPlatform } from "../hashes/hashes.ts";

export type { Opener, Sealer };

export interface GcmOptions {
  readonly algorithm: AeadAlgorithm;
  readonly key: Uint8Array;
  /** 12 bytes, unless another writer chose otherwise. */
  readonly nonce: Uint8Array;
  readonly associated?: Uint8Array;
}

/** Past this the 32-bit counter would repeat (§5.2.1.1). */
const MAX_MESSAGE_BYTES = 2 ** 36 - 32;

const bitCounts = (first: number, second: number): Uint8Array =>
  bigIntToBytes(((BigInt(first) << 64n) | BigInt(second)) * 8n, AES_BLOCK);

function portable(direction: CipherDirection, { key, nonce, associated = NO_BYTES }: GcmOptions): Sealer {
  const schedule = aes.expandKeyLE(key);
  const hashKey = aes.encryptBlock(schedule, new Uint8Array(AES_BLOCK));
  const counter =
    nonce.length === 12
      ? concatBytes(nonce, Uint8Array.of(0, 0, 0, 1))
      : new GHASH(hashKey).update(nonce).update(bitCounts(0, nonce.length)).digest();
  const cipher = fromKeyStream(AES_BLOCK, (blocks) => aes.ctr32(schedule, false, counter, blocks));
  const tagMask = cipher.update(new Uint8Array(AES_BLOCK));
  // GHASH pads what each call gives it, so until the end it gets whole blocks.
  const hash = new GHASH(hashKey).update(associated);
  const unhashed = createBlockBuffer(AES_BLOCK);
  let length = 0;
  return {
    update(bytes) {
      length += bytes.length;
      if (length > MAX_MESSAGE_BYTES) throw new LichenError("limit-exceeded", "GCM takes at most 64 GiB a message.");
      const output = cipher.update(bytes);
      hash.update(unhashed.push(direction === "encrypt" ? output : bytes));
      return output;
    },
    finish() {
      const sum = hash.update(unhashed.rest()).update(bitCounts(associated.length, length)).digest();
      return sum.map((byte, i) => byte ^ tagMask[i]!);
    },
  };
}

function checkAndFindNative(platform: CryptoPlatform, { algorithm, key, nonce }: GcmOptions): NativeAead | undefined {
  if (!algorithm.name.endsWith("-gcm")) throw new LichenError("invalid-argument", `${algorithm.name} is not AES-GCM.`);
  checkSize(`${algorithm.name} key`, key, algorithm.keySize);
  checkSize("nonce", nonce, 8, 64);
  return platform.nativeCrypto?.createAead?.(algorithm.name, key);
}

export function createGcmSealer(platform: CryptoPlatform, options: GcmOptions): Sealer {
  const native = checkAndFindNative(platform, options);
  return native?.sealer(options.nonce, options.associated ?? NO_BYTES) ?? portable("encrypt", options);
}

/** `tagSize` is from 12 to 16, as RFC 5084 §3.2 allows. */
export function createGcmOpener(platform: CryptoPlatform, options: GcmOptions & { readonly tagSize?: number }): Opener {
  const { nonce, associated = NO_BYTES, tagSize = 16 } = options;
  if (!(tagSize >= 12 && tagSize <= 16)) throw new LichenError("unsupported", "A GCM tag must be 12 to 16 bytes long.");
  const native = checkAndFindNative(platform, options);
  if (native) return native.opener(nonce, associated, tagSize);
  const cipher = portable("decrypt", options);
  return { ...cipher, finish: (tag) => equalSecrets(tag, cipher.finish().subarray(0, tagSize)) };
}

/**
 * For associated data that arrives after the message, as in CMS: the tag that an opener which was given none must see.
 *
 * GHASH is a polynomial in its key H (§6.4), so associated data adds its own hash, times H for each later block, and its
 * length times H. Those two terms are taken out again. A GHASH of one block is a product, which keeps this in noble.
 */
export function tagWithoutAssociated(
  key: Uint8Array,
  associated: Uint8Array,
  messageLength: number,
  tag: Uint8Array,
): Uint8Array {
  const times = (factor: Uint8Array, blocks: Uint8Array): Uint8Array => new GHASH(factor).update(blocks).digest();
  const hashKey = aes.encryptBlock(aes.expandKeyLE(key), new Uint8Array(AES_BLOCK));
  let term = times(hashKey, associated);
  let power: Uint8Array = hashKey;
  for (let later = Math.ceil(messageLength / AES_BLOCK) + 1; later > 0; later = Math.floor(later / 2)) {
    if (later % 2 === 1) term = times(power, term);
    power = times(power, power);
  }
  const lengthTerm = times(hashKey, bitCounts(associated.length, 0));
  return Uint8Array.from(tag, (byte, i) => byte ^ term[i]! ^ lengthTerm[i]!);
}
