// The ways to encrypt and authenticate a packet.
import { concatBytes, equalSecrets, viewOf } from "../../base/bytes.ts";
import { type AeadAlgorithm, createAead } from "../../crypto/ciphers/aead.ts";
import { chacha20, poly1305 } from "../../crypto/ciphers/chacha20.ts";
import { type CipherAlgorithm, createCipher } from "../../crypto/ciphers/cipher.ts";
import { createHmac } from "../../crypto/hashes/hmac.ts";
import type { Protection, SshCipher } from "../algorithms.ts";
import { encode } from "../wire.ts";

const TAG_SIZE = 16;

function clearLength(_sequence: number, head: Uint8Array): number {
  return viewOf(head).getUint32(0);
}

export const UNPROTECTED: Protection = {
  blockSize: 8,
  tagSize: 0,
  padsLength: true,
  headSize: 4,
  seal() {},
  readLength: clearLength,
  open: (_sequence, _head, rest) => rest,
};

/** RFC 5647 §7, negotiated as OpenSSH does. */
export function gcmCipher(name: string, algorithm: AeadAlgorithm): SshCipher {
  return {
    name,
    needsMac: false,
    create(platform, keying) {
      const aead = createAead(platform, algorithm, keying.derive("key", algorithm.keySize));
      const counter = keying.derive("iv", algorithm.nonceSize);
      const nextNonce = (): Uint8Array => {
        const nonce = counter.slice();
        for (let at = 11; at >= 4; at--) if (++counter[at]! < 256) break;
        return nonce;
      };
      return {
        blockSize: 16,
        tagSize: TAG_SIZE,
        padsLength: false,
        headSize: 4,
        copiesInput: true,
        seal(_sequence, packet) {
          aead.seal(nextNonce(), packet.subarray(4, -TAG_SIZE), packet.subarray(0, 4), packet.subarray(4));
        },
        readLength: clearLength,
        open: (_sequence, head, rest) => aead.open(nextNonce(), rest, head),
      };
    },
  };
}

/** OpenSSH's PROTOCOL.chacha20poly1305. */
export const chachaCipher: SshCipher = {
  name: "chacha20-poly1305@openssh.com",
  needsMac: false,
  create(platform, keying) {
    const keys = keying.derive("key", 64);
    const stream = (key: Uint8Array, sequence: number): ReturnType<typeof createCipher> =>
      createCipher(platform, chacha20, "encrypt", key, encode(0, 0, 0, sequence));
    const maskLength = (sequence: number, head: Uint8Array): Uint8Array =>
      stream(keys.subarray(32), sequence).update(head);
    const start = (sequence: number): [ReturnType<typeof stream>, macKey: Uint8Array] => {
      const cipher = stream(keys.subarray(0, 32), sequence);
      return [cipher, cipher.update(new Uint8Array(64)).subarray(0, 32)];
    };
    return {
      blockSize: 8,
      tagSize: TAG_SIZE,
      padsLength: false,
      headSize: 4,
      seal(sequence, packet) {
        const [cipher, macKey] = start(sequence);
        packet.set(maskLength(sequence, packet.subarray(0, 4)));
        packet.set(cipher.update(packet.subarray(4, -TAG_SIZE)), 4);
        packet.set(poly1305(packet.subarray(0, -TAG_SIZE), macKey), packet.length - TAG_SIZE);
      },
      readLength: (sequence, head) => clearLength(sequence, maskLength(sequence, head)),
      open(sequence, head, rest) {
        const [cipher, macKey] = start(sequence);
        const sealed = concatBytes(head, rest.subarray(0, -TAG_SIZE));
        const isIntact = equalSecrets(poly1305(sealed, macKey), rest.subarray(-TAG_SIZE));
        return isIntact ? cipher.update(sealed.subarray(4)) : undefined;
      },
    };
  },
};

/** A cipher with a separate MAC: over the plaintext (RFC 4253 §6.4), or OpenSSH's encrypt-then-MAC. */
export function macCipher(name: string, algorithm: CipherAlgorithm): SshCipher {
  return {
    name,
    needsMac: true,
    create(platform, keying) {
      const { hash, tagSize, encryptThenMac } = keying.mac!;
      const { keySize, ivSize: blockSize } = algorithm;
      const [key, iv] = [keying.derive("key", keySize), keying.derive("iv", blockSize)];
      const cipher = createCipher(platform, algorithm, keying.direction, key, iv);
      const hmac = createHmac(platform, hash, keying.derive("mac", hash.size));
      const tagOf = (sequence: number, ...parts: Uint8Array[]): Uint8Array =>
        hmac.compute(encode(sequence), ...parts).subarray(0, tagSize);

      if (encryptThenMac) {
        return {
          blockSize,
          tagSize,
          padsLength: false,
          headSize: 4,
          seal(sequence, packet) {
            packet.set(cipher.update(packet.subarray(4, -tagSize)), 4);
            packet.set(tagOf(sequence, packet.subarray(0, -tagSize)), packet.length - tagSize);
          },
          readLength: clearLength,
          open(sequence, head, rest) {
            const body = rest.subarray(0, -tagSize);
            return equalSecrets(tagOf(sequence, head, body), rest.subarray(-tagSize)) ? cipher.update(body) : undefined;
          },
        };
      }

      let firstBlock: Uint8Array;
      return {
        blockSize,
        tagSize,
        padsLength: true,
        headSize: blockSize,
        leaksLength: algorithm.blockSize > 1,
        seal(sequence, packet) {
          const plain = packet.subarray(0, -tagSize);
          packet.set(tagOf(sequence, plain), plain.length);
          packet.set(cipher.update(plain));
        },
        readLength: (sequence, head) => clearLength(sequence, (firstBlock = cipher.update(head))),
        open(sequence, _head, rest) {
          const plain = concatBytes(firstBlock, cipher.update(rest.subarray(0, -tagSize)));
          return equalSecrets(tagOf(sequence, plain), rest.subarray(-tagSize)) ? plain.subarray(4) : undefined;
        },
      };
    },
  };
}
