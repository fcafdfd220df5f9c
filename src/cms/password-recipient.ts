// A recipient who knows a password (RFC 3211).
import { type DerReader, readSequence } from "../asn1/der-reader.ts";
import * as der from "../asn1/der-writer.ts";
import * as tags from "../asn1/tags.ts";
import { concatBytes } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { aes256Cbc } from "../crypto/ciphers/aes.ts";
import { createCipher } from "../crypto/ciphers/cipher.ts";
import type { SecretPlatform } from "../crypto/hashes/hashes.ts";
import * as pbe from "../crypto/keys/password-encryption.ts";

export const PASSWORD_RECIPIENT = tags.constructed(3);

const PWRI_KEK = "1.2.840.113549.1.9.16.3.9";
/** The key's length, and the complement of its first three bytes. */
const HEADER_SIZE = 4;

export async function encodePasswordRecipient(
  platform: SecretPlatform,
  contentKey: Uint8Array,
  { iterations = pbe.affordableIterations(platform), ...options }: pbe.PasswordEncryptOptions,
): Promise<Uint8Array> {
  if (!options.password) throw new LichenError("invalid-argument", "Encrypting needs a password that is not empty.");
  pbe.checkIterations(iterations);
  const kdf = pbe.encodePbkdf2(platform, iterations);
  const cipherId = der.sequence(der.oid(aes256Cbc.oid ?? ""), der.octetString(platform.random.bytes(aes256Cbc.ivSize)));
  const [kdfFields, cipherFields] = [readSequence(der.sequence(...kdf), "KDF"), readSequence(cipherId, "cipher")];
  const { algorithm, key, iv } = await pbe.derivePbes2(platform, kdfFields, cipherFields, {
    ...options,
    maxIterations: iterations,
  });
  // §2.3.1: at least two blocks, encrypted twice in one chain.
  const { blockSize } = algorithm;
  const padded = platform.random.bytes(
    blockSize * Math.max(2, Math.ceil((HEADER_SIZE + contentKey.length) / blockSize)),
  );
  padded.set(
    concatBytes(
      Uint8Array.of(contentKey.length),
      contentKey.subarray(0, 3).map((byte) => ~byte),
      contentKey,
    ),
  );
  const cipher = createCipher(platform, algorithm, "encrypt", key, iv);
  return der.element(
    PASSWORD_RECIPIENT,
    concatBytes(
      der.unsigned(0),
      der.element(tags.constructed(0), concatBytes(...kdf)),
      der.sequence(der.oid(PWRI_KEK), cipherId),
      der.octetString(cipher.update(cipher.update(padded))),
    ),
  );
}

/** The content's key, or undefined if the password is not this recipient's. */
export async function openPasswordRecipient(
  platform: SecretPlatform,
  fields: DerReader,
  options: pbe.PasswordOptions,
): Promise<Uint8Array | undefined> {
  fields.skip(tags.INTEGER);
  const [kdf, wrapping, wrapped] = [
    fields.enter(tags.constructed(0)),
    fields.sequence(),
    fields.content(tags.OCTET_STRING),
  ];
  const oid = wrapping.oid();
  if (oid !== PWRI_KEK) throw pbe.unknownEncryption(oid);
  const { algorithm, key, iv } = await pbe.derivePbes2(platform, kdf, wrapping.sequence(), options);
  const { blockSize } = algorithm;
  if (wrapped.length < 2 * blockSize || wrapped.length % blockSize !== 0)
    throw fields.malformed("a wrapped key has the wrong size");
  const decrypt = (start: Uint8Array, bytes: Uint8Array): Uint8Array =>
    createCipher(platform, algorithm, "decrypt", key, start).update(bytes);
  // §2.3.2: the outer layer began with the inner one's last block.
  const last = decrypt(wrapped.subarray(-2 * blockSize, -blockSize), wrapped.subarray(-blockSize));
  const padded = decrypt(iv, decrypt(last, wrapped));
  const [length = 0, ...check] = padded.subarray(0, HEADER_SIZE);
  const contentKey = padded.subarray(HEADER_SIZE, HEADER_SIZE + length);
  const wrong = check.reduce(
    (sum, byte, i) => sum | (byte ^ (contentKey[i] ?? byte) ^ 0xff),
    length ^ contentKey.length,
  );
  return wrong === 0 ? contentKey : undefined;
}
