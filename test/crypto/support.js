import { decodeBase64 } from "../../src/base/base64.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { readPrivateKey } from "../../src/crypto/keys/key-files.ts";
import { parsePublicKey } from "../../src/crypto/keys/public-key.ts";
import { platform } from "../support/platform.js";
import { MESSAGE, SAMPLES } from "./samples.js";

export const portable = { ...platform, nativeCrypto: undefined };

/** Declares a suite for the portable code, and again for the platform's own primitives where it has them. */
export function describeEachPath(title, declare) {
  describe(`${title}, portable`, () => declare(portable));
  if (platform.nativeCrypto) describe(`${title}, native`, () => declare(platform));
}

export const message = encodeUtf8(MESSAGE);
export const samplePublicKey = (name) => parsePublicKey(decodeBase64(SAMPLES[name].spki));
export const samplePrivateKey = (name) => readPrivateKey(platform, SAMPLES[name].pkcs8);

/** 0, 1, 2 and so on, from `start`. */
export const counting = (length, start = 0) => Uint8Array.from({ length }, (_, i) => start + i);

export function flipBit(bytes, bit) {
  const flipped = new Uint8Array(bytes);
  flipped[(bit >> 3) % bytes.length] ^= 1 << (bit & 7);
  return flipped;
}

/** `bytes` cut at the given places. */
export function cutAt(bytes, places) {
  const cuts = [0, ...places.map((place) => place % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return cuts.slice(1).map((end, i) => bytes.subarray(cuts[i], end));
}
