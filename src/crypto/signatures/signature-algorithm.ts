import { type DerReader, readSequence } from "../../asn1/der-reader.ts";
import * as tags from "../../asn1/tags.ts";
import { hashNameOf } from "../allowance.ts";
import type { HashAlgorithm } from "../hashes/hashes.ts";
import * as oids from "../oids.ts";

export type SignatureScheme = "rsa-pkcs1" | "rsa-pss" | "ecdsa" | "ed25519" | "ed448" | "dsa";

export interface SignatureAlgorithm {
  /** Such as "ecdsa-sha256". One that Lichen does not know is named by its OID. */
  readonly name: string;
  readonly scheme: SignatureScheme | "unknown";
  /** Hashes are given by name, so that a weak one can be described without its code. Ed25519 has none. */
  readonly hash?: string;
  /** For RSA-PSS, as is `saltLength`. */
  readonly maskHash?: string;
  readonly saltLength?: number;
}

export const SIGNATURE_OIDS: Readonly<Record<string, readonly [SignatureScheme, string?]>> = {
  "1.2.840.113549.1.1.4": ["rsa-pkcs1", "md5"],
  "1.2.840.113549.1.1.5": ["rsa-pkcs1", "sha1"],
  "1.2.840.113549.1.1.11": ["rsa-pkcs1", "sha256"],
  "1.2.840.113549.1.1.12": ["rsa-pkcs1", "sha384"],
  "1.2.840.113549.1.1.13": ["rsa-pkcs1", "sha512"],
  // The OIW's own number, which Microsoft's makecert wrote.
  "1.3.14.3.2.29": ["rsa-pkcs1", "sha1"],
  "1.2.840.10045.4.1": ["ecdsa", "sha1"],
  "1.2.840.10045.4.3.2": ["ecdsa", "sha256"],
  "1.2.840.10045.4.3.3": ["ecdsa", "sha384"],
  "1.2.840.10045.4.3.4": ["ecdsa", "sha512"],
  "1.2.840.10040.4.3": ["dsa", "sha1"],
  "2.16.840.1.101.3.4.3.2": ["dsa", "sha256"],
  "2.16.840.1.101.3.4.3.3": ["dsa", "sha384"],
  "2.16.840.1.101.3.4.3.4": ["dsa", "sha512"],
  "1.3.101.112": ["ed25519"],
  "1.3.101.113": ["ed448"],
};

/** These sign a whole message, and name no hash. */
export const isEdwards = (scheme: string): boolean => scheme.startsWith("ed");

function named(scheme: SignatureScheme, hash: string | undefined): SignatureAlgorithm {
  return { name: hash ? `${scheme}-${hash}` : scheme, scheme, hash };
}

/** RSA-PSS gets the usual parameters: one hash for both uses, and a salt as long as its output. */
export function signatureAlgorithm(scheme: "ed25519"): SignatureAlgorithm;
export function signatureAlgorithm(scheme: "ed448"): SignatureAlgorithm;
export function signatureAlgorithm(scheme: SignatureScheme, hash: HashAlgorithm): SignatureAlgorithm;
export function signatureAlgorithm(scheme: SignatureScheme, hash?: HashAlgorithm): SignatureAlgorithm {
  const algorithm = named(scheme, isEdwards(scheme) ? undefined : hash?.name);
  return scheme === "rsa-pss" ? { ...algorithm, maskHash: hash?.name, saltLength: hash?.size } : algorithm;
}

/** Ends an AlgorithmIdentifier that has no parameters. Writers disagree on whether that is NULL or nothing. */
export function finishWithoutParameters(identifier: DerReader): void {
  identifier.optional(tags.NULL)?.finish();
  identifier.finish();
}

/** The name of the hash in the next AlgorithmIdentifier. */
export function readHashName(reader: DerReader): string {
  const identifier = reader.sequence();
  const name = hashNameOf(identifier.oid());
  finishWithoutParameters(identifier);
  return name;
}

function readMaskHashName(reader: DerReader): string {
  const identifier = reader.sequence();
  const oid = identifier.oid();
  return oid === oids.MGF1 ? identifier.only(readHashName) : oid;
}

/** The two fields with which the parameters of both PSS and OAEP begin (RFC 4055 §3.1, §4.1). */
export function readPaddingHashes(fields: DerReader): { hash: string; maskHash: string } {
  return {
    hash: fields.optional(tags.constructed(0))?.only(readHashName) ?? "sha1",
    maskHash: fields.optional(tags.constructed(1))?.only(readMaskHashName) ?? "sha1",
  };
}

export function readPssParameters(reader: DerReader): SignatureAlgorithm {
  const fields = reader.sequence();
  const { hash, maskHash } = readPaddingHashes(fields);
  const readNumber = (tag: number): number | undefined =>
    fields.optional(tags.constructed(tag))?.only((field) => field.smallUnsigned());
  const saltLength = readNumber(2) ?? 20;
  if ((readNumber(3) ?? 1) !== 1) throw fields.malformed("the PSS trailer is not 1");
  fields.finish();
  return { ...named("rsa-pss", hash), maskHash, saltLength };
}

/** An algorithm that Lichen does not know is no error until a signature is checked with it. */
export function parseSignatureAlgorithm(algorithmIdentifier: Uint8Array): SignatureAlgorithm {
  const identifier = readSequence(algorithmIdentifier, "signature algorithm");
  const oid = identifier.oid();
  if (oid === oids.RSA_PSS) return identifier.only(readPssParameters);
  const known = SIGNATURE_OIDS[oid];
  if (!known) return { name: oid, scheme: "unknown" };
  // RFC 8410 §3: these take not even a NULL.
  if (isEdwards(known[0])) identifier.finish();
  finishWithoutParameters(identifier);
  return named(known[0], known[1]);
}
