// What is on by default: TLS 1.3 and 1.2, with forward secrecy and authenticated encryption.
import { aes128Gcm, aes256Gcm, type AeadAlgorithm, chacha20Poly1305 } from "../crypto/ciphers/aead.ts";
import { ffdhe2048, ffdhe3072, ffdhe4096, ffdhe6144, ffdhe8192 } from "../crypto/exchange/dh-groups.ts";
import { type HashAlgorithm, sha256, sha384, sha512 } from "../crypto/hashes/hashes.ts";
import * as agreements from "../crypto/exchange/key-agreement.ts";
import { x25519MlKem768 } from "../crypto/exchange/ml-kem.ts";
import { signatureAlgorithm } from "../crypto/signatures/signature-algorithm.ts";
import type { Bulk, ClassicSuite, Group, ModernSuite, SignatureScheme, TlsProfile } from "./algorithms.ts";
import { aeadBulk } from "./v12/aead.ts";
import { dhe, ECDHE } from "./v12/exchanges.ts";
import { TLS12_DERIVATION } from "./v12/prf.ts";
import { TLS12, TLS13 } from "./wire.ts";

/** The half of a suite's name before "WITH", and the half after. */
export type Establishment = Pick<ClassicSuite, "name" | "keyTypes" | "exchange" | "onRequest">;
export type Protection = Pick<ClassicSuite, "name" | "hash" | "bulk" | "minVersion" | "maxVersion" | "onRequest">;

/** One suite for each id that is not 0, pairing `protection` with the establishment in the same place. */
export function suiteRow(
  establishments: readonly Establishment[],
  protection: Protection,
  ids: readonly number[],
): ClassicSuite[] {
  return establishments.flatMap((first, i) =>
    ids[i] ? [{ ...first, ...protection, id: ids[i], name: `TLS_${first.name}_WITH_${protection.name}` }] : [],
  );
}

export function onlyTls12(name: string, hash: HashAlgorithm, bulk: Bulk): Protection {
  return { name, hash, bulk, minVersion: TLS12, maxVersion: TLS12 };
}

export const AES_128_GCM = onlyTls12("AES_128_GCM_SHA256", sha256, aeadBulk(aes128Gcm, true));
export const AES_256_GCM = onlyTls12("AES_256_GCM_SHA384", sha384, aeadBulk(aes256Gcm, true));
export const CHACHA20 = onlyTls12("CHACHA20_POLY1305_SHA256", sha256, aeadBulk(chacha20Poly1305, false));

export const ECDHE_ECDSA: Establishment = { name: "ECDHE_ECDSA", keyTypes: ["ec", "ed25519"], exchange: ECDHE };
export const ECDHE_RSA: Establishment = { name: "ECDHE_RSA", keyTypes: ["rsa"], exchange: ECDHE };
export const DHE_RSA: Establishment = { name: "DHE_RSA", keyTypes: ["rsa"], exchange: dhe(2048, () => ffdhe2048) };

export function tls13Suite(id: number, { name, hash }: Protection, aead: AeadAlgorithm): ModernSuite {
  return { id, name: `TLS_${name}`, hash, aead, minVersion: TLS13, maxVersion: TLS13 };
}

function group(id: number, kind: Group["kind"], agreement: Group["agreement"], more: Partial<Group> = {}): Group {
  return { id, kind, agreement, name: agreement.name, ...more };
}

const BRAINPOOL = [agreements.brainpoolP256r1, agreements.brainpoolP384r1, agreements.brainpoolP512r1];
const SHA2 = [sha256, sha384, sha512];

/** Before TLS 1.3 the number names only the hash, and any curve will do (RFC 8446 §4.2.3). */
const ecdsa = (id: number, hash: HashAlgorithm, curve: string, more?: Partial<SignatureScheme>): SignatureScheme => ({
  id,
  name: `ecdsa_${curve.replace(/^P-(.*)/, "secp$1r1")}${more ? "tls13" : ""}_${hash.name}`,
  algorithm: signatureAlgorithm("ecdsa", hash),
  suits: (key, isTls13) => key.type === "ec" && (isTls13 ? key.curve.name === curve : !more),
  ...more,
});

