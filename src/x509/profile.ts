// What a certificate's extensions say (RFC 5280 §4.2).
import * as tags from "../asn1/tags.ts";
import type { DerReader } from "../asn1/der-reader.ts";
import { type DistributionPoint, readDistributionPoints } from "./distribution-point.ts";
import { EXTENSION, ExtensionSet, readAuthorityKeyId } from "./extensions.ts";
import { type GeneralName, readGeneralName } from "./general-name.ts";
import type { Name } from "./name.ts";

/** In the order of their bits (RFC 5280 §4.2.1.3). */
export const KEY_USAGES = [
  "digitalSignature",
  "nonRepudiation",
  "keyEncipherment",
  "dataEncipherment",
  "keyAgreement",
  "keyCertSign",
  "cRLSign",
  "encipherOnly",
  "decipherOnly",
] as const;
export type KeyUsage = (typeof KEY_USAGES)[number];

/** RFC 5280 §4.2.1.12. */
export const EXTENDED_USAGES = {
  any: "2.5.29.37.0",
  server: "1.3.6.1.5.5.7.3.1",
  client: "1.3.6.1.5.5.7.3.2",
  code: "1.3.6.1.5.5.7.3.3",
  email: "1.3.6.1.5.5.7.3.4",
  timestamp: "1.3.6.1.5.5.7.3.8",
  ocsp: "1.3.6.1.5.5.7.3.9",
} as const;

/** RFC 5280 §4.2.2.1. */
export const ACCESS_METHODS = { ocsp: "1.3.6.1.5.5.7.48.1", issuer: "1.3.6.1.5.5.7.48.2" } as const;

export interface NameConstraints {
  readonly permitted: readonly GeneralName[];
  readonly excluded: readonly GeneralName[];
}

export interface Profile {
  readonly subjectKeyId?: Uint8Array;
  readonly authorityKeyId?: Uint8Array;
  readonly basicConstraints?: { readonly isCa: boolean; readonly maxPathLength?: number };
  readonly keyUsage?: readonly KeyUsage[];
  readonly extendedUsage?: readonly string[];
  readonly altNames: readonly GeneralName[];
  readonly issuerAltNames: readonly GeneralName[];
  readonly nameConstraints?: NameConstraints;
  readonly policies: readonly string[];
  readonly policyMappings: readonly { readonly from: string; readonly to: string }[];
  /** This and the next two count the certificates that may still follow before the rule applies. */
  readonly requireExplicitPolicy?: number;
  readonly inhibitPolicyMapping?: number;
  readonly inhibitAnyPolicy?: number;
  readonly crlPoints: readonly DistributionPoint[];
  readonly deltaPoints: readonly DistributionPoint[];
  readonly ocspLocations: readonly GeneralName[];
  readonly issuerLocations: readonly GeneralName[];
  readonly ocspNoCheck: boolean;
  readonly unknownCritical: readonly string[];
  /** The OIDs of the extensions that could not be read. */
  readonly unreadable: readonly string[];
  /** In all its lists: a measure of the memory that it takes. */
  readonly itemCount: number;
}

function optionalCount(reader: DerReader, tag: number): number | undefined {
  return reader.peekTag() === tag ? Number(reader.unsigned(tag)) : undefined;
}

function readBasicConstraints(reader: DerReader): Profile["basicConstraints"] {
  return reader
    .sequence()
    .only((fields) => ({ isCa: fields.optionalBoolean(), maxPathLength: optionalCount(fields, tags.INTEGER) }));
}

function readKeyUsage(reader: DerReader): KeyUsage[] {
  const mask = reader.flags();
  return KEY_USAGES.filter((_, bit) => mask & (1 << bit));
}

