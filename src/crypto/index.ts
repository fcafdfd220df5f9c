export {
  type Aead,
  type AeadAlgorithm,
  aes128Gcm,
  aes192Gcm,
  aes256Gcm,
  chacha20Poly1305,
  createAead,
} from "./ciphers/aead.ts";
export { createAesXts, type SectorCipher } from "./ciphers/aes-xts.ts";
export { aes128Cbc, aes128Ctr, aes192Cbc, aes192Ctr, aes256Cbc, aes256Ctr, unwrapKey, wrapKey } from "./ciphers/aes.ts";
export type { Allowance, Allowances } from "./allowance.ts";
export { type CipherAlgorithm, createCipher, createMessageCipher, type MessageCipher } from "./ciphers/cipher.ts";
export { ffdhe2048, ffdhe3072, ffdhe4096 } from "./exchange/dh-groups.ts";
export type { DhGroup } from "./exchange/dh.ts";
export { generateKey, type GenerateOptions, type KeyKind } from "./keys/generate.ts";
export {
  createHasher,
  type CryptoPlatform,
  digest,
  type HashAlgorithm,
  type SecretPlatform,
  sha256,
  sha384,
  sha512,
} from "./hashes/hashes.ts";
export { createHmac, type Hmac, type KeyableHash } from "./hashes/hmac.ts";
export { hkdf, type HkdfOptions, pbkdf2, type Pbkdf2Options } from "./hashes/kdf.ts";
export {
  brainpoolP256r1,
  brainpoolP384r1,
  brainpoolP512r1,
  type KeyAgreement,
  type KeyShare,
  p256,
  p384,
  p521,
  x25519,
} from "./exchange/key-agreement.ts";
export {
  encodePrivateKey,
  encodePublicKey,
  type ReadKeyOptions,
  readPrivateKey,
  readPublicKey,
  type WriteKeyOptions,
  writePrivateKey,
} from "./keys/key-files.ts";
export type {
  PasswordEncryptOptions,
  PasswordOptions,
  PasswordScheme,
  WeakEncryption,
} from "./keys/password-encryption.ts";
export { x25519MlKem768 } from "./exchange/ml-kem.ts";
export {
  type PrivateKey,
  type RsaDecryptOptions,
  signatureAlgorithmFor,
  type SigningChoices,
  type SignOptions,
} from "./keys/private-key.ts";
export {
  type Curve25519PublicKey,
  describeKey,
  type DsaParameters,
  type DsaPublicKey,
  type EcPublicKey,
  type Ed448PublicKey,
  type EncodedKey,
  type PublicKey,
  type RsaPublicKey,
  type UnknownPublicKey,
} from "./keys/public-key.ts";
export type { Curve, CurveName } from "./math/curves.ts";
export { ed448 } from "./signatures/ed448.ts";
export type { SignatureScheme } from "./signatures/signature-algorithm.ts";
export { type OaepPadding, rsaEncrypt, type RsaEncryptOptions, type RsaPadding } from "./exchange/rsa-encryption.ts";
export {
  type DsaAllowance,
  type Ed448Allowance,
  type SignatureAlgorithm,
  type Signed,
  type VerifyOptions,
  verifySignature,
} from "./signatures/signature.ts";
