import { type Flags, type FlagValues, parseChoice } from "../../settings/flags.ts";
import { REVOCATION_MODES, type TrustOptions } from "../../x509/options.ts";

export const SIGNER_FLAGS = {
  "signer-revocation": { value: "MODE", help: "As --revocation, but for the image's signer." },
} as const satisfies Flags;

/** What of the server's `trust` holds for a signer too. Nothing that loosens the check does. */
export function signerTrustOf(trust: TrustOptions, flags: FlagValues<typeof SIGNER_FLAGS>): TrustOptions {
  const revocation =
    parseChoice("signer-revocation", flags["signer-revocation"], REVOCATION_MODES) ??
    (trust.revocation === "require" ? "require" : undefined);
  return { ...trust, roots: undefined, pins: undefined, revocation };
}
