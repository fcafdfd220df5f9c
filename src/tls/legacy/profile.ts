import { aes128Cbc, aes256Cbc } from "../../crypto/ciphers/aes.ts";
import type { CipherAlgorithm } from "../../crypto/ciphers/cipher.ts";
import { ffdhe2048 } from "../../crypto/exchange/dh-groups.ts";
import { type HashAlgorithm, sha256, sha384 } from "../../crypto/hashes/hashes.ts";
import { tripleDesCbc } from "../../crypto/legacy/des.ts";
import { modp1024 } from "../../crypto/legacy/dh-groups.ts";
import { dsa } from "../../crypto/legacy/dsa.ts";
import { md5, md5Sha1, sha1 } from "../../crypto/legacy/hashes.ts";
import { rc4 } from "../../crypto/legacy/rc4.ts";
import { rsa1024 } from "../../crypto/legacy/rsa1024.ts";
import { signatureAlgorithm } from "../../crypto/signatures/signature-algorithm.ts";
import type { SignatureScheme, TlsProfile } from "../algorithms.ts";
import {
  AES_128_GCM,
  AES_256_GCM,
  ECDHE_ECDSA,
  ECDHE_RSA,
  type Establishment,
  modern,
  onlyTls12,
  type Protection,
  suiteRow,
} from "../modern.ts";
import { pkcs1 } from "../schemes.ts";
import { dhe } from "../v12/exchanges.ts";
import { SSL30, TLS12 } from "../wire.ts";
import { cipherWithMac } from "./bulk.ts";
import { RSA_EXCHANGE } from "./rsa-exchange.ts";
import { readV2Hello } from "./v2-hello.ts";
import { OLD_VERSIONS } from "./versions.ts";

/** For any version before 1.3. In TLS 1.2 such a suite derives its keys with SHA-256. */
export function oldProtection(name: string, cipher: CipherAlgorithm, mac: HashAlgorithm): Protection {
  return { name, hash: sha256, bulk: cipherWithMac(cipher, mac), minVersion: SSL30, maxVersion: TLS12 };
}

export const AES_128_SHA = oldProtection("AES_128_CBC_SHA", aes128Cbc, sha1);
export const AES_256_SHA = oldProtection("AES_256_CBC_SHA", aes256Cbc, sha1);
export const AES_128_SHA256 = onlyTls12("AES_128_CBC_SHA256", sha256, cipherWithMac(aes128Cbc, sha256));
export const AES_256_SHA256 = onlyTls12("AES_256_CBC_SHA256", sha256, cipherWithMac(aes256Cbc, sha256));
const AES_256_SHA384 = onlyTls12("AES_256_CBC_SHA384", sha384, cipherWithMac(aes256Cbc, sha384));
export const TRIPLE_DES = oldProtection("3DES_EDE_CBC_SHA", tripleDesCbc, sha1);
export const RC4_MD5 = oldProtection("RC4_128_MD5", rc4, md5);
const RC4_SHA = oldProtection("RC4_128_SHA", rc4, sha1);

export const RSA: Establishment = { name: "RSA", keyTypes: ["rsa"], exchange: RSA_EXCHANGE };
export const DHE_RSA: Establishment = { name: "DHE_RSA", keyTypes: ["rsa"], exchange: dhe(1024, () => ffdhe2048) };
/** Old Windows and Java, which are what use these suites, take no group over 1024 bits. */
export const DHE_DSS: Establishment = {
  name: "DHE_DSS",
  keyTypes: ["dsa"],
  exchange: dhe(1024, ({ version }) => (version.wire < TLS12 ? modp1024 : ffdhe2048)),
};
const COLUMNS = [ECDHE_ECDSA, ECDHE_RSA, DHE_RSA, DHE_DSS, RSA];

const oldScheme = (id: number, type: "ec" | "dsa", hash: HashAlgorithm): SignatureScheme => ({
  id,
  name: `${type === "ec" ? "ecdsa" : "dsa"}_${hash.name}`,
  algorithm: signatureAlgorithm(type === "ec" ? "ecdsa" : "dsa", hash),
  suits: (key, isTls13) => key.type === type && !isTls13,
});

/** `modern`, and after it what equipment from about 2003 to 2015 needs. A modern peer still gets the best it has. */
export const legacy: TlsProfile = {
  name: "legacy",
  versions: [...modern.versions, ...OLD_VERSIONS],
  suites: [
    ...modern.suites,
    ...suiteRow(COLUMNS, AES_128_GCM, [0, 0, 0, 0x00a2, 0]),
    ...suiteRow(COLUMNS, AES_256_GCM, [0, 0, 0, 0x00a3, 0]),
    ...suiteRow(COLUMNS, AES_128_SHA256, [0xc023, 0xc027, 0x0067, 0x0040, 0]),
    ...suiteRow(COLUMNS, AES_256_SHA384, [0xc024, 0xc028, 0, 0, 0]),
    ...suiteRow(COLUMNS, AES_256_SHA256, [0, 0, 0x006b, 0x006a, 0]),
    ...suiteRow(COLUMNS, AES_128_SHA, [0xc009, 0xc013, 0x0033, 0x0032, 0]),
    ...suiteRow(COLUMNS, AES_256_SHA, [0xc00a, 0xc014, 0x0039, 0x0038, 0]),
    // Without forward secrecy.
    ...[AES_128_GCM, AES_256_GCM, AES_128_SHA256, AES_256_SHA256, AES_128_SHA, AES_256_SHA].flatMap((protection, i) =>
      suiteRow([RSA], protection, [[0x009c, 0x009d, 0x003c, 0x003d, 0x002f, 0x0035][i]!]),
    ),
    ...suiteRow(COLUMNS, TRIPLE_DES, [0xc008, 0xc012, 0x0016, 0x0013, 0x000a]),
    ...suiteRow(COLUMNS, RC4_SHA, [0xc007, 0xc011, 0, 0x0066, 0x0005]),
    ...suiteRow(COLUMNS, RC4_MD5, [0, 0, 0, 0, 0x0004]),
  ],
  groups: modern.groups,
  schemes: [
    ...modern.schemes,
    oldScheme(0x0402, "dsa", sha256),
    oldScheme(0x0203, "ec", sha1),
    pkcs1(0x0201, sha1),
    oldScheme(0x0202, "dsa", sha1),
  ],
  allow: [sha1, md5Sha1, dsa, rsa1024],
  toleratesOldPeers: true,
  readV2Hello,
};