/** The profile forbids a minimum and a maximum (RFC 5280 §4.2.1.10), so a subtree that has one is refused. */
function readNameConstraints(reader: DerReader): NameConstraints {
  const fields = reader.sequence();
  const [permitted = [], excluded = []] = [0, 1].map((number) => {
    const list = fields.optional(tags.constructed(number));
    // Whoever wrote an empty list may have meant that nothing is permitted.
    if (list?.done) throw reader.malformed("a list of subtrees is empty");
    return list?.repeat((subtrees) => {
      const subtree = subtrees.sequence();
      const base = readGeneralName(subtree);
      if (optionalCount(subtree, tags.primitive(0))) throw reader.malformed("a subtree has a minimum");
      subtree.finish();
      return base;
    });
  });
  fields.finish();
  return { permitted, excluded };
}

function readPolicyConstraints(reader: DerReader): Pick<Profile, "requireExplicitPolicy" | "inhibitPolicyMapping"> {
  return reader.sequence().only((fields) => ({
    requireExplicitPolicy: optionalCount(fields, tags.primitive(0)),
    inhibitPolicyMapping: optionalCount(fields, tags.primitive(1)),
  }));
}

export function readProfile(extensions: ExtensionSet, issuer: Name): Profile {
  const takeList = <T>(oid: string, readItem: (item: DerReader) => T): T[] =>
    extensions.take(
      oid,
      (reader) => reader.sequence().repeat((items) => readItem(items.sequence())),
      oid !== EXTENSION.policyMappings,
    ) ?? [];
  const takePoints = (oid: string): DistributionPoint[] =>
    extensions.take(oid, (reader) => readDistributionPoints(reader, issuer), oid === EXTENSION.freshestCrl) ?? [];
  const takeNames = (oid: string): GeneralName[] =>
    extensions.take(oid, (reader) => reader.sequence().repeat(readGeneralName)) ?? [];
  const access = takeList(EXTENSION.authorityInfoAccess, (item) => ({
    how: item.oid(),
    at: item.only(readGeneralName),
  }));
  const locations = (method: string): GeneralName[] => access.filter(({ how }) => how === method).map(({ at }) => at);

  return {
    subjectKeyId: extensions.take(EXTENSION.subjectKeyId, (reader) => reader.content(tags.OCTET_STRING)),
    authorityKeyId: extensions.take(EXTENSION.authorityKeyId, readAuthorityKeyId),
    basicConstraints: extensions.take(EXTENSION.basicConstraints, readBasicConstraints),
    keyUsage: extensions.take(EXTENSION.keyUsage, readKeyUsage),
    extendedUsage: extensions.take(EXTENSION.extendedKeyUsage, (reader) => reader.sequence().repeat((id) => id.oid())),
    altNames: takeNames(EXTENSION.subjectAltName),
    issuerAltNames: takeNames(EXTENSION.issuerAltName),
    nameConstraints: extensions.take(EXTENSION.nameConstraints, readNameConstraints),
    // Qualifiers are text for people, and change no verdict (§4.2.1.4).
    policies: takeList(EXTENSION.certificatePolicies, (item) => item.oid()),
    policyMappings: takeList(EXTENSION.policyMappings, (item) =>
      item.only(() => ({ from: item.oid(), to: item.oid() })),
    ),
    ...extensions.take(EXTENSION.policyConstraints, readPolicyConstraints),
    inhibitAnyPolicy: extensions.take(EXTENSION.inhibitAnyPolicy, (reader) => reader.smallUnsigned()),
    crlPoints: takePoints(EXTENSION.crlDistributionPoints),
    deltaPoints: takePoints(EXTENSION.freshestCrl),
    ocspLocations: locations(ACCESS_METHODS.ocsp),
    issuerLocations: locations(ACCESS_METHODS.issuer),
    ocspNoCheck: extensions.take(EXTENSION.ocspNoCheck, (reader) => reader.rest()) !== undefined,
    unknownCritical: extensions.unknownCritical(),
    itemCount: extensions.itemCount,
    unreadable: extensions.unreadable,
  };
}

/** Whether the key may be used in one of these ways. A certificate that lists no usage allows all. */
export function allowsKeyUsage({ keyUsage }: Profile, ...wanted: KeyUsage[]): boolean {
  return !keyUsage || wanted.some((usage) => keyUsage.includes(usage));
}
