// The weakening that United States export rules demanded until 2000: short secrets, and short keys to exchange them.
import { bigIntToBytes, bytesToBigInt, concatBytes, NO_BYTES } from "../../base/bytes.ts";
import type { CipherAlgorithm } from "../../crypto/ciphers/cipher.ts";
import { safePrimeGroup } from "../../crypto/exchange/dh.ts";
import { rsaPublicKey } from "../../crypto/signatures/encoding.ts";
import { generateRsaSecret } from "../../crypto/keys/generate.ts";
import { digest, type HashAlgorithm, sha256 } from "../../crypto/hashes/hashes.ts";
import { md5 } from "../../crypto/legacy/hashes.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { dangerouslyEncryptWithAnyRsaKey } from "../../crypto/exchange/rsa-encryption.ts";
import { createRsaKey } from "../../crypto/keys/rsa-key.ts";
import { illegal } from "../alerts.ts";
import type { DirectionKeys, KeyExchange } from "../algorithms.ts";
import { cipherWithMac } from "../legacy/bulk.ts";
import { decryptPremaster, encryptPremaster, RSA_EXCHANGE } from "../legacy/rsa-exchange.ts";
import type { Protection } from "../modern.ts";
import { readFilled, SSL30, TLS10, vector } from "../wire.ts";

/** Made with `openssl dhparam 512`. */
export const DH_512 = safePrimeGroup(
  "DH 512",
  512,
  `a89c9ac5de266546716ae79b482c59658a367aae4bb3723bffb56ddf02f4f5da
   3e54209169de0291d1bcebb6edfb1532d2609747a492f8315bf847aaaf0a8c5f`,
);

/** RFC 6101 §6.2.2.1 and RFC 2246 §6.3: the short secret is salted to the cipher's size, and the IV is public. */
function stretch(
  { platform, version, sender, key, clientRandom, serverRandom }: DirectionKeys,
  { keySize, ivSize }: CipherAlgorithm,
): Pick<DirectionKeys, "key" | "iv"> {
  const isClient = sender === "client";
  if (version.wire === SSL30) {
    const randoms = isClient ? [clientRandom, serverRandom] : [serverRandom, clientRandom];
    return {
      key: digest(platform, md5, key, ...randoms).subarray(0, keySize),
      iv: digest(platform, md5, ...randoms).subarray(0, ivSize),
    };
  }
  const prf = (secret: Uint8Array, label: string, length: number): Uint8Array =>
    version.derivation!.prf(platform, sha256, secret, label, concatBytes(clientRandom, serverRandom), length);
  const ivs = prf(NO_BYTES, "IV block", 2 * ivSize);
  return {
    key: prf(key, `${sender} write key`, keySize),
    iv: isClient ? ivs.subarray(0, ivSize) : ivs.subarray(ivSize),
  };
}

/** TLS 1.1 forbids these suites (RFC 4346 §A.5). */
export function exportProtection(
  name: string,
  cipher: CipherAlgorithm,
  secretSize: number,
  mac: HashAlgorithm,
): Protection {
  const full = cipherWithMac(cipher, mac);
  const protect = (keys: DirectionKeys): ReturnType<typeof full.protect> =>
    full.protect({ ...keys, ...stretch(keys, cipher) });
  return {
    name,
    hash: sha256,
    bulk: { ...full, keySize: secretSize, ivSize: 0, protect },
    minVersion: SSL30,
    maxVersion: TLS10,
  };
}

/** RFC 2246 §7.4.3: a certificate whose key is over `maxBits` signs a temporary one that is not. */
export function exportRsa(maxBits: number): KeyExchange {
  const isTooLong = (key: PublicKey | undefined): boolean => key?.type === "rsa" && key.bits > maxBits;
  return {
    ...RSA_EXCHANGE,
    hasParameters: isTooLong,
    async serve(context, key) {
      if (!isTooLong(key!.publicKey)) return decryptPremaster(context, key!);
      const secret = await generateRsaSecret(context.platform, maxBits);
      const parameters = concatBytes(vector(2, bigIntToBytes(secret.n)), vector(2, bigIntToBytes(secret.e)));
      return { ...decryptPremaster(context, createRsaKey(secret)), parameters };
    },
    join(context, key, parameters) {
      if (!isTooLong(key)) return encryptPremaster(context, key!);
      const [modulus, exponent] = [readFilled(parameters, 2), readFilled(parameters, 2)];
      const fits = modulus.length >= 64 && modulus.length <= maxBits / 8 + 1 && exponent.length <= 8;
      if (!fits) throw illegal("The server's temporary RSA key is not of an export size.");
      return encryptPremaster(
        context,
        rsaPublicKey(bytesToBigInt(modulus), bytesToBigInt(exponent)),
        dangerouslyEncryptWithAnyRsaKey,
      );
    },
  };
}
