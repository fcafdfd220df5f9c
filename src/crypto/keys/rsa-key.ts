import { bigIntToBytes, bytesToBigInt, equalSecrets } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { createPacer } from "../../net/timers.ts";
import { unpadOaep, unpadPkcs1 } from "../exchange/rsa-encryption.ts";
import { digest, type SecretPlatform, sha256 } from "../hashes/hashes.ts";
import { forSecrets, hmac } from "../hashes/hmac.ts";
import { invert, mod, power } from "../math/modular.ts";
import { randomBelow, randomBits, steadyPower } from "../math/secret-numbers.ts";
import { rsaPublicKey } from "../signatures/encoding.ts";
import { encodePkcs1, encodePss, modulusSize, rsaPublic } from "../signatures/rsa-verify.ts";
import { checkRsaLimits, digestOf, pssParameters } from "../signatures/signature.ts";
import { checkSigning, invalidKey, nativeKeyCache } from "../signatures/signing.ts";
import { encodePkcs8 } from "./key-writer.ts";
import type { RsaDecryptOptions, PrivateKey, RsaSecret, SignOptions } from "./private-key.ts";
import type { RsaPublicKey } from "./public-key.ts";

/** RFC 8017 §5.1.2, with the message and both exponents blinded afresh. */
async function blindedPower(
  platform: SecretPlatform,
  secret: RsaSecret,
  qInverse: bigint,
  value: bigint,
): Promise<bigint> {
  const { n, e, d, p, q } = secret;
  const pace = createPacer(platform.clock);
  const blind = randomBelow(platform, n);
  const blinded = (value * power(blind, e, n)) % n;
  const modulo = (prime: bigint): Promise<bigint> =>
    steadyPower(blinded % prime, (d % (prime - 1n)) + (prime - 1n) * randomBits(platform, 64), prime, pace);
  const [moduloP, moduloQ] = [await modulo(p), await modulo(q)];
  const result = moduloQ + q * mod((moduloP - moduloQ) * qInverse, p);
  // Inversion takes time that depends on its input, so the blind gets a blind of its own.
  const cover = randomBelow(platform, n);
  return (result * ((invert(blind * cover, n) * cover) % n)) % n;
}

/** Checks the numbers, and returns the private operation on a block that is below the modulus. */
export function createRsaOperation(
  secret: RsaSecret,
  publicKey: RsaPublicKey,
): (platform: SecretPlatform, block: Uint8Array) => Promise<Uint8Array> {
  const { n, e, d, p, q } = secret;
  checkRsaLimits(publicKey);
  const fits = (prime: bigint): boolean => prime > 2n && (e * d) % (prime - 1n) === 1n;
  const qInverse = p * q === n && d < n && fits(p) && fits(q) ? invert(q, p) : 0n;
  if (qInverse === 0n) throw invalidKey("its RSA numbers do not belong together");
  const size = modulusSize(publicKey);
  const nativeKey = nativeKeyCache(() => encodePkcs8({ ...secret, pssIdentifier: undefined }, rsaPublicKey(n, e)));

  return async (platform, block) => {
    const result =
      nativeKey(platform)?.rsaPrivate(block) ??
      bigIntToBytes(await blindedPower(platform, secret, qInverse, bytesToBigInt(block)), size);
    // One result that is wrong modulo one prime would give the other prime away.
    const undone = rsaPublic(platform, publicKey, result);
    if (undone && equalSecrets(undone, block)) return result;
    throw new LichenError("integrity-failed", "An RSA result failed its check. The key or the hardware is faulty.");
  };
}

export function createRsaKey(secret: RsaSecret): PrivateKey {
  const { n, e, d } = secret;
  const publicKey = rsaPublicKey(n, e, secret.pssIdentifier);
  const rsaPrivate = createRsaOperation(secret, publicKey);
  const size = modulusSize(publicKey);

  async function sign(platform: SecretPlatform, options: SignOptions): Promise<Uint8Array> {
    const { algorithm, allow } = options;
    const hash = checkSigning(publicKey, options)!;
    const hashed = digestOf(platform, hash, options);
    const pss = algorithm.scheme === "rsa-pss" && pssParameters(algorithm, hash, allow);
    const block = pss
      ? encodePss(platform, publicKey, pss, hashed, platform.random.bytes(Math.min(pss.saltLength, size)))
      : encodePkcs1(publicKey, hash, hashed);
    if (block) return rsaPrivate(platform, block);
    throw new LichenError(
      "invalid-argument",
      `An RSA key of ${publicKey.bits} bits is too short for ${algorithm.name}.`,
    );
  }

  async function decrypt(platform: SecretPlatform, options: RsaDecryptOptions): Promise<Uint8Array> {
    const { padding, ciphertext, length } = options;
    const failed = (): LichenError =>
      new LichenError("integrity-failed", "RSA decryption failed: the key is wrong, or the data is damaged.");
    // Anyone can see these faults without the key. Some senders drop leading zeros.
    const value = ciphertext.length <= size ? bytesToBigInt(ciphertext) : n;
    const isInRange = value < n;
    if (!isInRange && (padding.scheme === "oaep" || length === undefined)) throw failed();
    const whole = isInRange ? bigIntToBytes(value, size) : ciphertext;
    const block = isInRange ? await rsaPrivate(platform, whole) : new Uint8Array(size);
    if (padding.scheme === "pkcs1") {
      const seed = hmac(platform, sha256, digest(platform, forSecrets(sha256), bigIntToBytes(d, size)), whole);
      return unpadPkcs1(platform, block, seed, length);
    }
    const plaintext = unpadOaep(platform, padding, block);
    if (!plaintext) throw failed();
    return plaintext;
  }

  return publicKey.pssOnly ? { publicKey, sign } : { publicKey, sign, decrypt };
}
