// X.509 certificates as user keys (RFC 6187).
import { copyBytes } from "../../base/bytes.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { checkKeyStrength } from "../../crypto/signatures/signature.ts";
import { Certificate, nameOf } from "../../x509/certificate.ts";
import { refuseCrowded } from "../../x509/crowding.ts";
import { explainProblems } from "../../x509/explain.ts";
import { EXTENDED_USAGES } from "../../x509/profile.ts";
import { validate } from "../../x509/validate.ts";
import { SshReader } from "../wire.ts";
import type { SshServerOptions, SshServerPlatform } from "./options.ts";

/** id-kp-secureShellClient (§2.2.2). */
const SSH_CLIENT = "1.3.6.1.5.5.7.3.21";
const MAX_CERTIFICATES = 16;

export interface X509Key {
  readonly leaf: Certificate;
  readonly issuers: readonly Certificate[];
  readonly ocspResponses: readonly Uint8Array[];
}

/** §2.1. */
export function parseX509Key(name: string, blob: Uint8Array): X509Key {
  const fields = new SshReader(blob, "X.509 user key");
  const readList = (most: number): Uint8Array[] => {
    const length = fields.uint32();
    if (length > most) throw fields.malformed("it has too many parts");
    return Array.from({ length }, () => copyBytes(fields.string()));
  };
  if (fields.text() !== name) throw fields.malformed("it names another algorithm");
  const [leaf, ...issuers] = readList(MAX_CERTIFICATES).map((der) => new Certificate(der));
  if (!leaf) throw fields.malformed("it has no certificate");
  refuseCrowded([leaf, ...issuers]);
  const ocspResponses = readList(1 + issuers.length);
  fields.finish();
  // §3.3 holds under the legacy profile too.
  if (name === "x509v3-rsa2048-sha256") checkKeyStrength(leaf.publicKey);
  return { leaf, issuers, ocspResponses };
}

/** Returns the validated chain, or throws. */
export async function checkX509Key(
  platform: SshServerPlatform,
  { leaf, issuers, ocspResponses }: X509Key,
  { trust = {}, validator = validate }: SshServerOptions,
  signal: CancelSignal,
): Promise<Certificate[]> {
  const result = await validator(platform, leaf, {
    ...trust,
    intermediates: [...issuers, ...(trust.intermediates ?? [])],
    ocspResponses: [...ocspResponses, ...(trust.ocspResponses ?? [])],
    // Otherwise any client could make the server call any address.
    fetchIssuers: trust.fetchIssuers ?? false,
    keyUsage: ["digitalSignature"],
    signal,
  });
  if (!result.valid) throw new LichenError("untrusted-peer", explainProblems(result.problems));
  const chain = [leaf, ...result.chain.slice(1).map(({ certificate }) => certificate)];
  const unfit = chain.find(({ profile }) =>
    profile.extendedUsage?.every((usage) => usage !== SSH_CLIENT && usage !== EXTENDED_USAGES.any),
  );
  if (!unfit || trust.dangerouslyIgnore?.includes("wrong-usage")) return chain;
  throw new LichenError("untrusted-peer", `${nameOf(unfit)} lacks the extended key usage ${SSH_CLIENT}, SSH client.`);
}
