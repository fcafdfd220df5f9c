// No primitive of the engine is used before it has given a known answer, once in each run.
import { concatBytes, NO_BYTES, toHex } from "../../../src/base/bytes.ts";
import { LichenError } from "../../../src/base/errors.ts";
import type { Hasher, NativeCrypto } from "../../../src/hal/native-crypto.ts";
import type { Layer } from "./binding.ts";
import { createAead, createCipher, importCurveSecret } from "./primitives.ts";

/** The last 12 bytes of what the probes below give, as OpenSSL computes them. Nothing else is offered. */
type Answers = Readonly<Record<string, string>>;

const HASHES: Answers = {
  sha1: "fa37e0be5de601d31e8d3d53",
  sha256: "ba03bf58e88b7665ddeb9d4e",
  sha384: "a59345bbb6bae8b34bbb47f2",
  sha512: "9ad1ff68f68d2cd7d592d8c9",
};
const HMACS: Answers = {
  sha1: "c7f1259ed93ce9b9c5f59bcd",
  sha256: "8ce86598403d26fec02dc0da",
  sha384: "3adf4eeb76ea1f9cd075a497",
  sha512: "8cc2337212c82849f02e5407",
};
const CIPHERS: Answers = {
  "aes-128-ctr": "f86244c39ffcf86244c39ffc",
  "aes-192-ctr": "6b50d2827b1f6b50d2827b1f",
  "aes-256-ctr": "da31c42bc430da31c42bc430",
  "aes-128-cbc": "65282c8f8e7d429ed7bdcbca",
  "aes-192-cbc": "d377b102ca9f26bc2468ce7a",
  "aes-256-cbc": "88c3feac94b9420ddf32ea38",
  chacha20: "ebc30581fcf9ebc30581fcf9",
};
const AEADS: Answers = {
  "aes-128-gcm": "a84262571db01ee856eb29c4",
  "aes-192-gcm": "da3f9b5107cdff6c50a6c9f3",
  "aes-256-gcm": "5f385978b26eb73eb2798b03",
  "chacha20-poly1305": "641c0bd1b35dcf77d64d1403",
};
const CURVES: Answers = {
  X25519: "6aa853ed0bdfc0b2b86d1c7c",
  "P-256": "e08c53b2cc0a56f17d9f9354",
  "P-384": "3cd8a5f26feae883156f92a1",
  "P-521": "7d4f98f2d2d4dc79d0109826",
};

/** 1, 2, 3 and so on. */
const counting = (length: number): Uint8Array => Uint8Array.from({ length }, (_, i) => i + 1);
const MESSAGE_SIZE = 144;

function probeHasher(hasher: Hasher): Uint8Array {
  hasher.update(counting(MESSAGE_SIZE));
  return hasher.digest();
}

function probeCipher(layer: Layer, name: string, keySize: number): Uint8Array {
  const [key, iv, message] = [counting(keySize), counting(16), counting(MESSAGE_SIZE)];
  const ends = (["encrypt", "decrypt"] as const).map((direction) =>
    createCipher(layer, name, direction, key, iv).update(message).subarray(-6),
  );
  return concatBytes(...ends);
}

function probeAead(layer: Layer, name: string, keySize: number): Uint8Array {
  const sealer = createAead(layer, name, counting(keySize)).sealer(counting(12), counting(13));
  sealer.update(counting(MESSAGE_SIZE));
  return sealer.finish();
}

export function createNativeCrypto(layer: Layer): NativeCrypto {
  const passed = new Set<string>();

  /** False for what the engine lacks. It throws at a wrong answer, since an engine that gives one may give others. */
  function offers(answers: Answers, name: string, probe: () => Uint8Array | undefined): boolean {
    const answer = answers[name];
    if (typeof answer !== "string") return false;
    if (!passed.has(answer) && toHex((probe() ?? NO_BYTES).subarray(-12)) !== answer)
      throw new LichenError("unavailable", `The engine gives a wrong answer for ${name}. Do not use this engine.`);
    passed.add(answer);
    return true;
  }

  return {
    prefersChaCha20: true,
    createHasher: (name) =>
      offers(HASHES, name, () => probeHasher(layer.createHasher(name))) ? layer.createHasher(name) : undefined,
    createHmac: (hash, key) =>
      offers(HMACS, hash, () => probeHasher(layer.createHasher(hash, counting(32))))
        ? layer.createHasher(hash, key)
        : undefined,
    createCipher: (name, direction, key, iv) =>
      offers(CIPHERS, name, () => probeCipher(layer, name, key.length))
        ? createCipher(layer, name, direction, key, iv)
        : undefined,
    createAead: (name, key) =>
      offers(AEADS, name, () => probeAead(layer, name, key.length)) ? createAead(layer, name, key) : undefined,
    importCurveSecret: (curve, scalar) =>
      offers(CURVES, curve, () => layer.multiply(curve, counting(scalar.length)))
        ? importCurveSecret(layer, curve, scalar)
        : undefined,
  };
}
