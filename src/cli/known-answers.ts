// Known-answer tests of what engines have been seen to get wrong, and of each kind of algorithm.
// The cryptographic answers were computed with OpenSSL, for the message "abc".
import { p256 } from "@noble/curves/nist.js";
import { decodeBase64 } from "../base/base64.ts";
import { toHex } from "../base/bytes.ts";
import { decodeUtf8, encodeUtf8 } from "../base/text.ts";
import { formatTime } from "../base/time.ts";
import { type AeadAlgorithm, aes128Gcm, chacha20Poly1305, createAead } from "../crypto/ciphers/aead.ts";
import { type CryptoPlatform, digest, sha256, sha512 } from "../crypto/hashes/hashes.ts";
import { power } from "../crypto/math/modular.ts";
import { parsePublicKey } from "../crypto/keys/public-key.ts";
import { type SignatureAlgorithm, signatureAlgorithm, verifySignature } from "../crypto/signatures/signature.ts";

type KnownAnswer = readonly [name: string, compute: (platform: CryptoPlatform) => unknown, expected: string];

const abc = (): Uint8Array => encodeUtf8("abc");

function sealed(platform: CryptoPlatform, algorithm: AeadAlgorithm): string {
  const aead = createAead(platform, algorithm, new Uint8Array(algorithm.keySize));
  return toHex(aead.seal(new Uint8Array(algorithm.nonceSize), abc()));
}

/** The verdicts on the message that was signed, and on another. */
function verdicts(platform: CryptoPlatform, algorithm: SignatureAlgorithm, key: string, signature: string): boolean[] {
  const given = { algorithm, key: parsePublicKey(decodeBase64(key)), signature: decodeBase64(signature) };
  return [abc(), encodeUtf8("abd")].map((message) => verifySignature(platform, { ...given, message }));
}

const RSA_KEY =
  "MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEAp/rQnTXLHMrtIBHO6WCNcFoR68GXOVjG6YSzAJXAtMXlw6ovX0FGRd66" +
  "SydEcmbihoVCo6Tk478uX+CDjKR/UrRqctKEE5gF0sdH+Dg0gvBnMNvpJCNlWA1fT2+fM9OdDjVlFOmQBxu811Sie0yYemU6PL+t" +
  "9bVma6/UpimrPpRq63pIAA5Mq7wB2ulCK4mixnAFyCngO19WhbtT9rAnzzwe5hAwR5dIjoBUqysAqidLoWKW4IN05fOmDWhM7IhZ" +
  "S60fBDJLSoA90+heN7N/n6XBSWIhX+smfL3THdWrNBtzmCe70yy/qlTRAOLJrp5tdqfbrSetP3XaT0qZ3iPw4QIDAQAB";
const RSA_SIGNATURE =
  "Z6Zj+17l7iyYD2wk7exSxS7GPnXjSZtVWxMZnV6d1ROMtxhJfhwggIE5hFkrPGrJZmCJLCjuHLNi3PvnQaPjYR1AdgNiI1XGUfNQ" +
  "m3KPJPBwXUsZ9EGcvhZRQepTTwzgSoWeycQpV28MDeQdi4aXHy/qYyWjsYHweGunTgWRWxmZM0k0AOB3OzK/YJqiL5rXC0uAqy64" +
  "o90vwbcNXnu7a9kFXl9frKSqEe9dzDW5ZMJB//FBGOYJ3pC1OeagpP1jwZWRVyBiuUPH6ndnWrBd9fGXKZ8wxll21Vz193iolWNZ" +
  "oL/uwfe3NVC8S/TQhvdHBO9cAIPjPXqhpJg0SRYdfg==";
const ECDSA_KEY =
  "MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEQ9bhx+GpbXx+ewBvcMXsvBNBsPsFX2G44Y0HU5b8PQhEysvGS5I193EAjilpS4ghkMvJSzRCHkanBuHBMbRRdA==";
