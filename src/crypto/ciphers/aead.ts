import { gcm } from "@noble/ciphers/aes.js";
import { chacha20poly1305 } from "@noble/ciphers/chacha.js";
import { copyBytes, NO_BYTES } from "../../base/bytes.ts";
import type { NativeAead } from "../../hal/native-crypto.ts";
import { aesOid } from "../oids.ts";
import type { AesBits } from "./aes.ts";
import { checkSize } from "./cipher.ts";
import type { CryptoPlatform } from "../hashes/hashes.ts";

/** Authenticated encryption (RFC 5116). */
export interface AeadAlgorithm {
  readonly name: string;
  readonly oid: string;
  readonly keySize: number;
  readonly nonceSize: number;
  readonly tagSize: number;
  /** The portable implementation, for one message. Call `createAead`, which prefers the platform's. */
  create(
    key: Uint8Array,
    nonce: Uint8Array,
    associated: Uint8Array,
  ): { encrypt(plaintext: Uint8Array): Uint8Array; decrypt(sealed: Uint8Array): Uint8Array };
}

export interface Aead {
  /**
   * The ciphertext and then the tag. A nonce must never be used twice with one key. To save a copy, pass an `output`
   * of that length; it may be where `plaintext` is.
   */
  seal(nonce: Uint8Array, plaintext: Uint8Array, associated?: Uint8Array, output?: Uint8Array): Uint8Array;
  /** Undefined if anything was changed. */
  open(nonce: Uint8Array, sealed: Uint8Array, associated?: Uint8Array): Uint8Array | undefined;
}

const NONCE_SIZE = 12;
const TAG_SIZE = 16;

function aesGcm(bits: AesBits): AeadAlgorithm {
  return {
    name: `aes-${bits}-gcm`,
    oid: aesOid(bits, "gcm"),
    keySize: bits / 8,
    nonceSize: NONCE_SIZE,
    tagSize: TAG_SIZE,
    create: gcm,
  };
}

export const aes128Gcm = /* @__PURE__ */ aesGcm(128);
export const aes192Gcm = /* @__PURE__ */ aesGcm(192);
export const aes256Gcm = /* @__PURE__ */ aesGcm(256);

export const chacha20Poly1305: AeadAlgorithm = {
  name: "chacha20-poly1305",
  oid: "1.2.840.113549.1.9.16.3.18",
  keySize: 32,
  nonceSize: NONCE_SIZE,
  tagSize: TAG_SIZE,
  create: chacha20poly1305,
};

interface Engine {
  seal(nonce: Uint8Array, plaintext: Uint8Array, associated: Uint8Array, output?: Uint8Array): Uint8Array;
  open(nonce: Uint8Array, sealed: Uint8Array, associated: Uint8Array): Uint8Array | undefined;
}

function nativeEngine(native: NativeAead): Engine {
  return {
    seal(nonce, plaintext, associated, output = new Uint8Array(plaintext.length + TAG_SIZE)) {
      const sealer = native.sealer(nonce, associated);
      output.set(sealer.update(plaintext));
      output.set(sealer.finish(), plaintext.length);
      return output;
    },
    open(nonce, sealed, associated) {
      const opener = native.opener(nonce, associated, TAG_SIZE);
      const plaintext = opener.update(sealed.subarray(0, -TAG_SIZE));
      return opener.finish(sealed.subarray(-TAG_SIZE)) ? plaintext : undefined;
    },
  };
}

function portableEngine(algorithm: AeadAlgorithm, key: Uint8Array): Engine {
  // A record's body seldom starts on a word, and noble is faster by far on one that does.
  const aligned = (bytes: Uint8Array): Uint8Array => (bytes.byteOffset % 4 === 0 ? bytes : copyBytes(bytes));
  return {
    seal(nonce, plaintext, associated, output) {
      const sealed = algorithm.create(key, nonce, associated).encrypt(aligned(plaintext));
      output?.set(sealed);
      return output ?? sealed;
    },
    open(nonce, sealed, associated) {
      try {
        return algorithm.create(key, nonce, associated).decrypt(aligned(sealed));
      } catch (error) {
        // Running out of memory, say, is no sign of forgery.
        if (error instanceof Error && /tag/.test(error.message)) return undefined;
        throw error;
      }
    },
  };
}

export function createAead(platform: CryptoPlatform, algorithm: AeadAlgorithm, key: Uint8Array): Aead {
  checkSize(`${algorithm.name} key`, key, algorithm.keySize);
  const native = platform.nativeCrypto?.createAead?.(algorithm.name, key);
  const engine = native ? nativeEngine(native) : portableEngine(algorithm, copyBytes(key));
  return {
    seal(nonce, plaintext, associated = NO_BYTES, output) {
      checkSize("nonce", nonce, NONCE_SIZE);
      if (output) checkSize("output", output, plaintext.length + algorithm.tagSize);
      return engine.seal(nonce, plaintext, associated, output);
    },
    open(nonce, sealed, associated = NO_BYTES) {
      checkSize("nonce", nonce, NONCE_SIZE);
      return sealed.length < algorithm.tagSize ? undefined : engine.open(nonce, sealed, associated);
    },
  };
}
