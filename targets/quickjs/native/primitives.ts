// BearSSL's primitives, in the shape of NativeCrypto. crypto.ts tests each before it hands it out.
import { copyBytes, equalSecrets, joinBytes, viewOf } from "../../../src/base/bytes.ts";
import { fromKeyStream } from "../../../src/crypto/ciphers/cipher.ts";
import type { Cipher, CipherDirection, CurveSecret, NativeAead, Sealer } from "../../../src/hal/native-crypto.ts";
import type { Layer } from "./binding.ts";

const [AES_BLOCK, CHACHA_BLOCK] = [16, 64];

/** The C layer works in place, and a cipher must leave its input alone. */
function onCopy(change: (bytes: Uint8Array) => void): (bytes: Uint8Array) => Uint8Array {
  return (bytes) => {
    const copy = copyBytes(bytes);
    change(copy);
    return copy;
  };
}

function chacha20(layer: Layer, key: Uint8Array, nonce: Uint8Array, counter: number): Cipher {
  const xorBlocks = onCopy((blocks) => {
    layer.chacha20(key, nonce, counter, blocks);
    counter += blocks.length / CHACHA_BLOCK;
  });
  return fromKeyStream(CHACHA_BLOCK, xorBlocks);
}

/** `name` is "chacha20", or AES in CTR or CBC mode. */
export function createCipher(
  layer: Layer,
  name: string,
  direction: CipherDirection,
  givenKey: Uint8Array,
  givenIv: Uint8Array,
): Cipher {
  const [key, iv] = [copyBytes(givenKey), copyBytes(givenIv)];
  if (name === "chacha20") return chacha20(layer, key, iv.subarray(4), viewOf(iv).getUint32(0, true));
  const mode = name.endsWith("-ctr") ? 0 : direction === "encrypt" ? 1 : 2;
  const update = onCopy((blocks) => layer.aes(mode, key, iv, blocks));
  return mode === 0 ? fromKeyStream(AES_BLOCK, update) : { update };
}

function startGcm(layer: Layer, ...args: Parameters<Layer["startGcm"]>): Sealer {
  const message = layer.startGcm(...args);
  return { update: onCopy((bytes) => message.run(bytes)), finish: () => message.tag() };
}

/** BearSSL's Poly1305 takes a whole message, so the ciphertext is kept. Lichen uses this cipher for records only. */
function startChacha(layer: Layer, ...[encrypts, key, givenNonce, givenData]: Parameters<Layer["startGcm"]>): Sealer {
  const [nonce, associated] = [copyBytes(givenNonce), copyBytes(givenData)];
  const [cipher, ciphertext] = [chacha20(layer, key, nonce, 1), [] as Uint8Array[]];
  return {
    update(input) {
      const output = cipher.update(input);
      ciphertext.push(copyBytes(encrypts ? output : input));
      return output;
    },
    finish: () => layer.chacha20Tag(key, nonce, associated, joinBytes(ciphertext)),
  };
}

/** `name` is "chacha20-poly1305", or AES in GCM. */
export function createAead(layer: Layer, name: string, givenKey: Uint8Array): NativeAead {
  const [start, key] = [name.endsWith("-gcm") ? startGcm : startChacha, copyBytes(givenKey)];
  return {
    sealer: (nonce, associated) => start(layer, true, key, nonce, associated),
    opener(nonce, associated, tagSize) {
      const message = start(layer, false, key, nonce, associated);
      return { ...message, finish: (tag) => equalSecrets(tag, message.finish().subarray(0, tagSize)) };
    },
  };
}

export function importCurveSecret(layer: Layer, curve: string, givenScalar: Uint8Array): CurveSecret | undefined {
  const scalar = copyBytes(givenScalar);
  const publicValue = layer.multiply(curve, scalar);
  if (!publicValue) return undefined;
  return {
    publicValue,
    derive(peerValue) {
      const product = peerValue.length === publicValue.length ? layer.multiply(curve, scalar, peerValue) : undefined;
      if (curve !== "X25519") return product?.slice(1, 1 + scalar.length);
      // A point of small order gives zero, whatever the secret (RFC 7748 §6.1).
      return product && !equalSecrets(product, new Uint8Array(product.length)) ? product : undefined;
    },
  };
}