const ECDSA_SIGNATURE =
  "MEUCIDrBjy4zPYMtcGBLYOWDw6fb8VhqkIq8R0zWzVzvwRPiAiEA21TsJ3Dn5wRc5Q7lc0VDq+lEvtrU3UEq4qEs87etImw=";
const ED25519_KEY = "MCowBQYDK2VwAyEATN5y/H/WH6/P89DsdLIGDX4rFk7JqvYMvBOfWPwLp44=";
const ED25519_SIGNATURE = "j2Yjn8oDbwp5oQFuiOlTdsAUxml7NehjZKRuBhBTRIeAnUPUJsuBANIN4VrSLBH4iHzWrDR6LibS0AnKtjvjDQ==";

const KNOWN_ANSWERS: readonly KnownAnswer[] = [
  ["BigInt printing", () => [63n, 64n, 255n].map((bits) => (1n << bits).toString(2).length), "64,65,256"],
  // By Fermat's little theorem, since the modulus is prime.
  ["BigInt arithmetic", () => power(3n, (1n << 521n) - 1n, (1n << 521n) - 1n), "3"],
  ["64-bit fields", () => new DataView(new Uint8Array(8).fill(0xff).buffer).getBigUint64(0), "18446744073709551615"],
  ["32-bit arithmetic", () => [Math.imul(0x7fffffff, 3), -1 >>> 0, Math.clz32(1)], "2147483645,4294967295,31"],
  ["rounding", () => [Math.floor(5.5), Math.ceil(5.5), Math.trunc(-5.5), 1e16 + 2.9999 - 1e16], "5,6,-5,2"],
  ["dates past 2038", () => formatTime(Date.UTC(2106, 1, 7, 6, 28, 16)), "2106-02-07T06:28:16Z"],
  ["UTF-8", () => decodeUtf8(Uint8Array.of(0xc3, 0xa9, 0xf0, 0x9f, 0x8c, 0xbf)), "\u00e9\u{1f33f}"],
  [
    "SHA-256",
    (platform) => toHex(digest(platform, sha256, abc())),
    "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
  ],
  [
    "SHA-512",
    (platform) => toHex(digest(platform, sha512, abc())),
    "ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f",
  ],
  ["AES-GCM", (platform) => sealed(platform, aes128Gcm), "62eab96033359197cf5649807d175e6059575c"],
  ["ChaCha20-Poly1305", (platform) => sealed(platform, chacha20Poly1305), "fe65841fbc04e48c01a33eb1ecd91262036688"],
  [
    "RSA",
    (platform) => verdicts(platform, signatureAlgorithm("rsa-pkcs1", sha256), RSA_KEY, RSA_SIGNATURE),
    "true,false",
  ],
  [
    "ECDSA",
    (platform) => verdicts(platform, signatureAlgorithm("ecdsa", sha256), ECDSA_KEY, ECDSA_SIGNATURE),
    "true,false",
  ],
  [
    "Ed25519",
    (platform) => verdicts(platform, signatureAlgorithm("ed25519"), ED25519_KEY, ED25519_SIGNATURE),
    "true,false",
  ],
  [
    "P-256 keys",
    () => toHex(p256.Point.BASE.multiplyUnsafe(BigInt(`0x${"99".repeat(32)}`)).toBytes()),
    "03ddc275d62301b73434fbaf9def3c42c4fd58cf9f6911c1dff33557674ba0d946",
  ],
];

/** Each runs with the platform's own primitives and with the portable ones. A test that throws has failed. */
export function runKnownAnswers(platform: CryptoPlatform): { count: number; failed: string[] } {
  const passes = ([, compute, expected]: KnownAnswer): boolean => {
    try {
      return (platform.nativeCrypto ? [platform, {}] : [{}]).every((path) => String(compute(path)) === expected);
    } catch {
      return false;
    }
  };
  return { count: KNOWN_ANSWERS.length, failed: KNOWN_ANSWERS.filter((test) => !passes(test)).map(([name]) => name) };
}