const pss = (id: number, hash: HashAlgorithm, isForPssKeys: boolean): SignatureScheme => ({
  id,
  name: `rsa_pss_${isForPssKeys ? "pss" : "rsae"}_${hash.name}`,
  algorithm: signatureAlgorithm("rsa-pss", hash),
  suits: (key) => key.type === "rsa" && Boolean(key.pssOnly) === isForPssKeys && key.bits >= 16 * hash.size + 16,
});

/** TLS 1.3 lists these too, but only for certificates. */
export const pkcs1 = (id: number, hash: HashAlgorithm): SignatureScheme => ({
  id,
  name: `rsa_pkcs1_${hash.name}`,
  algorithm: signatureAlgorithm("rsa-pkcs1", hash),
  suits: (key, isTls13) => key.type === "rsa" && !isTls13,
});

export const modern: TlsProfile = {
  name: "modern",
  versions: [
    { name: "TLS13", wire: TLS13 },
    { name: "TLS12", wire: TLS12, derivation: TLS12_DERIVATION },
  ],
  // AES-128-GCM leads because it is the fastest on QuickJS too.
  suites: [
    tls13Suite(0x1301, AES_128_GCM, aes128Gcm),
    tls13Suite(0x1303, CHACHA20, chacha20Poly1305),
    tls13Suite(0x1302, AES_256_GCM, aes256Gcm),
    ...suiteRow([ECDHE_ECDSA, ECDHE_RSA], AES_128_GCM, [0xc02b, 0xc02f]),
    ...suiteRow([ECDHE_ECDSA, ECDHE_RSA], CHACHA20, [0xcca9, 0xcca8]),
    ...suiteRow([ECDHE_ECDSA, ECDHE_RSA], AES_256_GCM, [0xc02c, 0xc030]),
    ...suiteRow([DHE_RSA], AES_128_GCM, [0x009e]),
    ...suiteRow([DHE_RSA], CHACHA20, [0xccaa]),
    ...suiteRow([DHE_RSA], AES_256_GCM, [0x009f]),
  ],
  groups: [
    group(0x11ec, "hybrid", x25519MlKem768, { only: "modern" }),
    group(29, "curve", agreements.x25519),
    ...[agreements.p256, agreements.p384, agreements.p521].map((curve, i) => group(23 + i, "curve", curve)),
    // A stranger could make a server spend seconds on the two largest.
    ...[ffdhe2048, ffdhe3072, ffdhe4096, ffdhe6144, ffdhe8192].map((field, i) =>
      group(256 + i, "field", field, { onRequest: i > 2 }),
    ),
    // RFC 8734 and RFC 7027.
    ...BRAINPOOL.map((curve, i) => group(31 + i, "curve", curve, { only: "modern", onRequest: true })),
    ...BRAINPOOL.map((curve, i) => group(26 + i, "curve", curve, { only: "classic", onRequest: true })),
  ],
  schemes: [
    ...["P-256", "P-384", "P-521"].map((curve, i) => ecdsa(0x0403 + 0x100 * i, SHA2[i]!, curve)),
    ...BRAINPOOL.map(({ name }, i) => ecdsa(0x081a + i, SHA2[i]!, name, { withGroup: name })),
    { id: 0x0807, name: "ed25519", algorithm: signatureAlgorithm("ed25519"), suits: (key) => key.type === "ed25519" },
    ...SHA2.map((hash, i) => pss(0x0804 + i, hash, false)),
    ...SHA2.map((hash, i) => pss(0x0809 + i, hash, true)),
    ...SHA2.map((hash, i) => pkcs1(0x0401 + 0x100 * i, hash)),
  ],
  allow: [],
};
