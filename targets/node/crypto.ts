import * as crypto from "node:crypto";
import { promisify } from "node:util";
import { DerReader, readSequence } from "../../src/asn1/der-reader.ts";
import * as der from "../../src/asn1/der-writer.ts";
import { bytesToBigInt } from "../../src/base/bytes.ts";
import { ignoreError } from "../../src/base/errors.ts";
import type { CurveSecret, Hasher, NativeAead, NativeCrypto } from "../../src/hal/native-crypto.ts";
import { plainBytes } from "./streams.ts";

/** What OpenSSL has depends on how Node was built, and it says so by throwing. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

const attemptBytes = (work: () => Buffer): Uint8Array | undefined => attempt(() => plainBytes(work()));

const publicKey = (encoded: Uint8Array, type: "spki" | "pkcs1"): crypto.KeyObject =>
  crypto.createPublicKey({ key: Buffer.from(encoded), format: "der", type });

const privateKey = (pkcs8: Uint8Array): crypto.KeyObject =>
  crypto.createPrivateKey({ key: Buffer.from(pkcs8), format: "der", type: "pkcs8" });

const unpadded = (key: crypto.KeyObject): crypto.RsaPrivateKey => ({ key, padding: crypto.constants.RSA_NO_PADDING });

const asHasher = (hash: crypto.Hash | crypto.Hmac): Hasher => ({
  update: (bytes) => void hash.update(bytes),
  digest: () => plainBytes(hash.digest()),
  clone: "copy" in hash ? () => asHasher(hash.copy()) : undefined,
});

const ciphers = new Map<string, boolean>();

function hasCipher(name: string): boolean {
  if (!ciphers.has(name)) ciphers.set(name, crypto.getCipherInfo(name) !== undefined);
  return ciphers.get(name) === true;
}

function createAead(name: string, keyBytes: Uint8Array): NativeAead {
  // Node's types list each mode apart, but the methods are the same.
  const algorithm = name as crypto.CipherGCMTypes;
  const key = crypto.createSecretKey(keyBytes);
  // V8 keeps a small array in its heap, and must allocate to show it to OpenSSL. This one is moved out only once.
  let lastNonce = new Uint8Array(0);
  const pinned = (nonce: Uint8Array): Uint8Array => {
    if (lastNonce.length !== nonce.length) lastNonce = new Uint8Array(nonce.length);
    lastNonce.set(nonce);
    return lastNonce;
  };
  return {
    sealer(nonce, associated) {
      const cipher = crypto.createCipheriv(algorithm, key, pinned(nonce), { authTagLength: 16 }).setAAD(associated);
      return {
        update: (bytes) => plainBytes(cipher.update(bytes)),
        finish() {
          cipher.final();
          return plainBytes(cipher.getAuthTag());
        },
      };
    },
    opener(nonce, associated, authTagLength) {
      const cipher = crypto.createDecipheriv(algorithm, key, pinned(nonce), { authTagLength }).setAAD(associated);
      return {
        update: (bytes) => plainBytes(cipher.update(bytes)),
        finish: (tag) => attempt(() => cipher.setAuthTag(tag).final()) !== undefined,
      };
    },
  };
}

function importX25519(scalar: Uint8Array): CurveSecret {
  // With OpenSSL 3, a JWK is read many times faster than DER. Node works x out from d.
  const jwk = (x: Uint8Array): crypto.JsonWebKey => ({
    kty: "OKP",
    crv: "X25519",
    x: Buffer.from(x).toString("base64url"),
  });
  const d = Buffer.from(scalar).toString("base64url");
  const secret = crypto.createPrivateKey({ key: { ...jwk(new Uint8Array(0)), d }, format: "jwk" });
  const derive = (peerValue: Uint8Array): Buffer =>
    crypto.diffieHellman({
      privateKey: secret,
      publicKey: crypto.createPublicKey({ key: jwk(peerValue), format: "jwk" }),
    });
  return {
    publicValue: new Uint8Array(Buffer.from(secret.export({ format: "jwk" }).x!, "base64url")),
    derive: (peerValue) => attemptBytes(() => derive(peerValue)),
  };
}

const OPENSSL_CURVES: Record<string, string> = { "P-256": "prime256v1", "P-384": "secp384r1", "P-521": "secp521r1" };

function importEcdh(curve: string, scalar: Uint8Array): CurveSecret {
  const ecdh = crypto.createECDH(OPENSSL_CURVES[curve] ?? curve);
  ecdh.setPrivateKey(scalar);
  return {
    publicValue: plainBytes(ecdh.getPublicKey()),
    derive: (peerValue) => attemptBytes(() => ecdh.computeSecret(peerValue)),
  };
}

const DH_KEY_OID = "1.2.840.113549.1.3.1";

/** The public half of a PKCS #3 key whose generator is `base`. `createDiffieHellman` would first test the prime. */
function secretPower(base: bigint, exponent: bigint, prime: bigint): bigint {
  const algorithm = der.sequence(der.oid(DH_KEY_OID), der.sequence(der.unsigned(prime), der.unsigned(base)));
  const key = privateKey(der.sequence(der.unsigned(0), algorithm, der.octetString(der.unsigned(exponent))));
  const spki = readSequence(crypto.createPublicKey(key).export({ format: "der", type: "spki" }), "DH key");
  spki.skip();
  return new DerReader(spki.bitString(), "DH key").unsigned();
}

