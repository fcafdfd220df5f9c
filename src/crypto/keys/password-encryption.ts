// PBES2 (RFC 8018 §6.2), as PKCS #8 and PKCS #12 use it. Older schemes come with the `weakEncryption` allowance.
import { type DerReader, readSequence } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { encodeUtf8 } from "../../base/text.ts";
import { aes128Cbc, aes192Cbc, aes256Cbc } from "../ciphers/aes.ts";
import { type Allowance, type Allowances, requireAllowance } from "../allowance.ts";
import { type CipherAlgorithm, cipherAll, createMessageCipher } from "../ciphers/cipher.ts";
import { type HashAlgorithm, type SecretPlatform, sha256, sha384, sha512 } from "../hashes/hashes.ts";
import { pbkdf2 } from "../hashes/kdf.ts";
import { sha1 } from "../legacy/hashes.ts";

export interface PasswordOptions {
  /** Null is PKCS #12's absent password, which its own schemes tell from an empty one. */
  readonly password: string | null;
  readonly allow?: Allowances;
  /** 2,000,000 unless given. */
  readonly maxIterations?: number;
  readonly signal?: CancelSignal;
  /** @internal From 0 to 1, as a key is derived. */
  readonly onProgress?: (fraction: number) => void;
}

export interface DerivedCipher {
  readonly algorithm: CipherAlgorithm;
  readonly key: Uint8Array;
  readonly iv: Uint8Array;
}

/** One way to encrypt under a password. */
export interface PasswordScheme {
  /** @internal Makes the AlgorithmIdentifier for one message, with a new salt. */
  identifier(platform: Pick<SecretPlatform, "random">, iterations: number): Uint8Array;
}

export interface WeakEncryption extends Allowance {
  /** @internal For the schemes before PBES2. `parameters` reads the rest of the AlgorithmIdentifier, here and below. */
  derive(
    platform: SecretPlatform,
    oid: string,
    parameters: DerReader,
    options: PasswordOptions,
  ): Promise<DerivedCipher>;
  /** @internal */
  readCipher(oid: string, parameters: DerReader): Omit<DerivedCipher, "key">;
  /** @internal For SSH's key files. */
  readonly tripleDes: CipherAlgorithm;
  /** @internal The 3DES key wrap of CMS. Undefined if the wrapping key is wrong. */
  unwrapKey(platform: SecretPlatform, wrappingKey: Uint8Array, wrapped: Uint8Array): Uint8Array | undefined;
  /** @internal For a PEM block with this DEK-Info header. */
  derivePem(platform: SecretPlatform, dekInfo: string, password: string): DerivedCipher;
}

const PBES2 = "1.2.840.113549.1.5.13";
const PBKDF2 = "1.2.840.113549.1.5.12";
const HMAC_SHA256 = "1.2.840.113549.2.9";
/** HMAC does not need a hash to resist collisions, so SHA-1, the default here, needs no allowance. */
const HMAC_HASHES: Readonly<Record<string, HashAlgorithm>> = {
  "1.2.840.113549.2.7": sha1,
  "1.2.840.113549.2.9": sha256,
  "1.2.840.113549.2.10": sha384,
  "1.2.840.113549.2.11": sha512,
};
/** PBES1 and PKCS #12's schemes; then RC2, 3DES and DES. */
const WEAK_SCHEMES = /^1\.2\.840\.113549\.1\.(5\.(3|6|10|11)|12\.1\.[1-6])$/;
const WEAK_CIPHERS = /^(1\.2\.840\.113549\.3\.[27]|1\.3\.14\.3\.2\.7)$/;

/** A device must be able to open what a workstation writes, which rules out the counts advised for servers. */
const DEFAULT_ITERATIONS = 100_000;
/** OpenSSL's own count. */
const INTERPRETED_ITERATIONS = 2048;

export function weakEncryptionIn(allow: Allowances): WeakEncryption {
  return requireAllowance(allow, "weak-encryption", "The encryption of this file");
}

export function unknownEncryption(name: string): LichenError {
  return new LichenError("unsupported", `The encryption algorithm ${name} is not supported.`);
}

export function wrongPassword(): LichenError {
  return new LichenError("wrong-password", "The password is wrong, or the file is damaged.");
}

/** Reads an iteration count, and refuses one that would keep a device busy for hours. */
export function readIterations(fields: DerReader, { maxIterations = 2_000_000 }: { maxIterations?: number }): number {
  const count = fields.unsigned();
  if (count === 0n) throw fields.malformed("the iteration count is 0");
  if (count <= maxIterations) return Number(count);
  const message = `The file asks for more than ${maxIterations} iterations. If you trust it, raise maxIterations.`;
  throw new LichenError("limit-exceeded", message);
}

/** Reads the AlgorithmIdentifier of a CBC cipher, as CMS has it too. */
export function readCipher(identifier: DerReader, allow: Allowances): Omit<DerivedCipher, "key"> {
  const oid = identifier.oid();
  if (WEAK_CIPHERS.test(oid)) return weakEncryptionIn(allow).readCipher(oid, identifier);
  const algorithm = [aes128Cbc, aes192Cbc, aes256Cbc].find((known) => known.oid === oid);
  if (!algorithm) throw unknownEncryption(oid);
  return { algorithm, iv: identifier.content(tags.OCTET_STRING) };
}

