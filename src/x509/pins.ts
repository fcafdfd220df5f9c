import { toHex } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { Certificate } from "./certificate.ts";
import type { Pin } from "./options.ts";
import { checkDistrust, checkKey, problemWith } from "./path/checks.ts";
import type { ValidationResult } from "./result.ts";
import { SKIPPED } from "./revocation/path-status.ts";
import type { Run } from "./run.ts";

/** Takes a hash as tools print it: in either case, and with colons or spaces. */
function normalizeHash(text: string): string {
  const hex = text.replace(/[\s:]/g, "").toLowerCase();
  if (/^[0-9a-f]{64}$/.test(hex)) return hex;
  throw new LichenError("invalid-argument", "A pin's hash must be SHA-256: 64 hexadecimal digits.");
}

/** A pin takes the place of the whole path. Only a weak or distrusted key still counts against the leaf. */
export function checkPins(run: Run, leaf: Certificate, pins: readonly Pin[]): ValidationResult {
  const keyHash = toHex(digest(run.platform, sha256, leaf.publicKeyInfo));
  const matches = pins.map((pin) => {
    if (pin instanceof Certificate) return pin.equals(leaf);
    return "keySha256" in pin
      ? normalizeHash(pin.keySha256) === keyHash
      : normalizeHash(pin.certificateSha256) === leaf.sha256;
  });
  const problems = matches.includes(true)
    ? [...checkKey(run, [leaf]), ...checkDistrust(run, leaf)]
    : [problemWith(leaf, "pin-mismatch", `matches no pin. Its SHA-256 is ${leaf.sha256}, and its key's ${keyHash}.`)];
  return { valid: problems.length === 0, problems, warnings: [], chain: [{ certificate: leaf, revocation: SKIPPED }] };
}