async function generateRsaPrimes(modulusLength: number): Promise<[bigint, bigint]> {
  const pair = await promisify(crypto.generateKeyPair)("rsa", { modulusLength });
  const { p, q } = pair.privateKey.export({ format: "jwk" });
  return [bytesToBigInt(Buffer.from(p!, "base64url")), bytesToBigInt(Buffer.from(q!, "base64url"))];
}

export const nativeCrypto: NativeCrypto = {
  createHasher: (name) => attempt(() => asHasher(crypto.createHash(name))),
  createHmac: (hash, key) => attempt(() => asHasher(crypto.createHmac(hash, key))),
  pbkdf2: (hash, password, salt, iterations, length) =>
    promisify(crypto.pbkdf2)(password, salt, iterations, length, hash).then(plainBytes, ignoreError),

  createCipher(name, direction, key, iv) {
    // OpenSSL's RC2 does not take its effective key size from the name in every version.
    if (name.startsWith("rc2")) return undefined;
    const create = direction === "encrypt" ? crypto.createCipheriv : crypto.createDecipheriv;
    const cipher = attempt(() => create(name, key, iv).setAutoPadding(false));
    return cipher && { update: (bytes) => plainBytes(cipher.update(bytes)) };
  },
  createAead: (name, key) => (hasCipher(name) ? createAead(name, key) : undefined),

  verify: (spki, hash, message, signature) =>
    attempt(() => crypto.verify(hash, message, publicKey(spki, "spki"), signature)),
  rsaPublic: (key, block) => attemptBytes(() => crypto.publicDecrypt(unpadded(publicKey(key, "pkcs1")), block)),
  importPrivateKey(pkcs8) {
    const key = attempt(() => privateKey(pkcs8));
    if (!key) return undefined;
    return {
      sign: (hash, message) => attemptBytes(() => crypto.sign(hash, message, key)),
      rsaPrivate: (block) => attemptBytes(() => crypto.privateDecrypt(unpadded(key), block)),
    };
  },
  generateRsaPrimes: (bits) => generateRsaPrimes(bits).catch(ignoreError),

  importCurveSecret: (curve, scalar) =>
    attempt(() => (curve === "X25519" ? importX25519(scalar) : importEcdh(curve, scalar))),
  secretPower: (base, exponent, prime) => attempt(() => secretPower(base, exponent, prime)),
};
