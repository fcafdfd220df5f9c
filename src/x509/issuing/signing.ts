// What certificates, requests, CRLs and OCSP responses are all made with.
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { bytesToBigInt } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import type { Allowance } from "../../crypto/allowance.ts";
import { encodeSignatureAlgorithm } from "../../crypto/signatures/encoding.ts";
import { digest, type SecretPlatform, sha256 } from "../../crypto/hashes/hashes.ts";
import { type PrivateKey, signatureAlgorithmFor, type SigningChoices } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { type Certificate, nameOf } from "../certificate.ts";
import { leafOf } from "../chain.ts";
import type { Credential } from "../credential.ts";
import { type Extension, EXTENSION } from "../extensions.ts";
import { allowsKeyUsage } from "../profile.ts";

export interface SigningOptions extends SigningChoices {
  readonly allow?: readonly Allowance[];
}

/** A number, or hex as `Certificate.serialNumber` gives it. */
export type SerialNumber = bigint | string;

export function refusal(message: string): LichenError {
  return new LichenError("invalid-argument", message);
}

/** Signs what `encodeBody` makes of the AlgorithmIdentifier. `after` follows the signature. */
export async function signStructure(
  platform: SecretPlatform,
  key: PrivateKey,
  { hash, pss, allow }: SigningOptions,
  encodeBody: (algorithm: Uint8Array) => Uint8Array,
  after?: der.Field,
): Promise<Uint8Array> {
  const algorithm = signatureAlgorithmFor(key.publicKey, { hash, pss });
  const identifier = encodeSignatureAlgorithm(algorithm, allow);
  const message = encodeBody(identifier);
  return der.sequence(
    message,
    identifier,
    der.bitString(await key.sign(platform, { algorithm, message, allow })),
    after,
  );
}

/** The CA's certificate, if it may sign this kind of thing. An old root has no extensions to say so. */
export function authorityOf(issuer: Credential, usage: "keyCertSign" | "cRLSign"): Certificate {
  const certificate = leafOf(issuer);
  const isCa = certificate.isCa || (certificate.version < 3 && certificate.isSelfIssued);
  if (!isCa) throw refusal(`${nameOf(certificate)} is not a CA.`);
  // RFC 5280 §4.1.2.4, §5.1.2.3.
  if (certificate.subject.key === "") throw refusal("The CA has no subject, so nothing can name it as its issuer.");
  if (allowsKeyUsage(certificate.profile, usage)) return certificate;
  throw refusal(`The key usage of ${nameOf(certificate)} lacks ${usage}.`);
}

/** RFC 5280 §4.1.2.2: positive, and at most 20 bytes. */
export function parseSerial(serial: SerialNumber): bigint {
  const hex = typeof serial === "string" ? serial.replace(/^0x|[\s:]/gi, "") : serial.toString(16);
  const value = /^[0-9a-f]{1,64}$/i.test(hex) ? BigInt(`0x${hex}`) : 0n;
  if (value > 0n && value < 1n << 159n) return value;
  throw refusal(`${quote(hex)} is no serial number: that is hex, above 0, and at most 20 bytes with its sign.`);
}

/** 128 random bits. */
export function randomSerial({ random }: Pick<SecretPlatform, "random">): bigint {
  return bytesToBigInt(random.bytes(16)) || 1n;
}

/** RFC 7093 §2, method 1. */
export function keyIdOf(key: PublicKey): Uint8Array {
  return digest({}, sha256, key.bytes).subarray(0, 20);
}

export function extension(oid: string, value: Uint8Array, critical = false): Extension {
  return { oid, critical, value };
}

export function authorityKeyIdOf(issuer: Certificate): Extension {
  const id = issuer.profile.subjectKeyId ?? keyIdOf(issuer.publicKey);
  return extension(EXTENSION.authorityKeyId, der.sequence(der.element(tags.primitive(0), id)));
}

export function encodeExtensions(list: readonly (Extension | false | undefined)[]): Uint8Array {
  const extensions = list.filter((item) => !!item);
  const repeated = extensions.find(({ oid }, index) => extensions.findIndex((other) => other.oid === oid) !== index);
  if (repeated) throw refusal(`The extension ${repeated.oid} would appear twice.`);
  return der.sequence(
    ...extensions.map(({ oid, critical, value }) =>
      der.sequence(der.oid(oid), critical && der.boolean(true), der.octetString(value)),
    ),
  );
}
