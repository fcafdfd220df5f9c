import { type ErrorCode, LichenError } from "../base/errors.ts";

const CODES = {
  unsigned: "untrusted-peer",
  altered: "integrity-failed",
  untrusted: "untrusted-peer",
  revoked: "untrusted-peer",
  "wrong-target": "unsupported",
  "wrong-product": "unsupported",
  "failed-before": "permission-denied",
  "stale-channel": "untrusted-peer",
  older: "permission-denied",
  "same-version": "already-exists",
  "no-engine": "unavailable",
  "no-space": "disk-full",
  "self-test": "integrity-failed",
} as const satisfies Record<string, ErrorCode>;

/** Why an image is refused: an error's `details.refusal`. Later releases may add to this list, but never rename. */
export type Refusal = keyof typeof CODES;

export function refuse(refusal: Refusal, message: string): LichenError {
  return new LichenError(CODES[refusal], message, { details: { refusal } });
}

export function altered(evidence: string): LichenError {
  return refuse("altered", `The image has been altered or damaged: ${evidence}`);
}
