// The signature schemes that are on by default (RFC 8446 §4.2.3).

import { type HashAlgorithm, sha256, sha384, sha512 } from "../crypto/hashes/hashes.ts";
import { signatureAlgorithm } from "../crypto/signatures/signature-algorithm.ts";
import type { SignatureScheme } from "./algorithms.ts";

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

export const MODERN_SCHEMES: readonly SignatureScheme[] = [
  ...["P-256", "P-384", "P-521"].map((curve, i) => ecdsa(0x0403 + 0x100 * i, SHA2[i]!, curve)),
  ...["brainpoolP256r1", "brainpoolP384r1", "brainpoolP512r1"].map((name, i) =>
    ecdsa(0x081a + i, SHA2[i]!, name, { withGroup: name }),
  ),
  { id: 0x0807, name: "ed25519", algorithm: signatureAlgorithm("ed25519"), suits: (key) => key.type === "ed25519" },
  ...SHA2.map((hash, i) => pss(0x0804 + i, hash, false)),
  ...SHA2.map((hash, i) => pss(0x0809 + i, hash, true)),
  ...SHA2.map((hash, i) => pkcs1(0x0401 + 0x100 * i, hash)),
];
