// Kinds of key (RFC 3279, 4055, 5480 and 8410), and what their parameters name.
export const RSA = "1.2.840.113549.1.1.1";
export const MGF1 = "1.2.840.113549.1.1.8";
export const RSA_PSS = "1.2.840.113549.1.1.10";
export const DSA = "1.2.840.10040.4.1";
export const EC = "1.2.840.10045.2.1";
export const X25519 = "1.3.101.110";
export const ED25519 = "1.3.101.112";
export const ED448 = "1.3.101.113";
