// Web Cryptography §27 to §34: AES, HMAC, HKDF and PBKDF2.
import { bytesToBigInt, bigIntToBytes, concatBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import { aes128Gcm, aes192Gcm, aes256Gcm, createAead } from "../../crypto/ciphers/aead.ts";
import * as aes from "../../crypto/ciphers/aes.ts";
import { cipherAll, createCipher, createMessageCipher } from "../../crypto/ciphers/cipher.ts";
import type { HashAlgorithm, SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { hmac } from "../../crypto/hashes/hmac.ts";
import { hkdf, pbkdf2 } from "../../crypto/hashes/kdf.ts";
import * as web from "./algorithm.ts";
import { bytesIn, fail, hashIn, hashNamed, integerIn, type Parameters } from "./algorithm.ts";

type Secret = web.Algorithm<Uint8Array>;
type SecretKey = web.Key<Uint8Array>;

function secretIn(data: web.KeyData): Uint8Array {
  if (data.format !== "jwk") return data.format === "raw" ? data.bytes : web.unsupportedFormat(data.format);
  web.expectInJwk(data.jwk, "kty", "oct");
  return web.jwkField(data.jwk, "k");
}

const exportSecret: Secret["export"] = (format, key) => {
  const { material } = key as SecretKey;
  if (format === "jwk") return { kty: "oct", k: web.encodeJwkField(material) };
  return format === "raw" ? material : web.unsupportedFormat(format);
};

function checkAesBits(bits: number, error: "Data" | "Operation"): number {
  return [128, 192, 256].includes(bits) ? bits : fail(error, "An AES key has 128, 192 or 256 bits.");
}

function aesMode(mode: string, operations: Pick<Secret, "encrypt" | "decrypt">): Secret {
  const name = `AES-${mode}`;
  const keyOf = (material: Uint8Array): SecretKey => ({
    algorithm: { name, length: checkAesBits(material.length * 8, "Data") },
    material,
  });
  const keyBits = (parameters: Parameters): number =>
    checkAesBits(integerIn(parameters, "length", 65_535), "Operation");
  return {
    name,
    usages: { secret: mode === "KW" ? ["wrapKey", "unwrapKey"] : ["encrypt", "decrypt", "wrapKey", "unwrapKey"] },
    jwkNames: ({ length }) => [`A${length}${mode}`],
    keyBits,
    generate: ({ random }, parameters) => keyOf(random.bytes(keyBits(parameters) / 8)),
    import: (_, __, data) => keyOf(secretIn(data)),
    export: exportSecret,
    ...operations,
  };
}

const bySize = <T>({ material }: SecretKey, small: T, middle: T, large: T): T =>
  material.length === 16 ? small : material.length === 24 ? middle : large;

const damaged = (): never => fail("Operation", "Decryption failed: the key is wrong, or the data is damaged.");

const cbc =
  (direction: "encrypt" | "decrypt"): Secret["encrypt"] =>
  (platform, parameters, key, data) => {
    const algorithm = bySize(key, aes.aes128Cbc, aes.aes192Cbc, aes.aes256Cbc);
    return cipherAll(
      createMessageCipher(platform, algorithm, direction, key.material, bytesIn(parameters, "iv")),
      data,
    );
  };

/** Only the last `length` bits of the block count, and they wrap around (§27.7.1). */
const ctr: Secret["encrypt"] = (platform, parameters, key, data) => {
  const [block, bits] = [bytesIn(parameters, "counter"), integerIn(parameters, "length", 255)];
  if (block.length !== 16 || bits < 1 || bits > 128) fail("Operation", "The counter is 1 to 128 bits of 16 bytes.");
  const [start, period] = [bytesToBigInt(block), 1n << BigInt(bits)];
  if (BigInt(data.length) > 16n * period) fail("Operation", "The data is so long that the counter would repeat.");
  const algorithm = bySize(key, aes.aes128Ctr, aes.aes192Ctr, aes.aes256Ctr);
  const run = (counter: bigint, part: Uint8Array): Uint8Array =>
    createCipher(platform, algorithm, "encrypt", key.material, bigIntToBytes(counter, 16)).update(part);
  const wrapsAt = Math.min(data.length, Number(16n * (period - (start % period))));
  return concatBytes(run(start, data.subarray(0, wrapsAt)), run(start - (start % period), data.subarray(wrapsAt)));
};

function gcmOf(
  platform: SecretPlatform,
  parameters: Parameters,
  key: SecretKey,
): [seal: (plaintext: Uint8Array) => Uint8Array, tagSize: number] {
  const iv = bytesIn(parameters, "iv");
  const associated = parameters.additionalData === undefined ? NO_BYTES : bytesIn(parameters, "additionalData");
  const tagBits = parameters.tagLength === undefined ? 128 : integerIn(parameters, "tagLength", 255);
  // SP 800-38D, appendix C: tags of 32 and 64 bits are safe only under limits that cannot be kept here.
  if (tagBits < 96 || tagBits > 128 || tagBits % 8 !== 0)
    fail("Operation", "A tag has 96 to 128 bits, in whole bytes.");
  if (iv.length < 8) fail("Operation", "The IV must have at least 8 bytes.");
  const algorithm = bySize(key, aes128Gcm, aes192Gcm, aes256Gcm);
  const seal = (plaintext: Uint8Array): Uint8Array =>
    iv.length === algorithm.nonceSize
      ? createAead(platform, algorithm, key.material).seal(iv, plaintext, associated)
      : algorithm.create(key.material, iv, associated).encrypt(plaintext);
  return [(plaintext) => seal(plaintext).subarray(0, plaintext.length + tagBits / 8), tagBits / 8];
}

const gcm: Pick<Secret, "encrypt" | "decrypt"> = {
  encrypt: (platform, parameters, key, data) => gcmOf(platform, parameters, key)[0](data),
  // An AEAD opens only whole tags. Sealing undoes itself, so one pass gives the plaintext, and a second its tag.
  decrypt(platform, parameters, key, data) {
    const [seal, tagSize] = gcmOf(platform, parameters, key);
    const plaintext = seal(data.subarray(0, -tagSize)).subarray(0, -tagSize);
    return equalSecrets(seal(plaintext), data) ? plaintext : damaged();
  },
};

function hmacKey(parameters: Parameters, bytes: Uint8Array, length: number): SecretKey {
  return { algorithm: { name: "HMAC", hash: hashIn(parameters), length }, material: web.firstBits(bytes, length) };
}

function hmacBits(parameters: Parameters): number {
  const { blockSize } = hashNamed(hashIn(parameters));
  const bits = parameters.length === undefined ? 8 * blockSize : integerIn(parameters, "length");
  return bits || fail("Operation", "An HMAC key cannot be empty.");
}

const mac = (platform: SecretPlatform, { algorithm, material }: SecretKey, data: Uint8Array): Uint8Array =>
  hmac(platform, hashNamed(algorithm.hash), material, data);

const HMAC: Secret = {
  name: "HMAC",
  usages: { secret: ["sign", "verify"] },
  jwkNames: (algorithm) => [`HS${web.hashNumberOf(algorithm)}`],
  keyBits: hmacBits,
  generate: ({ random }, parameters) =>
    hmacKey(parameters, random.bytes(Math.ceil(hmacBits(parameters) / 8)), hmacBits(parameters)),
  import(_, parameters, data) {
    const bytes = secretIn(data);
    const bits = parameters.length === undefined ? 8 * bytes.length : integerIn(parameters, "length");
    if (bits === 0 || Math.ceil(bits / 8) !== bytes.length) fail("Data", "The key is empty, or not of that length.");
    return hmacKey(parameters, bytes, bits);
  },
  export: exportSecret,
  sign: (platform, _, key, data) => mac(platform, key, data),
  verify: (platform, _, key, data, signature) => equalSecrets(mac(platform, key, data), signature),
};

function derivation(
  name: string,
  derive: (platform: SecretPlatform, parameters: Parameters, secret: Uint8Array, length: number) => Promise<Uint8Array>,
): Secret {
  return {
    name,
    usages: { secret: ["deriveKey", "deriveBits"] },
    keyBits: () => null,
    import: (_, __, data) =>
      data.format === "raw" ? { algorithm: { name }, material: data.bytes } : web.unsupportedFormat(data.format),
    derive(platform, parameters, { material }, bits) {
      if (bits === null || bits % 8 !== 0) fail("Operation", "The length must be a multiple of 8.");
      return derive(platform, parameters, material, bits / 8);
    },
  };
}

const saltedIn = (parameters: Parameters): { hash: HashAlgorithm; salt: Uint8Array } => ({
  hash: hashNamed(hashIn(parameters)),
  salt: bytesIn(parameters, "salt"),
});

export const SECRET_KEY_ALGORITHMS: readonly Secret[] = [
  aesMode("CBC", { encrypt: cbc("encrypt"), decrypt: cbc("decrypt") }),
  aesMode("CTR", { encrypt: ctr, decrypt: ctr }),
  aesMode("GCM", gcm),
  aesMode("KW", {
    encrypt: (_, __, { material }, data) => aes.wrapKey(material, data),
    decrypt: (_, __, { material }, data) => aes.unwrapKey(material, data) ?? damaged(),
  }),
  HMAC,
  derivation("HKDF", async (platform, parameters, secret, length) =>
    hkdf(platform, { ...saltedIn(parameters), info: bytesIn(parameters, "info"), secret, length }),
  ),
  derivation("PBKDF2", async (platform, parameters, password, length) => {
    const options = { ...saltedIn(parameters), iterations: integerIn(parameters, "iterations"), password };
    return (await pbkdf2(platform, { ...options, length: length || 1 })).subarray(0, length);
  }),
];
