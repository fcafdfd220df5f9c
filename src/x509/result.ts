import type { Certificate } from "./certificate.ts";

/** Stable. Later releases may add to this list, but never rename. */
export type ProblemCode =
  // Trust.
  | "unknown-ca"
  | "distrusted"
  | "pin-mismatch"
  | "search-limit"
  // Time.
  | "expired"
  | "not-yet-valid"
  | "clock-unset"
  // Signatures and form.
  | "bad-signature"
  | "weak-algorithm"
  | "unsupported-algorithm"
  | "malformed"
  | "unknown-critical-extension"
  | "nonconforming"
  // What the CAs allowed.
  | "not-a-ca"
  | "path-too-long"
  | "too-deep"
  | "name-constraint"
  | "policy"
  // What the caller asked for.
  | "wrong-usage"
  | "wrong-name"
  // Revocation.
  | "revoked"
  | "revocation-unknown";

export interface Problem {
  readonly code: ProblemCode;
  /** The one at fault. */
  readonly certificate: Certificate;
  /** Safe to print. */
  readonly message: string;
}

/** By their codes (RFC 5280 §5.3.1). There is no 7. */
export const REVOCATION_REASONS = [
  "unspecified",
  "keyCompromise",
  "cACompromise",
  "affiliationChanged",
  "superseded",
  "cessationOfOperation",
  "certificateHold",
  "unspecified",
  "removeFromCRL",
  "privilegeWithdrawn",
  "aACompromise",
] as const;
export type RevocationReason = (typeof REVOCATION_REASONS)[number];

export interface RevocationStatus {
  readonly status: "good" | "revoked" | "unknown" | "skipped";
  readonly source: "ocsp" | "crl" | null;
  /** Whether the answer came from the cache. */
  readonly cached?: boolean;
  readonly revokedAt?: Date;
  readonly reason?: RevocationReason;
}

export interface ChainLink {
  readonly certificate: Certificate;
  readonly revocation: RevocationStatus;
}

export interface ValidationResult {
  /** True exactly when there are no problems. */
  readonly valid: boolean;
  readonly problems: readonly Problem[];
  /** Problems that the options let pass. */
  readonly warnings: readonly Problem[];
  /** From the leaf to the anchor, or as far as it could be built. */
  readonly chain: readonly ChainLink[];
}
