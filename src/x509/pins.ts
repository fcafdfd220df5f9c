import { toHex } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { parseFingerprint } from "../base/fingerprint.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { publicSha1 } from "../crypto/hashes/sha1.ts";
import { Certificate } from "./certificate.ts";
import type { Pin } from "./options.ts";
import { checkDistrust, checkKey, problemWith } from "./path/checks.ts";
import type { ValidationResult } from "./result.ts";
import { SKIPPED } from "./revocation/path-status.ts";
import type { Run } from "./run.ts";

/** SHA-1 is what Windows and old equipment show. Like any use of it, it must be allowed. */
function isHashOf({ platform, options }: Run, text: string, bytes: Uint8Array): boolean {
  const hex = parseFingerprint(text);
  const isSha1 = hex?.length === 40 && options.allow?.some(({ name }) => name === "sha1");
  if (hex?.length === 64 || isSha1) return hex === toHex(digest(platform, isSha1 ? publicSha1 : sha256, bytes));
  const message = 'A pin must be SHA-256: 64 hexadecimal digits, or base64. For SHA-1, allow "sha1".';
  throw new LichenError("invalid-argument", message);
}

/** A pin takes the place of the whole path. Only a weak or distrusted key still counts against the leaf. */
export function checkPins(run: Run, leaf: Certificate, pins: readonly Pin[]): ValidationResult {
  const keyHash = toHex(digest(run.platform, sha256, leaf.publicKeyInfo));
  const matches = pins.map((pin) => {
    if (pin instanceof Certificate) return pin.equals(leaf);
    return "keySha256" in pin
      ? isHashOf(run, pin.keySha256, leaf.publicKeyInfo)
      : isHashOf(run, pin.certificateSha256, leaf.der);
  });
  const problems = matches.includes(true)
    ? [...checkKey(run, [leaf]), ...checkDistrust(run, leaf)]
    : [problemWith(leaf, "pin-mismatch", `matches no pin. Its SHA-256 is ${leaf.sha256}, and its key's ${keyHash}.`)];
  return { valid: problems.length === 0, problems, warnings: [], chain: [{ certificate: leaf, revocation: SKIPPED }] };
}
