// What RFC 5280 §4 says that an issuer MUST do. A validator need not check it, and does only with `strict`.

import * as tags from "../../asn1/tags.ts";
import { DerReader, readSequence } from "../../asn1/der-reader.ts";
import { toHex } from "../../base/bytes.ts";
import type { Certificate } from "../certificate.ts";
import { EXTENSION, type Extension, labelOf } from "../extensions.ts";
import type { GeneralName } from "../general-name.ts";
import { EMAIL_ATTRIBUTE } from "../name.ts";

/** Whether the rule is broken, its section, and what is then the matter. */
type Rule = readonly [isBroken: unknown, section: string, fault: string];

const ANY_POLICY = "2.5.29.32.0";
const DNS_NAME = /^(\*\.)?([a-z\d]([a-z\d-]{0,61}[a-z\d])?(\.(?!$)|$))+$/i;

/** By the section of §4.2, the extensions that must be critical (true), or must not be. */
const CRITICALITY: readonly (readonly [oid: string, critical: boolean, section: string])[] = [
  [EXTENSION.authorityKeyId, false, "1.1"],
  [EXTENSION.subjectKeyId, false, "1.2"],
  ["2.5.29.9", false, "1.8"],
  [EXTENSION.nameConstraints, true, "1.10"],
  [EXTENSION.policyConstraints, true, "1.11"],
  [EXTENSION.inhibitAnyPolicy, true, "1.14"],
  [EXTENSION.freshestCrl, false, "1.15"],
  [EXTENSION.authorityInfoAccess, false, "2.1"],
  ["1.3.6.1.5.5.7.1.11", false, "2.2"],
];

/** UTCTime through 2049, and after that GeneralizedTime without fractions. */
function hasWrongTimeForm({ validity, notBefore, notAfter }: Certificate): boolean {
  const reader = new DerReader(validity, "validity");
  const lengthFor = (time: Date): number => (time.getUTCFullYear() < 2050 ? 13 : 15);
  return [notBefore, notAfter].some((time) => reader.content().length !== lengthFor(time));
}

