// TLS 1.0 and 1.1 (RFC 2246, RFC 4346).
import { md5, md5Sha1, sha1 } from "../../crypto/legacy/hashes.ts";
import { signatureAlgorithm } from "../../crypto/signatures/signature-algorithm.ts";
import type { Derivation, Version } from "../algorithms.ts";
import { expandWithHmac } from "../v12/prf.ts";
import { TLS10, TLS11 } from "../wire.ts";

export const OLD_DERIVATION: Derivation = {
  /** RFC 2246 §5: each hash takes half of the secret, and they share the middle byte of an odd length. */
  prf(platform, _hash, secret, label, seed, length) {
    const first = expandWithHmac(platform, md5, secret.subarray(0, (secret.length + 1) >> 1), label, seed, length);
    const second = expandWithHmac(platform, sha1, secret.subarray(secret.length >> 1), label, seed, length);
    return first.map((byte, i) => byte ^ second[i]!);
  },
  transcriptHash: () => md5Sha1,
  impliedSignature(key) {
    if (key.type === "rsa") return key.pssOnly ? undefined : signatureAlgorithm("rsa-pkcs1", md5Sha1);
    return key.type === "ec" || key.type === "dsa"
      ? signatureAlgorithm(key.type === "ec" ? "ecdsa" : "dsa", sha1)
      : undefined;
  },
};

export const OLD_VERSIONS: readonly Version[] = [
  { name: "TLS11", wire: TLS11, derivation: OLD_DERIVATION },
  { name: "TLS10", wire: TLS10, derivation: OLD_DERIVATION },
];
