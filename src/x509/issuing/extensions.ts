// The extensions of each kind of certificate (RFC 5280 §4.2).
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { parseIp } from "../../base/ip.ts";
import { quote } from "../../base/text.ts";
import { describeKey, type PublicKey } from "../../crypto/keys/public-key.ts";
import { type Extension, EXTENSION } from "../extensions.ts";
import { EMAIL_ATTRIBUTE, type Name } from "../name.ts";
import { ACCESS_METHODS, EXTENDED_USAGES, KEY_USAGES, type KeyUsage } from "../profile.ts";
import {
  COMMON_NAME,
  encodeHost,
  encodeLocation,
  encodeMailbox,
  encodeSubtree,
  encodeUri,
  isHostName,
} from "./names.ts";
import { extension, keyIdOf, refusal } from "./signing.ts";

export const CERTIFICATE_KINDS = ["ca", "server", "client", "email", "code", "ocsp"] as const;
export type CertificateKind = (typeof CERTIFICATE_KINDS)[number];

export interface AltNames {
  /** Host names, wildcards and IP addresses. */
  readonly hosts?: readonly string[];
  readonly emails?: readonly string[];
  readonly uris?: readonly string[];
}

export interface ProfileOptions extends AltNames {
  /** It sets the usages. Only "ca" can issue: a root if it is self-signed, and otherwise an intermediate. */
  readonly kind: CertificateKind;
  /** In place of the kind's own. */
  readonly keyUsage?: readonly KeyUsage[];
  /** In place of the kind's own: "server", "client", "email", "code", "timestamp", "ocsp", "any", or OIDs. */
  readonly extendedUsage?: readonly string[];
  readonly crlUrls?: readonly string[];
  readonly ocspUrls?: readonly string[];
  /** Where the issuer's certificate can be downloaded. */
  readonly issuerUrls?: readonly string[];
  readonly policies?: readonly string[];
  /** For a CA: how many more CAs may stand below it. */
  readonly maxPathLength?: number;
  /** For a CA, as is `exclude`: "dns:example.org", "ip:10.0.0.0/8", "email:example.org", "uri:.example.org", "dn:O=Plant". */
  readonly permit?: readonly string[];
  readonly exclude?: readonly string[];
  /** Further ones. They cannot replace those that the options make. */
  readonly extensions?: readonly Extension[];
}

function listExtension(oid: string, items: readonly Uint8Array[], critical = false): Extension | false {
  return items.length > 0 && extension(oid, der.list(tags.SEQUENCE, items), critical);
}

/** §4.2.1.6: they are critical where they are the only names. */
export function altNamesExtension(subject: Name, { hosts = [], emails = [], uris = [] }: AltNames): Extension | false {
  const names = [...hosts.map(encodeHost), ...emails.map(encodeMailbox), ...uris.map(encodeUri)];
  if (subject.key === "" && names.length === 0) throw refusal("Give a subject or an alternative name.");
  return listExtension(EXTENSION.subjectAltName, names, subject.key === "");
}

/** Clients look for a host or a mailbox among the alternative names alone, so the subject's are repeated (§4.1.2.6). */
function completeAltNames(subject: Name, { kind, hosts = [], emails = [], uris }: ProfileOptions): AltNames {
  const valuesOf = (type: string): string[] =>
    subject.attributes.filter(({ oid }) => oid === type).map(({ value }) => value);
  if (kind === "server" && hosts.length === 0) {
    hosts = valuesOf(COMMON_NAME).filter((name) => isHostName(name) || parseIp(name));
    if (hosts.length === 0) throw refusal("A server's certificate needs a host name or an IP address.");
  }
  emails = [...new Set([...emails, ...valuesOf(EMAIL_ATTRIBUTE)])];
  if (kind === "email" && emails.length === 0) throw refusal("A mail certificate needs a mail address.");
  return { hosts, emails, uris };
}

function usualKeyUsage(kind: CertificateKind, key: PublicKey): KeyUsage[] {
  if (kind === "ca") return ["digitalSignature", "keyCertSign", "cRLSign"];
  if (key.type === "x25519") return ["keyAgreement"];
  const decrypts = kind === "server" || kind === "email" || kind === "client";
  if (decrypts && key.type === "rsa" && !key.pssOnly) return ["digitalSignature", "keyEncipherment"];
  return decrypts && key.type === "ec" ? ["digitalSignature", "keyAgreement"] : ["digitalSignature"];
}

/** RFC 4055 §1.2, RFC 8410 §5: a certificate promises only what its key can do. */
function possibleKeyUsage(key: PublicKey): readonly KeyUsage[] {
  const signing = ["digitalSignature", "nonRepudiation", "keyCertSign", "cRLSign"] as const;
  const agreeing = ["keyAgreement", "encipherOnly", "decipherOnly"] as const;
  if (key.type === "unknown") return KEY_USAGES;
  if (key.type === "x25519") return agreeing;
  if (key.type === "ec") return [...signing, ...agreeing];
  return key.type === "rsa" && !key.pssOnly ? [...signing, "keyEncipherment", "dataEncipherment"] : signing;
}

