// Certificates from files, in whatever form they were saved.
import { normalizeBer } from "../asn1/ber.ts";
import { DerReader, readSequence } from "../asn1/der-reader.ts";
import { readPem, readUnarmored } from "../asn1/pem.ts";
import * as tags from "../asn1/tags.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { Certificate } from "./certificate.ts";
import { identifyFile } from "./identify.ts";
import { parseTrustSettings, TRUSTED_LABEL } from "./trust-settings.ts";

const SIGNED_DATA = "1.2.840.113549.1.7.2";
const CERTIFICATE_LABELS = /^((X\.?509 |TRUSTED )?CERTIFICATE|PKCS ?#?7( SIGNED DATA)?|CMS)$/;
/** Past this the input is refused, since each error is kept. */
const MAX_UNUSABLE = 256;

export interface ReadCertificatesOptions {
  /** Hears of each entry that was left out because it cannot be read. */
  readonly onUnusable?: (error: LichenError) => void;
}

/** The certificates of a SignedData (RFC 5652 §5.1), which is what a .p7b file is. */
function unpackSignedData(ber: Uint8Array): Uint8Array[] {
  const contentInfo = readSequence(normalizeBer(ber, "PKCS#7 file"), "PKCS#7 file");
  if (contentInfo.oid() !== SIGNED_DATA) return [];
  const signedData = contentInfo.enter(tags.constructed(0)).sequence();
  for (const tag of [tags.INTEGER, tags.SET, tags.SEQUENCE]) signedData.skip(tag);
  const choices = signedData.optional(tags.constructed(0))?.repeat((set) => set.element()) ?? [];
  return choices.filter((choice) => choice[0] === tags.SEQUENCE);
}

/** One certificate, several joined, or PKCS#7. What follows them, such as a line end that an editor added, is ignored. */
function unpack(bytes: Uint8Array): Uint8Array[] {
  const headerLength = 2 + Math.max((bytes[1] ?? 0) - 0x80, 0);
  if (bytes[headerLength] === tags.OID) return unpackSignedData(bytes);
  const reader = new DerReader(bytes, "certificate");
  const next = (): Uint8Array => reader.element(tags.SEQUENCE);
  return [next(), ...reader.repeat(next, tags.SEQUENCE)];
}

/** With settings that cannot be read, the certificate is left out: they may have limited it. */
function parseTrusted(bytes: Uint8Array): Certificate {
  const reader = new DerReader(bytes, "certificate");
  const certificate = new Certificate(reader.element(tags.SEQUENCE));
  return reader.peekTag() < 0
    ? certificate
    : Object.assign(certificate, { trustSettings: parseTrustSettings(reader.rest()) });
}

/**
 * Reads PEM, DER, bare base64 or PKCS#7, in any text encoding and with any text around the blocks. An entry that cannot
 * be read is left out. If none is left, it throws `malformed`, and says what the input seems to be.
 */
export function readCertificates(input: Uint8Array | string, options: ReadCertificatesOptions = {}): Certificate[] {
  const errors: LichenError[] = [];
  const orNothing = <T>(read: () => T[]): T[] => {
    try {
      return read();
    } catch (error) {
      if (!isLichenError(error) || errors.push(error) > MAX_UNUSABLE) throw error;
      return [];
    }
  };

  const blocks = readPem(input).filter(({ label }) => CERTIFICATE_LABELS.test(label));
  const bare = blocks.length === 0 ? readUnarmored(input) : undefined;
  const parse = (bytes: Uint8Array, label?: string): Certificate[] =>
    label === TRUSTED_LABEL
      ? [parseTrusted(bytes)]
      : unpack(bytes).flatMap((der) => orNothing(() => [new Certificate(der)]));
  const certificates = bare
    ? orNothing(() => parse(bare))
    : blocks.flatMap((block) => orNothing(() => parse(block.decode(), block.label)));
  if (certificates.length > 0) {
    for (const error of errors) options.onUnusable?.(error);
    return certificates;
  }

  const kind = identifyFile(input);
  if (errors[0] && (blocks.length > 0 || kind === "a certificate")) throw errors[0];
  throw new LichenError("malformed", `No certificate was found. The input seems to be ${kind}.`);
}