/** Reads the AlgorithmIdentifier of PBKDF2 (RFC 8018 §A.2). The key's length may be left to the cipher. */
export function readPbkdf2(
  kdf: DerReader,
  options: Pick<PasswordOptions, "maxIterations">,
): { hash: HashAlgorithm; salt: Uint8Array; iterations: number; length?: number } {
  const kdfOid = kdf.oid();
  if (kdfOid !== PBKDF2) throw unknownEncryption(kdfOid === "1.3.6.1.4.1.11591.4.11" ? "scrypt" : kdfOid);
  const parameters = kdf.sequence();
  const salt = parameters.content(tags.OCTET_STRING);
  const iterations = readIterations(parameters, options);
  const length = parameters.peekTag() === tags.INTEGER ? parameters.smallUnsigned() : undefined;
  const prf = parameters.optional(tags.SEQUENCE);
  return { hash: prf ? readHmacHash(prf) : sha1, salt, iterations, length };
}

export function readHmacHash(identifier: DerReader): HashAlgorithm {
  const oid = identifier.oid();
  const hash = HMAC_HASHES[oid];
  if (!hash) throw unknownEncryption(oid);
  return hash;
}

/** The key for the cipher that `cipher` identifies, by the derivation that `kdf` does. */
export async function derivePbes2(
  platform: SecretPlatform,
  kdf: DerReader,
  cipher: DerReader,
  options: PasswordOptions,
): Promise<DerivedCipher> {
  const derivation = readPbkdf2(kdf, options);
  const { algorithm, iv } = readCipher(cipher, options.allow);
  const { length = algorithm.keySize } = derivation;
  const [least, most] = algorithm.keySizes ?? [algorithm.keySize, algorithm.keySize];
  if (length < least || length > most || iv.length !== algorithm.ivSize) {
    throw kdf.malformed(`the key or IV has the wrong size for ${algorithm.name}`);
  }
  const password = encodeUtf8(options.password ?? "");
  const key = await pbkdf2(platform, {
    ...derivation,
    password,
    length,
    signal: options.signal,
    onProgress: options.onProgress,
  });
  return { algorithm, key, iv };
}

async function derive(platform: SecretPlatform, encoded: Uint8Array, options: PasswordOptions): Promise<DerivedCipher> {
  const identifier = readSequence(encoded, "encryption algorithm");
  const oid = identifier.oid();
  if (oid === PBES2) {
    const fields = identifier.sequence();
    return derivePbes2(platform, fields.sequence(), fields.sequence(), options);
  }
  if (WEAK_SCHEMES.test(oid)) return weakEncryptionIn(options.allow).derive(platform, oid, identifier, options);
  throw unknownEncryption(oid);
}

export function decryptDerived(platform: SecretPlatform, derived: DerivedCipher, ciphertext: Uint8Array): Uint8Array {
  try {
    return cipherAll(createMessageCipher(platform, derived.algorithm, "decrypt", derived.key, derived.iv), ciphertext);
  } catch (error) {
    throw isLichenError(error, "integrity-failed") ? wrongPassword() : error;
  }
}

/** A wrong password usually throws `wrong-password`. Sometimes it gives noise, which the caller must notice. */
export async function decryptWithPassword(
  platform: SecretPlatform,
  algorithmIdentifier: Uint8Array,
  ciphertext: Uint8Array,
  options: PasswordOptions,
): Promise<Uint8Array> {
  return decryptDerived(platform, await derive(platform, algorithmIdentifier, options), ciphertext);
}

/** The two fields of PBKDF2's AlgorithmIdentifier, with HMAC-SHA-256 and a new salt. */
export function encodePbkdf2({ random }: Pick<SecretPlatform, "random">, iterations: number): Uint8Array[] {
  const prf = der.sequence(der.oid(HMAC_SHA256), der.nullValue());
  return [der.oid(PBKDF2), der.sequence(der.octetString(random.bytes(16)), der.unsigned(iterations), prf)];
}

export function checkIterations(iterations: number): void {
  if (Number.isSafeInteger(iterations) && iterations >= 1) return;
  throw new LichenError("invalid-argument", "The iteration count must be a whole number above 0.");
}

/** What a platform gets through in seconds. An interpreter would take minutes for the usual count. */
export function affordableIterations({ nativeCrypto }: Pick<SecretPlatform, "nativeCrypto">): number {
  return nativeCrypto?.pbkdf2 ? DEFAULT_ITERATIONS : INTERPRETED_ITERATIONS;
}

/** PBKDF2 with HMAC-SHA-256, and AES-256-CBC. */
export const pbes2: PasswordScheme = {
  identifier({ random }, iterations) {
    const kdf = der.sequence(...encodePbkdf2({ random }, iterations));
    const cipher = der.sequence(der.oid(aes256Cbc.oid!), der.octetString(random.bytes(aes256Cbc.ivSize)));
    return der.sequence(der.oid(PBES2), der.sequence(kdf, cipher));
  },
};

export interface PasswordEncryptOptions extends Omit<PasswordOptions, "maxIterations"> {
  /** PBES2 with AES-256 unless given. A weak one also needs its allowance. */
  readonly scheme?: PasswordScheme;
  /** 100,000 unless given. */
  readonly iterations?: number;
}

export async function encryptWithPassword(
  platform: SecretPlatform,
  plaintext: Uint8Array,
  options: PasswordEncryptOptions,
): Promise<{ algorithmIdentifier: Uint8Array; ciphertext: Uint8Array }> {
  const { scheme = pbes2, iterations = DEFAULT_ITERATIONS } = options;
  checkIterations(iterations);
  const algorithmIdentifier = scheme.identifier(platform, iterations);
  const { algorithm, key, iv } = await derive(platform, algorithmIdentifier, { ...options, maxIterations: iterations });
  const ciphertext = cipherAll(createMessageCipher(platform, algorithm, "encrypt", key, iv), plaintext);
  return { algorithmIdentifier, ciphertext };
}
