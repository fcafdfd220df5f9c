import * as der from "../asn1/der-writer.ts";
import * as tags from "../asn1/tags.ts";
import { type DerReader, readSequence } from "../asn1/der-reader.ts";
import { directoryName, type GeneralName, readGeneralName, readGeneralNames } from "./general-name.ts";
import { Name } from "./name.ts";

/** Every ReasonFlags bit but the unused first (RFC 5280 §4.2.1.13). */
export const ALL_REASONS = 0x1fe;

const BYTES_PER_ITEM = 32;

export interface DistributionPoint {
  readonly names?: readonly GeneralName[];
  readonly reasons: number;
  /** Present when somebody other than the certificate's issuer signs the CRL. */
  readonly crlIssuer?: readonly GeneralName[];
}

/** Reads the inside of a DistributionPointName. A relative name is appended to each of `crlIssuer`. */
export function readPointNames(reader: DerReader, crlIssuer: readonly GeneralName[]): GeneralName[] {
  if (reader.peekTag() === tags.constructed(0)) return reader.enter(tags.constructed(0)).repeat(readGeneralName);
  const last = der.element(tags.SET, reader.content(tags.constructed(1)));
  return crlIssuer.flatMap(({ type, value }) => {
    if (type !== "directory") return [];
    // Each is a new copy of both parts, so a few bytes could otherwise ask for megabytes.
    reader.count(Math.ceil((value.der.length + last.length) / BYTES_PER_ITEM));
    return [directoryName(new Name(der.sequence(readSequence(value.der, "name").rest(), last)))];
  });
}

export function readReasons(reader: DerReader, number: number): number {
  const tag = tags.primitive(number);
  return reader.peekTag() === tag ? reader.flags(tag) & ALL_REASONS : ALL_REASONS;
}

/** RFC 5280 §4.2.1.13. */
export function readDistributionPoints(reader: DerReader, issuer: Name): DistributionPoint[] {
  return reader.sequence().repeat((points) => {
    const point = points.sequence();
    const name = point.optional(tags.constructed(0));
    const reasons = readReasons(point, 1);
    const crlIssuer = point.done ? undefined : readGeneralNames(point, tags.constructed(2));
    point.finish();
    const names = name?.only(() => readPointNames(name, crlIssuer ?? [directoryName(issuer)]));
    return { names, reasons, crlIssuer };
  });
}
