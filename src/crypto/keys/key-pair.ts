// Makes a usable key of its numbers. The public half is always worked out, never taken from a file.
import { ecdsa } from "@noble/curves/abstract/weierstrass.js";
import { sha512 } from "@noble/hashes/sha2.js";
import { bigIntToBytes, bitLength, copyBytes } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import type { CurveSecret } from "../../hal/native-crypto.ts";
import { type Allowances, requireAllowance } from "../allowance.ts";
import { ecdhSecret, noblePoints, x25519Secret } from "../math/curve-secrets.ts";
import type { Curve } from "../math/curves.ts";
import { nobleEd25519 } from "../signatures/ed25519-sign.ts";
import {
  curve25519PublicKey,
  dsaPublicKey,
  ecPublicKey,
  encodeSignaturePair,
  samePublicKey,
} from "../signatures/encoding.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import { invalidPeerValue } from "../exchange/key-agreement.ts";
import { encodePkcs8 } from "./key-writer.ts";
import { keepSecret, type KeySecret, type PrivateKey } from "./private-key.ts";
import { describeKey, type DsaParameters, type PublicKey } from "./public-key.ts";
import { createRsaKey } from "./rsa-key.ts";
import { secretPower } from "../math/secret-numbers.ts";
import { digestOf, type DsaAllowance, ed448In, wholeMessage } from "../signatures/signature.ts";
import { checkSigning, invalidKey, nativeKeyCache } from "../signatures/signing.ts";

function agreeWith(own: PublicKey, secret: CurveSecret, peer: PublicKey): Uint8Array {
  const name = describeKey(own);
  if (describeKey(peer) === name) return secret.derive(peer.bytes) ?? invalidPeerValue(name);
  throw new LichenError("invalid-argument", `A key of the type ${name} cannot agree with ${describeKey(peer)}.`);
}

function createEcKey(platform: SecretPlatform, curve: Curve, d: bigint, point?: Uint8Array): PrivateKey {
  if (d <= 0n || d >= curve.n) throw invalidKey(`it is out of range for ${curve.name}`);
  const publicKey = ecPublicKey(curve, ecdhSecret(platform, curve, d).publicValue);
  if (point && !samePublicKey(publicKey, ecPublicKey(curve, point))) throw invalidKey("its two halves do not match");
  const nativeKey = nativeKeyCache(() => encodePkcs8({ type: "ec", curve, d }, publicKey));
  return {
    publicKey,
    async sign(platform, options) {
      const hash = checkSigning(publicKey, options)!;
      const native = options.message && nativeKey(platform)?.sign(hash.name, options.message);
      if (native) return native;
      // The nonce is RFC 6979's with fresh randomness added, so neither a poor source nor a fault alone repeats it.
      const randomBytes = (length = 32): Uint8Array<ArrayBuffer> => new Uint8Array(platform.random.bytes(length));
      const signer = ecdsa(noblePoints(platform, curve), sha512, { randomBytes });
      const choices = { prehash: false, lowS: false, format: "der", extraEntropy: true } as const;
      return signer.sign(digestOf(platform, hash, options), bigIntToBytes(d, curve.size), choices);
    },
    agree: async (platform, peer) => agreeWith(publicKey, ecdhSecret(platform, curve, d), peer),
  };
}

function createEd25519Key({ random }: SecretPlatform, seed: Uint8Array): PrivateKey {
  const publicKey = curve25519PublicKey("ed25519", nobleEd25519(random).getPublicKey(seed));
  const nativeKey = nativeKeyCache(() => encodePkcs8({ type: "ed25519", seed }, publicKey));
  return {
    publicKey,
    async sign(platform, options) {
      checkSigning(publicKey, options);
      const message = wholeMessage(options);
      return nativeKey(platform)?.sign(undefined, message) ?? nobleEd25519(platform.random).sign(message, seed);
    },
  };
}

function createX25519Key(platform: SecretPlatform, seed: Uint8Array): PrivateKey {
  const publicKey = curve25519PublicKey("x25519", x25519Secret(platform, seed).publicValue);
  return {
    publicKey,
    sign: () => Promise.reject(new LichenError("invalid-argument", "An X25519 key cannot sign.")),
    agree: async (platform, peer) => agreeWith(publicKey, x25519Secret(platform, seed), peer),
  };
}

/** The algorithm itself comes with its allowance. */
async function createDsaKey(platform: SecretPlatform, parameters: DsaParameters, x: bigint): Promise<PrivateKey> {
  const { p, q, g } = parameters;
  if (bitLength(p) > 4096 || q >= p || g <= 1n || g >= p || x <= 0n || x >= q || (p - 1n) % q !== 0n) {
    throw invalidKey("its DSA numbers are out of range");
  }
  const publicKey = dsaPublicKey(parameters, await secretPower(platform, g, x, p));
  return {
    publicKey,
    async sign(platform, options) {
      const hashed = digestOf(platform, checkSigning(publicKey, options)!, options);
      const dsa = requireAllowance<DsaAllowance>(options.allow, "dsa", "DSA");
      const [r, s] = await dsa.sign(platform, publicKey, x, hashed);
      if (!dsa.verify(publicKey, hashed, r, s)) throw invalidKey("its signature does not verify");
      return encodeSignaturePair(r, s);
    },
  };
}

/** Throws `malformed` if the numbers cannot be a key. */
export async function createPrivateKey(
  platform: SecretPlatform,
  secret: KeySecret,
  allow?: Allowances,
): Promise<PrivateKey> {
  switch (secret.type) {
    case "rsa":
      return keepSecret(createRsaKey(secret), secret);
    case "ec":
      return keepSecret(createEcKey(platform, secret.curve, secret.d, secret.point), secret);
    case "dsa":
      return keepSecret(await createDsaKey(platform, secret.parameters, secret.x), secret);
    default: {
      const { type } = secret;
      const seed = copyBytes(secret.seed);
      if (type === "ed448") return keepSecret(await ed448In(allow).createKey(platform, seed), { type, seed });
      if (seed.length !== 32) throw invalidKey("it is not 32 bytes long");
      return keepSecret(type === "ed25519" ? createEd25519Key(platform, seed) : createX25519Key(platform, seed), {
        type,
        seed,
      });
    }
  }
}
