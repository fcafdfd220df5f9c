// Encryption under a password before PBES2 with AES: PKCS #12's schemes, PBES1, and OpenSSL's encrypted PEM.
import type { DerReader } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { concatBytes, equalSecrets, fromHex, NO_BYTES } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { encodeUtf8, quote } from "../../base/text.ts";
import { aes128Cbc, aes192Cbc, aes256Cbc } from "../ciphers/aes.ts";
import { type CipherAlgorithm, createCipher } from "../ciphers/cipher.ts";
import { digest, type SecretPlatform } from "../hashes/hashes.ts";
import * as pbe from "../keys/password-encryption.ts";
import { desCbc, tripleDesCbc } from "./des.ts";
import { md5, sha1 } from "./hashes.ts";
import { iterateHash, pkcs12Kdf } from "../hashes/pkcs12-kdf.ts";
import { RC2_OID, rc2Cbc, readRc2Parameters } from "./rc2.ts";
import { rc4 } from "./rc4.ts";

const PKCS12_SCHEMES = "1.2.840.113549.1.12.1.";

/** RFC 7292 appendix C: each scheme's cipher and the length of its key, in the order of their OIDs. */
const pkcs12Ciphers = (): [CipherAlgorithm, number][] => [
  [rc4, 16],
  [rc4, 5],
  [tripleDesCbc, 24],
  [tripleDesCbc, 16],
  [rc2Cbc(128), 16],
  [rc2Cbc(40), 5],
];

async function derive(
  platform: SecretPlatform,
  oid: string,
  parameters: DerReader,
  options: pbe.PasswordOptions,
): Promise<pbe.DerivedCipher> {
  const { password, signal } = options;
  const fields = parameters.sequence();
  const salt = fields.content(tags.OCTET_STRING);
  const iterations = pbe.readIterations(fields, options);
  const number = Number(oid.slice(oid.lastIndexOf(".") + 1));

  if (!oid.startsWith(PKCS12_SCHEMES)) {
    // PBES1 (RFC 8018 §6.1, §A.3).
    const hash = number < 10 ? md5 : sha1;
    const input = concatBytes(encodeUtf8(password ?? ""), salt);
    const derived = await iterateHash(platform, { hash, iterations, signal }, input);
    const algorithm = number === 3 || number === 10 ? desCbc : rc2Cbc(64);
    return { algorithm, key: derived.subarray(0, 8), iv: derived.subarray(8, 16) };
  }
  const [algorithm, length] = pkcs12Ciphers()[number - 1]!;
  const common = { hash: sha1, password, salt, iterations, signal };
  const key = await pkcs12Kdf(platform, { ...common, purpose: "key", length });
  const iv = await pkcs12Kdf(platform, { ...common, purpose: "iv", length: algorithm.ivSize });
  const hasTwoKeys = algorithm === tripleDesCbc && length === 16;
  return { algorithm, key: hasTwoKeys ? concatBytes(key, key.subarray(0, 8)) : key, iv };
}

function readCipher(oid: string, parameters: DerReader): Omit<pbe.DerivedCipher, "key"> {
  if (oid === RC2_OID) return readRc2Parameters(parameters);
  return { algorithm: oid === desCbc.oid ? desCbc : tripleDesCbc, iv: parameters.content(tags.OCTET_STRING) };
}

/** The header is that of RFC 1421 §4.6.1.3. The key is OpenSSL's: MD5 once, salted with the start of the IV. */
function derivePem(platform: SecretPlatform, dekInfo: string, password: string): pbe.DerivedCipher {
  const [name = "", hexIv = ""] = dekInfo.split(",").map((part) => part.trim());
  const ciphers = [aes128Cbc, aes192Cbc, aes256Cbc, tripleDesCbc, desCbc];
  const algorithm = ciphers.find((known) => known.name === name.toLowerCase());
  if (!algorithm) throw pbe.unknownEncryption(quote(name));
  if (hexIv.length !== 2 * algorithm.ivSize) throw new LichenError("malformed", "The key's DEK-Info line is damaged.");
  const iv = fromHex(hexIv);
  const next = (previous: Uint8Array): Uint8Array =>
    digest(platform, md5, previous, encodeUtf8(password), iv.subarray(0, 8));
  const first = next(NO_BYTES);
  return { algorithm, key: concatBytes(first, next(first)).subarray(0, algorithm.keySize), iv };
}

/** RFC 3217 §3.2. */
function unwrapKey(platform: SecretPlatform, wrappingKey: Uint8Array, wrapped: Uint8Array): Uint8Array | undefined {
  if (wrapped.length !== 40) return undefined;
  const decrypt = (iv: Uint8Array, bytes: Uint8Array): Uint8Array =>
    createCipher(platform, tripleDesCbc, "decrypt", wrappingKey, iv).update(bytes);
  const outer = decrypt(fromHex("4adda22c79e82105"), wrapped).reverse();
  const inner = decrypt(outer.subarray(0, 8), outer.subarray(8));
  const key = inner.subarray(0, 24);
  return equalSecrets(digest(platform, sha1, key).subarray(0, 8), inner.subarray(24)) ? key : undefined;
}

/** Lets key files, PFX files and CMS messages be read, or written, with the encryption of before 2010. */
export const weakEncryption: pbe.WeakEncryption = {
  name: "weak-encryption",
  derive,
  readCipher,
  unwrapKey,
  derivePem,
  tripleDes: tripleDesCbc,
};

/** What old Windows imports. */
export const pbeSha1TripleDes: pbe.PasswordScheme = {
  identifier: ({ random }, iterations) =>
    der.sequence(
      der.oid(`${PKCS12_SCHEMES}3`),
      der.sequence(der.octetString(random.bytes(8)), der.unsigned(iterations)),
    ),
};
