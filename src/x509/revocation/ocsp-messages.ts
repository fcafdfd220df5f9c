// The encoding of OCSP requests and responses (RFC 6960 §4).
import { type DerReader, readSequence } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { LichenError } from "../../base/errors.ts";
import { type CryptoPlatform, digest, type HashAlgorithm } from "../../crypto/hashes/hashes.ts";
import { Certificate } from "../certificate.ts";
import { refuseCrowded } from "../crowding.ts";
import { type Extension, EXTENSION, readOptionalExtensions } from "../extensions.ts";
import { Name } from "../name.ts";
import { readSignature, type Signed } from "../signed.ts";
import { type Period, reasonByCode, type Revocation } from "./evidence.ts";

export const BASIC_RESPONSE = "1.3.6.1.5.5.7.48.1.1";

const REFUSALS = ["", "malformedRequest", "internalError", "tryLater", "", "sigRequired", "unauthorized"];

export interface CertId {
  readonly hashOid: string;
  readonly nameHash: Uint8Array;
  readonly keyHash: Uint8Array;
  readonly serial: Uint8Array;
}

export interface SingleResponse extends Period {
  readonly id: CertId;
  readonly status: "good" | "unknown" | Revocation;
  readonly extensions: readonly Extension[];
}

export interface OcspResponse {
  readonly signed: Signed;
  /** Its name, or the SHA-1 of its key. */
  readonly responder: Name | Uint8Array;
  readonly answers: readonly SingleResponse[];
  readonly extensions: readonly Extension[];
  readonly certificates: readonly Certificate[];
}

/** §4.1.1. */
export function certIdOf(
  platform: CryptoPlatform,
  hash: HashAlgorithm,
  { issuer: issuerName, serial }: Pick<Certificate, "issuer" | "serial">,
  issuer: Certificate,
): CertId {
  const [nameHash, keyHash] = [issuerName.der, issuer.publicKey.bytes].map((bytes) => digest(platform, hash, bytes));
  return { hashOid: hash.oid, nameHash: nameHash!, keyHash: keyHash!, serial };
}

export function readCertId(reader: DerReader): CertId {
  return reader.sequence().only((fields) => ({
    hashOid: fields.sequence().oid(),
    nameHash: fields.content(tags.OCTET_STRING),
    keyHash: fields.content(tags.OCTET_STRING),
    serial: fields.integerBytes(),
  }));
}

export function encodeCertId({ hashOid, nameHash, keyHash, serial }: CertId): Uint8Array {
  const algorithm = der.sequence(der.oid(hashOid), der.nullValue());
  return der.sequence(
    algorithm,
    der.octetString(nameHash),
    der.octetString(keyHash),
    der.element(tags.INTEGER, serial),
  );
}

/** `nonce` is the extension's value (RFC 9654 §2.1). */
export function encodeOcspRequest(id: CertId, nonce?: Uint8Array): Uint8Array {
  const extensions = nonce && der.sequence(der.sequence(der.oid(EXTENSION.ocspNonce), der.octetString(nonce)));
  const requests = der.sequence(der.sequence(encodeCertId(id)));
  return der.sequence(der.sequence(requests, extensions && der.explicit(2, extensions)));
}

function readStatus(reader: DerReader): SingleResponse["status"] {
  if (reader.optional(tags.primitive(0))) return "good";
  if (reader.optional(tags.primitive(2))) return "unknown";
  return reader.enter(tags.constructed(1)).only((fields) => ({
    revokedAt: new Date(fields.time()),
    reason: reasonByCode(fields.optional(tags.constructed(0))?.smallUnsigned(tags.ENUMERATED) ?? 0),
  }));
}

function readSingleResponse(reader: DerReader): SingleResponse {
  return reader.sequence().only((fields) => ({
    id: readCertId(fields),
    status: readStatus(fields),
    thisUpdate: fields.time(),
    nextUpdate: fields.optional(tags.constructed(0))?.time(),
    extensions: readOptionalExtensions(fields, 1),
  }));
}

/** §4.2.1. Throws `refused-by-peer` for a response that holds only an error. Nothing in the result is checked yet. */
export function parseOcspResponse(bytes: Uint8Array): OcspResponse {
  const what = "OCSP response";
  const outer = readSequence(bytes, what);
  const status = outer.smallUnsigned(tags.ENUMERATED);
  if (status !== 0) throw new LichenError("refused-by-peer", `The responder said ${REFUSALS[status] || status}.`);
  const typed = outer.only(() => outer.enter(tags.constructed(0)).sequence());
  if (typed.oid() !== BASIC_RESPONSE) throw typed.malformed("it is not of the basic type");

  const basic = readSequence(typed.content(tags.OCTET_STRING), what);
  const message = basic.element(tags.SEQUENCE);
  const signed = { message, ...readSignature(basic) };
  const list = basic.only(() => basic.optional(tags.constructed(0))?.sequence());
  const certificates = list?.repeat((item) => new Certificate(item.element())) ?? [];
  refuseCrowded(certificates);

  const data = readSequence(message, what);
  if (data.optional(tags.constructed(0))?.smallUnsigned()) throw data.malformed("its version is not 1");
  const byName = data.optional(tags.constructed(1));
  const responder = byName ? new Name(byName.rest()) : data.enter(tags.constructed(2)).content(tags.OCTET_STRING);
  data.time();
  const answers = data.sequence().repeat(readSingleResponse);
  const extensions = data.only(() => readOptionalExtensions(data, 1));
  return { signed, responder, answers, extensions, certificates };
}
