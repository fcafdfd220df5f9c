// The extension list that certificates, CRLs and OCSP messages share (RFC 5280 §4.1.2.9).
import { normalizeBer } from "../asn1/ber.ts";
import { DerReader } from "../asn1/der-reader.ts";
import * as tags from "../asn1/tags.ts";
import { isLichenError } from "../base/errors.ts";
import { once } from "../base/wait.ts";

export const EXTENSION = {
  subjectKeyId: "2.5.29.14",
  keyUsage: "2.5.29.15",
  subjectAltName: "2.5.29.17",
  issuerAltName: "2.5.29.18",
  basicConstraints: "2.5.29.19",
  crlNumber: "2.5.29.20",
  reasonCode: "2.5.29.21",
  deltaCrlIndicator: "2.5.29.27",
  issuingDistributionPoint: "2.5.29.28",
  certificateIssuer: "2.5.29.29",
  nameConstraints: "2.5.29.30",
  crlDistributionPoints: "2.5.29.31",
  certificatePolicies: "2.5.29.32",
  policyMappings: "2.5.29.33",
  authorityKeyId: "2.5.29.35",
  policyConstraints: "2.5.29.36",
  extendedKeyUsage: "2.5.29.37",
  freshestCrl: "2.5.29.46",
  inhibitAnyPolicy: "2.5.29.54",
  authorityInfoAccess: "1.3.6.1.5.5.7.1.1",
  ocspNonce: "1.3.6.1.5.5.7.48.1.2",
  ocspNoCheck: "1.3.6.1.5.5.7.48.1.5",
} as const;

export interface Extension {
  readonly oid: string;
  readonly critical: boolean;
  /** The DER inside the OCTET STRING. */
  readonly value: Uint8Array;
}

const namesByOid = /* @__PURE__ */ once(
  () => new Map<string, string>(Object.entries(EXTENSION).map(([name, oid]) => [oid, name])),
);

/** For messages: "extension 2.5.29.15 (keyUsage)". */
export function labelOf({ oid }: Pick<Extension, "oid">): string {
  const name = namesByOid().get(oid);
  return name ? `extension ${oid} (${name})` : `extension ${oid}`;
}

/** Reads `SEQUENCE OF Extension`. */
export function readExtensions(reader: DerReader): Extension[] {
  return reader.sequence().repeat((list) => {
    const fields = list.sequence();
    const extension = {
      oid: fields.oid(),
      critical: fields.optionalBoolean(),
      value: fields.content(tags.OCTET_STRING),
    };
    fields.finish();
    return extension;
  });
}

/** Reads `[number] EXPLICIT Extensions OPTIONAL`. */
export function readOptionalExtensions(reader: DerReader, number: number): Extension[] {
  return reader.optional(tags.constructed(number))?.only(readExtensions) ?? [];
}

/** Reads DER, or failing that the BER that OpenSSL and GnuTLS take for it: other lengths and booleans, or a tail. */
export function readLeniently<T>(
  bytes: Uint8Array,
  what: string,
  read: (reader: DerReader) => T,
  onOddity: (message: string) => void,
): T {
  try {
    return new DerReader(bytes, what).only(read);
  } catch (error) {
    if (!isLichenError(error)) throw error;
    try {
      const value = new DerReader(normalizeBer(bytes, what, { booleans: true }), what).only(read);
      onOddity(error.message);
      return value;
    } catch {
      throw error;
    }
  }
}

/** The first fault of each kind in a certificate. */
export interface ExtensionFaults {
  defect?: string;
  oddity?: string;
}

/** Hands out extensions and remembers which: a critical one that nobody took is one that nobody obeys. */
export class ExtensionSet {
  /** In all the lists that were taken. They share one limit. */
  itemCount: number;
  /** The OIDs of those that were passed over as unreadable. */
  readonly unreadable: string[] = [];
  private readonly untaken = new Map<string, Extension>();
  private readonly faults?: ExtensionFaults;

  /** With `faults`, a bad extension is noted there and counts as absent. Without, it throws. */
  constructor(extensions: readonly Extension[], faults?: ExtensionFaults) {
    this.faults = faults;
    this.itemCount = extensions.length;
    for (const extension of extensions) {
      if (this.untaken.has(extension.oid))
        throw new DerReader(extension.value, labelOf(extension)).malformed("it appears twice");
      this.untaken.set(extension.oid, extension);
    }
  }

  /** One that `restrictsNothing` is only an oddity if it cannot be read, unless it is critical. */
  take<T>(oid: string, read: (reader: DerReader) => T, restrictsNothing = false): T | undefined {
    const { faults } = this;
    const extension = this.untaken.get(oid);
    this.untaken.delete(oid);
    if (!extension) return undefined;
    const readCounting = (reader: DerReader): T => {
      reader.count(this.itemCount);
      const value = read(reader);
      this.itemCount = reader.count(0);
      return value;
    };
    if (!faults) return new DerReader(extension.value, labelOf(extension)).only(readCounting);
    try {
      return readLeniently(extension.value, labelOf(extension), readCounting, (message) => (faults.oddity ??= message));
    } catch (error) {
      if (!isLichenError(error)) throw error;
      faults[restrictsNothing && !extension.critical ? "oddity" : "defect"] ??= error.message;
      this.unreadable.push(oid);
      return undefined;
    }
  }

  /** The OIDs of the critical extensions that are left. */
  unknownCritical(): string[] {
    return [...this.untaken.values()].filter(({ critical }) => critical).map(({ oid }) => oid);
  }
}

/** RFC 5280 §4.2.1.1. The issuer and serial that may follow are hints that reissued CAs outlive, so they go unused. */
export function readAuthorityKeyId(reader: DerReader): Uint8Array | undefined {
  return reader.sequence().optional(tags.primitive(0))?.rest();
}