function keyUsageExtension(kind: CertificateKind, key: PublicKey, usages: readonly KeyUsage[]): Extension {
  if (usages.length === 0 || !usages.every((usage) => KEY_USAGES.includes(usage))) {
    throw refusal(`Choose the key usage from ${KEY_USAGES.join(", ")}.`);
  }
  if (usages.includes("keyCertSign") !== (kind === "ca"))
    throw refusal("Every CA has the usage keyCertSign, and only a CA.");
  const impossible = usages.find((usage) => !possibleKeyUsage(key).includes(usage));
  if (impossible) throw refusal(`A key of the type ${describeKey(key)} cannot have the usage ${impossible}.`);
  const limits = ["encipherOnly", "decipherOnly"] as const;
  if (limits.filter((limit) => usages.includes(limit)).length > Number(usages.includes("keyAgreement"))) {
    throw refusal("encipherOnly and decipherOnly need keyAgreement, and exclude each other.");
  }
  const mask = usages.reduce((bits, usage) => bits | (1 << KEY_USAGES.indexOf(usage)), 0);
  return extension(EXTENSION.keyUsage, der.flags(mask), true);
}

function encodeExtendedUsage(usage: string): Uint8Array {
  const oid = Object.entries(EXTENDED_USAGES).find(([name]) => name === usage)?.[1] ?? usage;
  if (der.isOid(oid)) return der.oid(oid);
  throw refusal(
    `${quote(usage)} is no extended usage. Give an OID, or one of ${Object.keys(EXTENDED_USAGES).join(", ")}.`,
  );
}

function constraintExtensions({
  kind,
  maxPathLength,
  permit = [],
  exclude = [],
}: ProfileOptions): (Extension | false)[] {
  const isLimited = maxPathLength !== undefined;
  const subtrees = [permit, exclude].flatMap((names, tag) =>
    names.length > 0 ? [der.explicit(tag, ...names.map(encodeSubtree))] : [],
  );
  if (kind !== "ca" && (isLimited || subtrees.length > 0))
    throw refusal("Only a CA has a path length or name constraints.");
  if (isLimited && !(Number.isSafeInteger(maxPathLength) && maxPathLength >= 0)) {
    throw refusal("The path length must be a whole number of 0 or more.");
  }
  const basic = der.sequence(kind === "ca" && der.boolean(true), isLimited && der.unsigned(maxPathLength));
  return [extension(EXTENSION.basicConstraints, basic, true), listExtension(EXTENSION.nameConstraints, subtrees, true)];
}

export function profileExtensions(subject: Name, key: PublicKey, options: ProfileOptions): (Extension | false)[] {
  const { kind, crlUrls = [], ocspUrls = [], issuerUrls = [], policies = [], extensions = [] } = options;
  if (!CERTIFICATE_KINDS.includes(kind)) throw refusal(`Choose the kind from ${CERTIFICATE_KINDS.join(", ")}.`);
  if (kind === "ca" && subject.key === "") throw refusal("A CA needs a subject.");
  const { keyUsage = usualKeyUsage(kind, key), extendedUsage = kind === "ca" ? [] : [kind] } = options;
  if (keyUsage.includes("cRLSign") && subject.key === "") throw refusal("A signer of CRLs needs a subject.");
  const access = (method: string, urls: readonly string[]): Uint8Array[] =>
    urls.map((url) => der.sequence(der.oid(method), encodeLocation(url)));
  // RFC 3161 §2.3.
  const isForTimestamps = extendedUsage.join() === "timestamp";
  return [
    ...constraintExtensions(options),
    keyUsageExtension(kind, key, keyUsage),
    listExtension(EXTENSION.extendedKeyUsage, extendedUsage.map(encodeExtendedUsage), isForTimestamps),
    altNamesExtension(subject, completeAltNames(subject, options)),
    listExtension(
      EXTENSION.crlDistributionPoints,
      crlUrls.map((url) => der.sequence(der.explicit(0, der.explicit(0, encodeLocation(url))))),
    ),
    listExtension(EXTENSION.authorityInfoAccess, [
      ...access(ACCESS_METHODS.ocsp, ocspUrls),
      ...access(ACCESS_METHODS.issuer, issuerUrls),
    ]),
    listExtension(
      EXTENSION.certificatePolicies,
      [...new Set(policies)].map((oid) => der.sequence(der.oid(oid))),
    ),
    kind === "ocsp" && extension(EXTENSION.ocspNoCheck, der.nullValue()),
    extension(EXTENSION.subjectKeyId, der.octetString(keyIdOf(key))),
    ...extensions,
  ];
}
