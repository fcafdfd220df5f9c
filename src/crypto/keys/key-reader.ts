import { normalizeBer } from "../../asn1/ber.ts";
import { DerReader, readSequence } from "../../asn1/der-reader.ts";
import * as tags from "../../asn1/tags.ts";
import { bytesToBigInt } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { type Curve, CURVES } from "../math/curves.ts";
import * as oids from "../oids.ts";
import type { KeySecret, RsaSecret } from "./private-key.ts";
import type { DsaParameters } from "./public-key.ts";

const WHAT = "private key";

/** RFC 5958 §2: a key may be in BER, and so may the key inside it. */
export const asDer = (bytes: Uint8Array): Uint8Array => normalizeBer(bytes, WHAT);

/** Old tools pad numbers or drop their sign byte. A private key is not signed, so that is harmless here. */
function readNumber(fields: DerReader, tag = tags.INTEGER): bigint {
  const bytes = fields.content(tag);
  if (bytes.length > 4096) throw fields.malformed("a number is too large");
  return bytesToBigInt(bytes);
}

/** RFC 8017 §A.1.2. The three numbers after these are worked out again. */
function parseRsa(bytes: Uint8Array): RsaSecret {
  const fields = readSequence(bytes, WHAT);
  if (fields.smallUnsigned() !== 0) throw new LichenError("unsupported", "An RSA key may have only two primes.");
  const next = (): bigint => readNumber(fields);
  return { type: "rsa", n: next(), e: next(), d: next(), p: next(), q: next() };
}

/** SEC 1 §C.2. A curve that is spelled out is known by its order, and Lichen's own numbers are used for it. */
function readCurve(parameters: DerReader): Curve {
  const spelledOut = parameters.optional(tags.SEQUENCE);
  // The version, field, equation and generator come first.
  for (let i = 0; i < 4; i++) spelledOut?.skip();
  const id = spelledOut ? readNumber(spelledOut) : parameters.oid();
  const curve = CURVES.find(({ oid, n }) => id === oid || id === n);
  if (!curve) throw new LichenError("unsupported", `The key's curve${spelledOut ? "" : ` ${id}`} is not supported.`);
  return curve;
}

/** RFC 5915 §3. */
function parseEc(bytes: Uint8Array, curve?: Curve): KeySecret {
  const fields = readSequence(bytes, WHAT);
  fields.skip(tags.INTEGER);
  const d = readNumber(fields, tags.OCTET_STRING);
  if (curve) fields.optional(tags.constructed(0));
  else curve = readCurve(fields.enter(tags.constructed(0)));
  return { type: "ec", curve, d, point: fields.optional(tags.constructed(1))?.bitString() };
}

function readDsaParameters(fields: DerReader): DsaParameters {
  return { p: readNumber(fields), q: readNumber(fields), g: readNumber(fields) };
}

function parseDsa(bytes: Uint8Array): KeySecret {
  const fields = readSequence(bytes, WHAT);
  fields.skip(tags.INTEGER);
  const parameters = readDsaParameters(fields);
  fields.skip(tags.INTEGER);
  return { type: "dsa", parameters, x: readNumber(fields) };
}

/** RFC 5958 §2. Attributes and the public key may follow, and are not needed. */
export function parsePkcs8(bytes: Uint8Array): KeySecret {
  const fields = readSequence(bytes, WHAT);
  if (fields.smallUnsigned() > 1) throw fields.malformed("its version is unknown");
  const encodedIdentifier = fields.element(tags.SEQUENCE);
  const content = fields.content(tags.OCTET_STRING);
  const inner = (): Uint8Array => asDer(content);
  const identifier = readSequence(encodedIdentifier, WHAT);
  const oid = identifier.oid();
  switch (oid) {
    case oids.RSA:
      return parseRsa(inner());
    case oids.RSA_PSS:
      return { ...parseRsa(inner()), pssIdentifier: encodedIdentifier };
    case oids.EC:
      return parseEc(inner(), readCurve(identifier));
    case oids.DSA:
      return {
        type: "dsa",
        parameters: readDsaParameters(identifier.sequence()),
        x: readNumber(new DerReader(inner(), WHAT)),
      };
    case oids.ED25519:
    case oids.ED448:
    case oids.X25519: {
      const seed = new DerReader(inner(), WHAT).content(tags.OCTET_STRING);
      return { type: oid === oids.ED25519 ? "ed25519" : oid === oids.ED448 ? "ed448" : "x25519", seed };
    }
    default:
      throw new LichenError("unsupported", `The key type ${oid} is not supported.`);
  }
}

/** The tags of a SEQUENCE's first ten fields, as two hex digits each. They tell the key formats apart. */
export function shapeOf(bytes: Uint8Array): string {
  const fields = readSequence(bytes, "key");
  let shape = "";
  while (fields.peekTag() >= 0 && shape.length < 20) shape += fields.element()[0]!.toString(16).padStart(2, "0");
  return shape;
}

/** Any unencrypted private key in DER, whatever its label says. Undefined for DER that is something else. */
export function parseKeySecret(bytes: Uint8Array): KeySecret | undefined {
  const shape = shapeOf(bytes);
  if (shape.startsWith("023004")) return parsePkcs8(bytes);
  if (shape.startsWith("0204")) return parseEc(bytes);
  if (/^(02){9}/.test(shape)) return parseRsa(bytes);
  return /^(02){6}$/.test(shape) ? parseDsa(bytes) : undefined;
}