function isBadAltName({ type, value }: GeneralName): boolean {
  if (type === "dns") return value.length > 253 || !DNS_NAME.test(value);
  if (type === "email") return !/^[ -~]+@[\w.-]+$/.test(value);
  if (type === "uri") return !/^[a-z][a-z\d+.-]*:[!-~]+$/i.test(value) || /^[^:]*:\/\/(?:[/?#]|$)/.test(value);
  return type === "directory" ? value.key === "" : type === "ip" && value.length !== 4 && value.length !== 16;
}

/** An address and a mask in the style of CIDR, or a name without a wildcard or a leading dot. */
function isBadSubtree({ type, value }: GeneralName): boolean {
  if (type === "dns") return value !== "" && (value[0] === "*" || !DNS_NAME.test(value));
  if (type !== "ip") return false;
  const isCidr = /^f*[ec8]?0*$/.test(toHex(value.subarray(value.length / 2)));
  return !isCidr || (value.length !== 8 && value.length !== 32);
}

function fieldRules(certificate: Certificate): Rule[] {
  const { serial, subject, profile, isCa, publicKeyInfo } = certificate;
  const keyAlgorithm = readSequence(publicKeyInfo, "key").sequence();
  const hasExplicitCurve = keyAlgorithm.oid() === "1.2.840.10045.2.1" && keyAlgorithm.peekTag() !== tags.OID;
  const inSubject = subject.attributes.filter(({ oid }) => oid === EMAIL_ATTRIBUTE);
  return [
    [certificate.oddity, "4.1", `it is not in DER. ${certificate.oddity?.slice(0, -1)}`],
    [(serial[0] ?? 0) >= 0x80 || !serial.some(Boolean), "4.1.2.2", "its serial number is not positive"],
    [serial.length > 20, "4.1.2.2", "its serial number is over 20 bytes"],
    [hasWrongTimeForm(certificate), "4.1.2.5", "a time has the wrong form for its year"],
    [subject.key === "" && (isCa || profile.keyUsage?.includes("cRLSign")), "4.1.2.6", "an issuer's subject is empty"],
    [
      inSubject.length > 0 && !profile.altNames.some(({ type }) => type === "email"),
      "4.1.2.6",
      "its e-mail address is only in its subject",
    ],
    [hasExplicitCurve, "4.1.2.7", "its curve is not named"],
    [certificate.hasUniqueIds, "4.1.2.8", "it has a unique identifier"],
  ];
}

function extensionRules(certificate: Certificate): Rule[] {
  const { isCa, subject, profile, extensions, isSelfIssued, version } = certificate;
  const { keyUsage, altNames, policies, nameConstraints, authorityKeyId, subjectKeyId } = profile;
  const find = (wanted: string): Extension | undefined => extensions.find(({ oid }) => oid === wanted);
  const signsCertificates = keyUsage?.includes("keyCertSign");
  const hasPathLength = profile.basicConstraints?.maxPathLength !== undefined;
  const subtrees = [...(nameConstraints?.permitted ?? []), ...(nameConstraints?.excluded ?? [])];
  const isEmptyList = ({ oid, value }: Extension): boolean =>
    oid !== EXTENSION.basicConstraints && labelOf({ oid }).endsWith(")") && toHex(value) === "3000";
  const mapsAnyPolicy = profile.policyMappings.some(({ from, to }) => from === ANY_POLICY || to === ANY_POLICY);
  return [
    ...CRITICALITY.map(([oid, critical, section]): Rule => [
      find(oid)?.critical === !critical,
      `4.2.${section}`,
      `its ${labelOf({ oid })} is ${critical ? "not " : ""}critical`,
    ]),
    ...extensions.map((extension): Rule => [isEmptyList(extension), "4.2", `its ${labelOf(extension)} is empty`]),
    [!authorityKeyId?.length && !isSelfIssued, "4.2.1.1", "it has no authority key identifier"],
    [isCa && !subjectKeyId?.length, "4.2.1.2", "it is a CA without a subject key identifier"],
    [isCa && !keyUsage, "4.2.1.3", "it is a CA without a key usage"],
    [keyUsage?.length === 0, "4.2.1.3", "its key usage is empty"],
    [signsCertificates && !isCa, "4.2.1.3", "it is no CA, and has the key usage keyCertSign"],
    [new Set(policies).size < policies.length, "4.2.1.4", "it lists a policy twice"],
    [mapsAnyPolicy, "4.2.1.5", "it maps anyPolicy"],
    [
      subject.key === "" && !find(EXTENSION.subjectAltName)?.critical,
      "4.2.1.6",
      "its subject is empty, without a critical alternative name",
    ],
    [
      [...altNames, ...profile.issuerAltNames].some(isBadAltName),
      "4.2.1.6",
      "an alternative name is empty or ill-formed",
    ],
    [
      isCa && !find(EXTENSION.basicConstraints)?.critical,
      "4.2.1.9",
      "it is a CA whose basic constraints are not critical",
    ],
    [version < 3 && isSelfIssued, "4.2.1.9", "it is a root without basic constraints"],
    [hasPathLength && !(isCa && signsCertificates), "4.2.1.9", "it has a path length, and cannot sign certificates"],
    [nameConstraints && !isCa, "4.2.1.10", "it is no CA, and has name constraints"],
    [subtrees.some(isBadSubtree), "4.2.1.10", "a name constraint is ill-formed"],
    [
      profile.crlPoints.some(({ names, crlIssuer }) => !names?.length && !crlIssuer),
      "4.2.1.13",
      "a distribution point names nothing",
    ],
  ];
}

/** Each as "4.2.1.2: it is a CA without ...". The certificate must have no defect. */
export function brokenRules(certificate: Certificate): string[] {
  const rules = [...fieldRules(certificate), ...extensionRules(certificate)];
  return rules.flatMap(([isBroken, section, fault]) => (isBroken ? [`${section}: ${fault}`] : []));
}
