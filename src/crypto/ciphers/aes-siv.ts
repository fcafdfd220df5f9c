// AES-SIV as an AEAD (RFC 5297 §6): the nonce is the last of the associated strings.
import { aessiv } from "@noble/ciphers/aes.js";

/** The tag, and then the ciphertext. */
export function sealSiv(key: Uint8Array, nonce: Uint8Array, plaintext: Uint8Array, associated: Uint8Array): Uint8Array {
  return aessiv(key, associated, nonce).encrypt(plaintext);
}

/** Undefined if anything was changed. */
export function openSiv(
  key: Uint8Array,
  nonce: Uint8Array,
  sealed: Uint8Array,
  associated: Uint8Array,
): Uint8Array | undefined {
  try {
    return aessiv(key, associated, nonce).decrypt(sealed);
  } catch {
    return undefined;
  }
}
