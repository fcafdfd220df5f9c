import { DerReader, readSequence } from "../../asn1/der-reader.ts";
import * as tags from "../../asn1/tags.ts";
import { bitLength, bytesToBigInt } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { type Curve, CURVES } from "../math/curves.ts";
import { mod, power } from "../math/modular.ts";
import * as oids from "../oids.ts";
import {
  finishWithoutParameters,
  readPssParameters,
  type SignatureAlgorithm,
} from "../signatures/signature-algorithm.ts";

export interface EncodedKey {
  /** The whole SubjectPublicKeyInfo. */
  readonly spki: Uint8Array;
  /** Its subjectPublicKey: what a key identifier hashes, and for a curve the encoded point. */
  readonly bytes: Uint8Array;
}

export interface RsaPublicKey extends EncodedKey {
  readonly type: "rsa";
  readonly bits: number;
  readonly n: bigint;
  readonly e: bigint;
  /** Set for a key that may only sign with PSS, perhaps with fixed parameters (RFC 4055 §3.1). */
  readonly pssOnly?: { readonly algorithm?: SignatureAlgorithm };
}

export interface EcPublicKey extends EncodedKey {
  readonly type: "ec";
  readonly curve: Curve;
  readonly x: bigint;
  readonly y: bigint;
}

export interface Curve25519PublicKey extends EncodedKey {
  readonly type: "ed25519" | "x25519";
}

export interface Ed448PublicKey extends EncodedKey {
  readonly type: "ed448";
}

export interface DsaParameters {
  readonly p: bigint;
  readonly q: bigint;
  readonly g: bigint;
}

export interface DsaPublicKey extends EncodedKey {
  readonly type: "dsa";
  readonly y: bigint;
  /** Absent where the key takes its issuer's: see `inheritParameters`. */
  readonly parameters?: DsaParameters;
}

/** A certificate with such a key can still be read, and be the last of a valid chain. */
export interface UnknownPublicKey extends EncodedKey {
  readonly type: "unknown";
  readonly description: string;
}

export type PublicKey =
  RsaPublicKey | EcPublicKey | Curve25519PublicKey | Ed448PublicKey | DsaPublicKey | UnknownPublicKey;

const WHAT = "public key";

function parseRsa(encoded: EncodedKey, pssOnly?: RsaPublicKey["pssOnly"]): RsaPublicKey {
  const fields = readSequence(encoded.bytes, WHAT);
  const n = fields.unsigned();
  const e = fields.unsigned();
  fields.finish();
  // With an exponent of 1, every message is its own signature.
  if ((n & e & 1n) === 0n || e < 3n || e >= n) throw fields.malformed("its numbers cannot be an RSA key");
  return { type: "rsa", ...encoded, bits: bitLength(n), n, e, pssOnly };
}

/** SEC 1 §2.3.4. It refuses infinity, and any point that is not on the curve. */
export function decodePoint({ name, size, p, a, b }: Curve, bytes: Uint8Array): { x: bigint; y: bigint } {
  const form = bytes[0];
  const isCompressed = (form === 2 || form === 3) && bytes.length === 1 + size;
  if (isCompressed || (form === 4 && bytes.length === 1 + 2 * size)) {
    const x = bytesToBigInt(bytes.subarray(1, 1 + size));
    const square = mod((x * x + a) * x + b, p);
    // Every p here is 3 modulo 4, which makes a square root one power.
    let y = isCompressed ? power(square, (p + 1n) / 4n, p) : bytesToBigInt(bytes.subarray(1 + size));
    if (isCompressed && Number(y & 1n) !== (form & 1)) y = p - y;
    if (x < p && y < p && (y * y) % p === square) return { x, y };
  }
  throw new LichenError("malformed", `The public key is not a point on the curve ${name}.`);
}

function parseEc(encoded: EncodedKey, identifier: DerReader): PublicKey {
  // RFC 5480 §2.1.1 forbids a curve that is spelled out, which could pose as a named one.
  const oid = identifier.peekTag() === tags.OID ? identifier.only((field) => field.oid()) : undefined;
  const curve = CURVES.find((known) => known.oid === oid);
  if (!curve) return { type: "unknown", ...encoded, description: `EC ${oid ?? "with an unnamed curve"}` };
  return { type: "ec", ...encoded, curve, ...decodePoint(curve, encoded.bytes) };
}

function parseDsa(encoded: EncodedKey, identifier: DerReader): DsaPublicKey {
  const fields = identifier.optional(tags.SEQUENCE);
  const parameters = fields?.only(() => ({ p: fields.unsigned(), q: fields.unsigned(), g: fields.unsigned() }));
  finishWithoutParameters(identifier);
  const y = new DerReader(encoded.bytes, WHAT).only((field) => field.unsigned());
  return { type: "dsa", ...encoded, y, parameters };
}

/** Reads a DER SubjectPublicKeyInfo (RFC 5280 §4.1.2.7). */
export function parsePublicKey(spki: Uint8Array): PublicKey {
  const fields = readSequence(spki, WHAT);
  const identifier = fields.sequence();
  const encoded = { spki, bytes: fields.bitString() };
  fields.finish();
  const oid = identifier.oid();
  switch (oid) {
    case oids.RSA:
      finishWithoutParameters(identifier);
      return parseRsa(encoded);
    case oids.RSA_PSS:
      return parseRsa(encoded, identifier.peekTag() < 0 ? {} : { algorithm: identifier.only(readPssParameters) });
    case oids.EC:
      return parseEc(encoded, identifier);
    case oids.ED25519:
    case oids.X25519:
      identifier.finish();
      if (encoded.bytes.length !== 32) throw fields.malformed("it is not 32 bytes long");
      return { type: oid === oids.ED25519 ? "ed25519" : "x25519", ...encoded };
    case oids.ED448:
      identifier.finish();
      if (encoded.bytes.length !== 57) throw fields.malformed("it is not 57 bytes long");
      return { type: "ed448", ...encoded };
    case oids.DSA:
      return parseDsa(encoded, identifier);
    default:
      return { type: "unknown", ...encoded, description: oid };
  }
}

/** A DSA key without parameters takes its issuer's (RFC 3279 §2.3.2). Any other key is returned as it is. */
export function inheritParameters(key: PublicKey, issuerKey: PublicKey): PublicKey {
  const inherits = key.type === "dsa" && !key.parameters && issuerKey.type === "dsa";
  return inherits ? { ...key, parameters: issuerKey.parameters } : key;
}

/** Such as "RSA 2048" or "EC P-256". */
export function describeKey(key: PublicKey): string {
  switch (key.type) {
    case "rsa":
      return `${key.pssOnly ? "RSA-PSS" : "RSA"} ${key.bits}`;
    case "ec":
      return `EC ${key.curve.name}`;
    case "ed25519":
      return "Ed25519";
    case "ed448":
      return "Ed448";
    case "x25519":
      return "X25519";
    case "dsa":
      return key.parameters ? `DSA ${bitLength(key.parameters.p)}` : "DSA";
    case "unknown":
      return key.description;
  }
}
