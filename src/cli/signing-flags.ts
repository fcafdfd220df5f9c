// The flags that choose how a command signs.
import { allowedHash } from "../crypto/allowance.ts";
import { type Flags, type FlagValues, parseChoice } from "../settings/flags.ts";
import { parseAllowances, TRUST_FLAGS } from "../settings/trust.ts";
import type { SigningOptions } from "../x509/issuing/signing.ts";

export const SIGNING_FLAGS = {
  hash: { value: "NAME", help: "sha256, sha384 or sha512; sha1 or md5 with --allow. The default suits the key." },
  pss: { help: "With an RSA key, sign with PSS." },
  allow: TRUST_FLAGS.allow,
} as const satisfies Flags;

export function readSigningOptions(flags: FlagValues<typeof SIGNING_FLAGS>): SigningOptions {
  const allow = parseAllowances(flags.allow);
  const name = parseChoice("hash", flags.hash?.replace("-", ""), ["sha256", "sha384", "sha512", "sha1", "md5"]);
  return { hash: name && allowedHash(name, allow), pss: flags.pss, allow };
}
