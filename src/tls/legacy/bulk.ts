// Records with a separate cipher and MAC (RFC 5246 §6.2.3.1, §6.2.3.2), or encrypted and then MACed (RFC 7366).
import { concatBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import { type Cipher, type CipherAlgorithm, createCipher } from "../../crypto/ciphers/cipher.ts";
import { createHasher, type HashAlgorithm } from "../../crypto/hashes/hashes.ts";
import { createHmac, forSecrets } from "../../crypto/hashes/hmac.ts";
import type { Bulk, DirectionKeys } from "../algorithms.ts";
import { HEADER_SIZE, type RecordCipher, sequenceBytes, writeHeader } from "../records.ts";
import { headerFor, MAX_EXPANSION } from "../v12/aead.ts";
import { SSL30, TLS11 } from "../wire.ts";

const MAX_PADDING = 256;
/** The sequence number and the header, which the MAC covers before the content. */
const MAC_PREFIX_SIZE = 13;

/** The MAC of the next record. */
type NextMac = (header: Uint8Array, content: Uint8Array) => Uint8Array;

/** All ones if `a < b`, and otherwise 0, without a branch. Both are below 2^31. */
const maskIfLess = (a: number, b: number): number => (a - b) >> 31;

function createNextMac({ platform, version, macKey }: DirectionKeys, hash: HashAlgorithm): NextMac {
  const hmac = createHmac(platform, hash, macKey);
  const mac = version.derivation?.createMac?.(platform, hash, macKey) ?? ((...parts) => hmac.compute(...parts));
  let sequence = 0;
  return (header, content) => mac(sequenceBytes(sequence++), headerFor(header, content.length), content);
}

function finishRecord(out: Uint8Array, header: Uint8Array, body: Uint8Array): number {
  out.set(headerFor(header, body.length));
  out.set(body, HEADER_SIZE);
  return HEADER_SIZE + body.length;
}

function streamRecords({ version }: DirectionKeys, cipher: Cipher, nextMac: NextMac, macSize: number): RecordCipher {
  return {
    overhead: macSize,
    maxExpansion: MAX_EXPANSION,
    seal(type, content, out) {
      const header = writeHeader(out, type, version.wire, 0);
      return finishRecord(out, header, cipher.update(concatBytes(content, nextMac(header, content))));
    },
    open(header, body) {
      if (body.length < macSize) return undefined;
      const plain = cipher.update(body);
      const content = plain.subarray(0, -macSize);
      return equalSecrets(nextMac(header, content), plain.subarray(-macSize))
        ? { type: header[0]!, content }
        : undefined;
    },
  };
}

/** The padding's size with its length byte, or 0 if it is wrong. The work depends only on the record's length. */
function measurePadding(plain: Uint8Array, reserved: number, ssl3BlockSize?: number): number {
  const last = plain[plain.length - 1]!;
  let wrong = maskIfLess(plain.length - reserved, last + 1);
  // SSL 3.0's padding bytes may be anything, which is why it cannot be made safe (POODLE).
  if (ssl3BlockSize) wrong |= maskIfLess(ssl3BlockSize, last + 1);
  for (let i = ssl3BlockSize ? 0 : Math.min(MAX_PADDING, plain.length) - 1; i > 0; i--) {
    wrong |= maskIfLess(i, last + 1) & maskIfLess(0, plain[plain.length - 1 - i]! ^ last);
  }
  return (last + 1) & ~wrong;
}

function cbcRecords(
  keys: DirectionKeys,
  cipher: Cipher,
  nextMac: NextMac,
  hash: HashAlgorithm,
  blockSize: number,
): RecordCipher {
  const { platform, version, encryptThenMac } = keys;
  const macSize = hash.size;
  // The chain simply runs on: a random first block makes the next one's IV unpredictable (RFC 5246 §6.2.3.2, 2(b)).
  const ivSize = version.wire >= TLS11 ? blockSize : 0;
  const encrypt = (plain: Uint8Array): Uint8Array => {
    const count = blockSize - (plain.length % blockSize);
    return cipher.update(
      concatBytes(ivSize ? platform.random.bytes(ivSize) : NO_BYTES, plain, new Uint8Array(count).fill(count - 1)),
    );
  };
  const decrypt = (sealed: Uint8Array, reserved: number): Uint8Array | undefined =>
    sealed.length % blockSize === 0 && sealed.length > ivSize + reserved
      ? cipher.update(sealed).subarray(ivSize)
      : undefined;

  function openEncryptedFirst(header: Uint8Array, body: Uint8Array): Uint8Array | undefined {
    const sealed = body.subarray(0, -macSize);
    const plain = equalSecrets(nextMac(header, sealed), body.subarray(-macSize)) ? decrypt(sealed, 0) : undefined;
    const padding = plain && measurePadding(plain, 0);
    return padding ? plain.subarray(0, -padding) : undefined;
  }

  /** Against Lucky Thirteen, bad padding still costs a MAC, and the hash always runs over as many blocks. */
  function openMacedFirst(header: Uint8Array, body: Uint8Array): Uint8Array | undefined {
    const plain = decrypt(body, macSize);
    if (!plain) return undefined;
    const padding = measurePadding(plain, macSize, version.wire === SSL30 ? blockSize : undefined);
    const end = plain.length - macSize - padding;
    const isAuthentic = equalSecrets(nextMac(header, plain.subarray(0, end)), plain.subarray(end, end + macSize));
    const blocksFor = (length: number): number =>
      Math.floor((MAC_PREFIX_SIZE + length + hash.blockSize / 8) / hash.blockSize);
    const spared = blocksFor(plain.length - macSize) - blocksFor(end);
    createHasher(platform, forSecrets(hash)).update(new Uint8Array((1 + spared) * hash.blockSize));
    return Number(isAuthentic) & maskIfLess(0, padding) ? plain.subarray(0, end) : undefined;
  }

  return {
    overhead: ivSize + macSize + blockSize,
    maxExpansion: MAX_EXPANSION,
    hasPredictableIv: ivSize === 0,
    seal(type, content, out) {
      const header = writeHeader(out, type, version.wire, 0);
      if (!encryptThenMac) return finishRecord(out, header, encrypt(concatBytes(content, nextMac(header, content))));
      const sealed = encrypt(content);
      return finishRecord(out, header, concatBytes(sealed, nextMac(header, sealed)));
    },
    open(header, body) {
      const content = (encryptThenMac ? openEncryptedFirst : openMacedFirst)(header, body);
      return content && { type: header[0]!, content };
    },
  };
}

export function cipherWithMac(algorithm: CipherAlgorithm, hash: HashAlgorithm): Bulk {
  const { blockSize, keySize, ivSize } = algorithm;
  return {
    macSize: hash.size,
    keySize,
    ivSize,
    isCbc: blockSize > 1,
    protect(keys) {
      const cipher = createCipher(keys.platform, algorithm, keys.isWriting ? "encrypt" : "decrypt", keys.key, keys.iv);
      const nextMac = createNextMac(keys, hash);
      return blockSize > 1
        ? cbcRecords(keys, cipher, nextMac, hash, blockSize)
        : streamRecords(keys, cipher, nextMac, hash.size);
    },
  };
}
