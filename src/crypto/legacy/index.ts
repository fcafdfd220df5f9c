// Weak algorithms. Nothing uses one unless it is passed in: `allow: [sha1, dsa]`.
export { blowfishCbc } from "./blowfish.ts";
export { desCbc, tripleDesCbc } from "./des.ts";
export { modp1024 } from "./dh-groups.ts";
export { type DsaOptions, generateDsaKey } from "./dsa-generate.ts";
export { dsa } from "./dsa.ts";
export { md5, sha1 } from "./hashes.ts";
export { md4 } from "./md4.ts";
export { legacyPkcs12 } from "./pkcs12-profile.ts";
export { type RawRsaOptions, rawRsaPrivate, rawRsaPublic } from "./raw-rsa.ts";
export { type Rc2Algorithm, rc2Cbc } from "./rc2.ts";
export { rc4 } from "./rc4.ts";
export { rsa1024 } from "./rsa1024.ts";
export { twofishCbc } from "./twofish.ts";
export { pbeSha1TripleDes, weakEncryption } from "./weak-encryption.ts";
export { zipCrypto } from "./zipcrypto.ts";
