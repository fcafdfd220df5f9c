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
export type { Allowance } from "./allowance.ts";
export { type CipherAlgorithm, createCipher, createMessageCipher, type MessageCipher } from "./ciphers/cipher.ts";
export { ffdhe2048, ffdhe3072, ffdhe4096 } from "./exchange/dh-groups.ts";
export { generateKey, type GenerateOptions } from "./keys/generate.ts";
export { createHasher, digest, type HashAlgorithm, sha256, sha384, sha512 } from "./hashes/hashes.ts";
export { createHmac, type Hmac } from "./hashes/hmac.ts";
export { hkdf, pbkdf2 } from "./hashes/kdf.ts";
export {
  brainpoolP256r1,
  brainpoolP384r1,
  brainpoolP512r1,
  type KeyAgreement,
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
export { x25519MlKem768 } from "./exchange/ml-kem.ts";
export { type PrivateKey, signatureAlgorithmFor, type SignOptions } from "./keys/private-key.ts";
export { describeKey, type PublicKey } from "./keys/public-key.ts";
export { rsaEncrypt, type RsaPadding } from "./exchange/rsa-encryption.ts";
export { type SignatureAlgorithm, verifySignature } from "./signatures/signature.ts";
