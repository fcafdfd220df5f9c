// Kinds of key (RFC 3279, 4055, 5480 and 8410), and what their parameters name.
export const RSA = "1.2.840.113549.1.1.1";
export const MGF1 = "1.2.840.113549.1.1.8";
export const RSA_PSS = "1.2.840.113549.1.1.10";
export const DSA = "1.2.840.10040.4.1";
export const EC = "1.2.840.10045.2.1";
export const X25519 = "1.3.101.110";
export const ED25519 = "1.3.101.112";
export const ED448 = "1.3.101.113";

/** NIST numbers each key size's modes alike (RFC 3565 §4.1, RFC 5084 §3.2). */
export function aesOid(bits: number, mode: "cbc" | "wrap" | "gcm" | "ccm"): string {
  return `2.16.840.1.101.3.4.1.${((bits - 128) / 64) * 20 + { cbc: 2, wrap: 5, gcm: 6, ccm: 7 }[mode]}`;
}
