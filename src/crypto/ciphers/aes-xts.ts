// XTS-AES (IEEE 1619), for storage: a sector keeps its size, and its number stands in for an IV.
import { bigIntToBytes, concatBytes, copyBytes, equalSecrets, viewOf } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { AES_BLOCK, aesEcb, xorBlocksInto } from "./aes.ts";
import { checkSize, type CipherDirection, createCipher } from "./cipher.ts";
import type { CryptoPlatform } from "../hashes/hashes.ts";

export interface SectorCipher {
  /** `data` is one whole sector, of 16 bytes to 16 MiB. */
  encrypt(sector: number | bigint, data: Uint8Array): Uint8Array;
  decrypt(sector: number | bigint, data: Uint8Array): Uint8Array;
}

/** `first`, then each block the last times x in GF(2^128) (§5.2). */
function tweaksFrom(first: Uint8Array, count: number): Uint8Array {
  const tweaks = new Uint8Array(count * AES_BLOCK);
  const view = viewOf(tweaks);
  tweaks.set(first);
  for (let at = AES_BLOCK; at < tweaks.length; at += AES_BLOCK) {
    let carry = (view.getInt32(at - 4, true) >> 31) & 0x87;
    for (let word = at; word < at + AES_BLOCK; word += 4) {
      const previous = view.getInt32(word - AES_BLOCK, true);
      view.setInt32(word, (previous << 1) ^ carry, true);
      carry = previous >>> 31;
    }
  }
  return tweaks;
}

/** `key` is two different AES keys: 32 or 64 bytes in all. */
export function createAesXts(platform: CryptoPlatform, key: Uint8Array): SectorCipher {
  const half = key.length / 2;
  if ((half !== 16 && half !== 32) || equalSecrets(key.subarray(0, half), key.subarray(half))) {
    throw new LichenError("invalid-argument", "An XTS key must be 32 or 64 bytes long, and its halves must differ.");
  }
  const ecb = aesEcb(8 * half);
  const tweakCipher = createCipher(platform, ecb, "encrypt", key.subarray(half));

  const runner = (direction: CipherDirection): SectorCipher["encrypt"] => {
    const cipher = createCipher(platform, ecb, direction, key.subarray(0, half));
    const run = (blocks: Uint8Array, tweaks: Uint8Array): Uint8Array =>
      xorBlocksInto(cipher.update(xorBlocksInto(copyBytes(blocks), tweaks)), tweaks);
    return (sector, data) => {
      checkSize("sector", data, AES_BLOCK, AES_BLOCK << 20);
      const first = tweakCipher.update(bigIntToBytes(BigInt(sector), AES_BLOCK).reverse());
      const tweaks = tweaksFrom(first, Math.ceil(data.length / AES_BLOCK));
      const partial = data.length % AES_BLOCK;
      if (partial === 0) return run(data, tweaks);

      // Ciphertext stealing (§5.3.2, §5.4.2). Decryption uses the last two tweaks the other way round.
      const tail = data.length - partial - AES_BLOCK;
      const lastTweaks = [tweaks.subarray(tail, -AES_BLOCK), tweaks.subarray(-AES_BLOCK)];
      if (direction === "decrypt") lastTweaks.reverse();
      const stolen = run(data.subarray(tail, -partial), lastTweaks[0]!);
      const mixed = run(concatBytes(data.subarray(-partial), stolen.subarray(partial)), lastTweaks[1]!);
      return concatBytes(run(data.subarray(0, tail), tweaks.subarray(0, tail)), mixed, stolen.subarray(0, partial));
    };
  };
  return { encrypt: runner("encrypt"), decrypt: runner("decrypt") };
}
