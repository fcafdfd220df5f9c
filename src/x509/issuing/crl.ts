// Writes CRLs (RFC 5280 §5).
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { DAY } from "../../base/time.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { createPacer } from "../../net/timers.ts";
import type { Credential } from "../credential.ts";
import { EXTENSION } from "../extensions.ts";
import { REVOCATION_REASONS, type RevocationReason } from "../result.ts";
import * as signing from "./signing.ts";

export interface Revoked {
  readonly serial: signing.SerialNumber;
  readonly revokedAt: Date;
  readonly reason?: RevocationReason;
}

export interface CrlOptions extends signing.SigningOptions {
  readonly issuer: Credential;
  readonly revoked: readonly Revoked[];
  /** Higher than that of every earlier CRL of this issuer. */
  readonly number: number | bigint;
  /** Now unless given. */
  readonly thisUpdate?: Date;
  /** A week later unless given. */
  readonly nextUpdate?: Date;
}

/** §5.3.1. "unspecified" is said by saying nothing, and "removeFromCRL" belongs in delta CRLs alone. */
export function encodeReason(reason: RevocationReason = "unspecified"): der.Field {
  const code = REVOCATION_REASONS.indexOf(reason);
  if (code >= 0 && reason !== "removeFromCRL") return code > 0 && der.unsigned(code, tags.ENUMERATED);
  throw signing.refusal(`A certificate cannot be revoked for the reason ${JSON.stringify(reason)}.`);
}

function encodeEntry({ serial, revokedAt, reason }: Revoked): Uint8Array {
  const code = encodeReason(reason);
  const extensions = code && signing.encodeExtensions([signing.extension(EXTENSION.reasonCode, code)]);
  return der.sequence(der.unsigned(signing.parseSerial(serial)), der.time(revokedAt.getTime()), extensions);
}

/** A complete CRL, in DER. */
export async function issueCrl(platform: SecretPlatform, options: CrlOptions): Promise<Uint8Array> {
  const { issuer, revoked, number } = options;
  const authority = signing.authorityOf(issuer, "cRLSign");
  const thisUpdate = options.thisUpdate?.getTime() ?? platform.clock.now();
  const nextUpdate = options.nextUpdate?.getTime() ?? thisUpdate + 7 * DAY;
  if (!(nextUpdate > thisUpdate)) throw signing.refusal("The next update must come after this one.");
  if (!/^\d{1,47}$/.test(`${number}`)) throw signing.refusal("A CRL's number is a whole number of 0 or more.");
  const pace = createPacer(platform.clock);
  const entries: Uint8Array[] = [];
  for (const entry of revoked) {
    await pace();
    entries.push(encodeEntry(entry));
  }
  const extensions = [
    signing.authorityKeyIdOf(authority),
    signing.extension(EXTENSION.crlNumber, der.unsigned(number)),
  ];
  return signing.signStructure(platform, issuer.key, options, (algorithm) =>
    der.sequence(
      der.unsigned(1),
      algorithm,
      authority.subject.der,
      der.time(thisUpdate),
      der.time(nextUpdate),
      entries.length > 0 && der.list(tags.SEQUENCE, entries),
      der.explicit(0, signing.encodeExtensions(extensions)),
    ),
  );
}
