// What follows the certificate in OpenSSL's TRUSTED CERTIFICATE block (its X509_CERT_AUX).
import { readSequence } from "../asn1/der-reader.ts";
import * as tags from "../asn1/tags.ts";
import type { Certificate } from "./certificate.ts";
import type { Purpose } from "./options.ts";
import { EXTENDED_USAGES } from "./profile.ts";

export const TRUSTED_LABEL = "TRUSTED CERTIFICATE";

/** Both lists are of extended key usages. */
export interface TrustSettings {
  readonly der: Uint8Array;
  /** If it is there, the certificate is trusted for nothing else. */
  readonly trusted?: readonly string[];
  readonly rejected: readonly string[];
}

/** An alias and a key identifier may follow, and mean nothing for trust. */
export function parseTrustSettings(der: Uint8Array): TrustSettings {
  const fields = readSequence(der, "trust settings");
  const [trusted, rejected = []] = [tags.SEQUENCE, tags.constructed(0)].map((tag) =>
    fields.optional(tag)?.repeat((list) => list.oid()),
  );
  return { der, trusted, rejected };
}

const covers = (usages: readonly string[], purpose: Purpose): boolean =>
  usages.includes(EXTENDED_USAGES[purpose]) || usages.includes(EXTENDED_USAGES.any);

/** Systems mark a bad CA by rejecting each usage in turn, so one with only rejections is not for "any" either. */
export function isRejectedFor({ trustSettings }: Certificate, purpose: Purpose): boolean {
  const { trusted = [], rejected = [] } = trustSettings ?? {};
  return covers(rejected, purpose) || (purpose === "any" && rejected.length > 0 && trusted.length === 0);
}

export function isTrustedFor({ trustSettings }: Certificate, purpose: Purpose): boolean {
  const trusted = trustSettings?.trusted;
  return !trusted || (purpose === "any" ? trusted.length > 0 : covers(trusted, purpose));
}
