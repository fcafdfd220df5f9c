import * as der from "../../asn1/der-writer.ts";
import { concatBytes } from "../../base/bytes.ts";
import { TRUSTED_LABEL } from "../trust-settings.ts";
import * as signing from "./signing.ts";
import { writePem } from "../../asn1/pem.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { RELEASE_TIME } from "../../base/release.ts";
import { DAY, formatTime, HOUR } from "../../base/time.ts";
import { generateKey } from "../../crypto/keys/generate.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { checkKeyStrength } from "../../crypto/signatures/signature.ts";
import { Certificate, nameOf } from "../certificate.ts";
import { seemsSelfSigned } from "../chain.ts";
import type { Credential } from "../credential.ts";
import type { Name } from "../name.ts";
import { profileExtensions, type ProfileOptions } from "./extensions.ts";
import { asName } from "./names.ts";

export interface CertificateOptions extends ProfileOptions, signing.SigningOptions {
  /** Such as "CN=Plant CA, E=ops@example.org". */
  readonly subject: string | Name;
  /** An hour ago unless given, for clocks that lag. */
  readonly notBefore?: Date;
  /** Unless it or `days` is given: 20 years for a root, 10 for an intermediate, 825 days for a leaf, or the issuer's. */
  readonly notAfter?: Date;
  readonly days?: number;
  /** Random unless given. */
  readonly serial?: signing.SerialNumber;
}

function encodeValidity({ clock }: SecretPlatform, options: CertificateOptions, issuer?: Certificate): Uint8Array {
  const { kind, days, notBefore, notAfter } = options;
  if (days !== undefined && notAfter) throw signing.refusal("Give the days or the end of the validity, not both.");
  if (days !== undefined && !(days > 0)) throw signing.refusal("The days must be above 0.");
  const from = notBefore?.getTime() ?? clock.now() - HOUR;
  // Counting from a clock that was reset would make a certificate that has expired already.
  const start = notBefore?.getTime() ?? Math.max(clock.now(), RELEASE_TIME);
  const usual = Math.min(
    start + DAY * (kind !== "ca" ? 825 : issuer ? 3652 : 7305),
    issuer?.notAfter.getTime() ?? Infinity,
  );
  const to = notAfter?.getTime() ?? (days === undefined ? usual : start + days * DAY);
  if (issuer && !notAfter && issuer.notAfter.getTime() < start) {
    throw signing.refusal(`${nameOf(issuer)} expired on ${formatTime(issuer.notAfter)}.`);
  }
  if (to < from) throw signing.refusal("The validity would end before it starts.");
  return der.sequence(der.time(from), der.time(to));
}

async function build(
  platform: SecretPlatform,
  options: CertificateOptions,
  publicKey: PublicKey,
  signingKey: PrivateKey,
  issuer?: Certificate,
): Promise<Certificate> {
  checkKeyStrength(publicKey, options.allow);
  const subject = asName(options.subject ?? "");
  if (!issuer && subject.key === "") throw signing.refusal("A self-signed certificate needs a subject.");
  const serial = options.serial === undefined ? signing.randomSerial(platform) : signing.parseSerial(options.serial);
  const validity = encodeValidity(platform, options, issuer);
  const extensions = signing.encodeExtensions([
    ...profileExtensions(subject, publicKey, options),
    issuer && signing.authorityKeyIdOf(issuer),
  ]);
  const encodeBody = (algorithm: Uint8Array): Uint8Array =>
    der.sequence(
      der.explicit(0, der.unsigned(2)),
      der.unsigned(serial),
      algorithm,
      // Byte for byte: many validators compare names no other way.
      (issuer?.subject ?? subject).der,
      validity,
      subject.der,
      publicKey.spki,
      der.explicit(3, extensions),
    );
  const certificate = new Certificate(await signing.signStructure(platform, signingKey, options, encodeBody));
  if (certificate.defect) throw signing.refusal(`The certificate would break the rules. ${certificate.defect}`);
  return certificate;
}

/** Certifies somebody's public key. */
export async function issueCertificate(
  platform: SecretPlatform,
  options: CertificateOptions & { readonly issuer: Credential; readonly publicKey: PublicKey },
): Promise<Certificate> {
  refuseStrayOptions("issueCertificate", options, {
    takes:
      "kind days notBefore notAfter keyUsage extendedUsage crlUrls ocspUrls issuerUrls maxPathLength permit exclude",
    misplaced: { "": "nameConstraints permitted excluded pathLength extendedKeyUsage" },
  });
  const { issuer, publicKey, kind } = options;
  const authority = signing.authorityOf(issuer, "keyCertSign");
  const full =
    kind === "ca" &&
    issuer.chain.find(({ profile }, below) => (profile.basicConstraints?.maxPathLength ?? Infinity) <= below);
  if (full) throw signing.refusal(`The path length of ${nameOf(full)} allows no further CA.`);
  return build(platform, options, publicKey, issuer.key, authority);
}

/** The certificates that go after one that `issuer` issued. A root is of no use to a peer. */
export function intermediatesOf(issuer: Credential): Certificate[] {
  return issuer.chain.filter((certificate) => !seemsSelfSigned(certificate));
}

/** Makes an identity: self-signed unless there is an `issuer`, and with a new P-256 key unless there is a `key`. */
export async function issueCredential(
  platform: SecretPlatform,
  options: CertificateOptions & { readonly issuer?: Credential; readonly key?: PrivateKey },
): Promise<Credential> {
  const { issuer, key = await generateKey(platform, { type: "ec" }) } = options;
  const { publicKey } = key;
  if (!issuer) return { chain: [await build(platform, options, publicKey, key)], key };
  return {
    chain: [await issueCertificate(platform, { ...options, issuer, publicKey }), ...intermediatesOf(issuer)],
    key,
  };
}

/** As PEM. One that was read with trust settings keeps them. */
export function encodeCertificates(certificates: readonly Certificate[]): string {
  return certificates
    .map(({ der, trustSettings }) =>
      trustSettings ? writePem(TRUSTED_LABEL, concatBytes(der, trustSettings.der)) : writePem("CERTIFICATE", der),
    )
    .join("");
}
