// What is on by default: TLS 1.3 and 1.2, with forward secrecy and authenticated encryption.
import { type AeadAlgorithm, aes128Gcm, aes256Gcm, chacha20Poly1305 } from "../crypto/ciphers/aead.ts";
import { ffdhe2048, ffdhe3072, ffdhe4096, ffdhe6144, ffdhe8192 } from "../crypto/exchange/dh-groups.ts";
import * as agreements from "../crypto/exchange/key-agreement.ts";
import { x25519MlKem768 } from "../crypto/exchange/ml-kem.ts";
import { type HashAlgorithm, sha256, sha384 } from "../crypto/hashes/hashes.ts";
import type { Bulk, ClassicSuite, Group, ModernSuite, TlsProfile } from "./algorithms.ts";
import { MODERN_SCHEMES } from "./schemes.ts";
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

export const modern: TlsProfile = {
  name: "modern",
  versions: [
    { name: "TLS13", wire: TLS13 },
    { name: "TLS12", wire: TLS12, derivation: TLS12_DERIVATION },
  ],
  // AES-128-GCM leads because it is the fastest on Node and on stock QuickJS.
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
  schemes: MODERN_SCHEMES,
  allow: [],
};
