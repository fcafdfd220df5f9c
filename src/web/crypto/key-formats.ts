// Key pairs in their four forms. A JWK is as in RFC 7518 §6 and RFC 8037 §2.
import { bigIntToBytes, bytesToBigInt, concatBytes } from "../../base/bytes.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { createPrivateKey } from "../../crypto/keys/key-pair.ts";
import { parsePkcs8 } from "../../crypto/keys/key-reader.ts";
import { encodePkcs8 } from "../../crypto/keys/key-writer.ts";
import { type KeySecret, type PrivateKey, secretOf } from "../../crypto/keys/private-key.ts";
import { parsePublicKey, type PublicKey } from "../../crypto/keys/public-key.ts";
import type { Curve } from "../../crypto/math/curves.ts";
import { invert } from "../../crypto/math/modular.ts";
import * as encoding from "../../crypto/signatures/encoding.ts";
import { encodeJwkField, expectInJwk, fail, type Jwk, jwkField, type KeyData, unsupportedFormat } from "./algorithm.ts";

export type Half = PrivateKey | PublicKey;
export type Kind = { readonly type: "rsa" | "ed25519" | "x25519" } | { readonly type: "ec"; readonly curve: Curve };

export const publicHalfOf = (key: Half): PublicKey => ("publicKey" in key ? key.publicKey : key);

const JWK_CURVES = { ed25519: "Ed25519", x25519: "X25519" };

const numberIn = (jwk: Jwk, name: string): bigint => bytesToBigInt(jwkField(jwk, name));

function fixedField(jwk: Jwk, name: string, size: number): Uint8Array {
  const bytes = jwkField(jwk, name);
  return bytes.length === size ? bytes : fail("Data", `The JWK's "${name}" must have ${size} bytes.`);
}

/** The public key that a JWK states, and what reads its secret. */
function readJwk(kind: Kind, jwk: Jwk): [PublicKey, () => KeySecret] {
  expectInJwk(jwk, "kty", kind.type === "rsa" ? "RSA" : kind.type === "ec" ? "EC" : "OKP");
  if (kind.type === "ec") {
    const { curve } = kind;
    expectInJwk(jwk, "crv", curve.name);
    const point = concatBytes(Uint8Array.of(4), fixedField(jwk, "x", curve.size), fixedField(jwk, "y", curve.size));
    return [
      encoding.ecPublicKey(curve, point),
      () => ({ ...kind, d: bytesToBigInt(fixedField(jwk, "d", curve.size)) }),
    ];
  }
  const { type } = kind;
  if (type === "rsa") {
    const [n, e] = [numberIn(jwk, "n"), numberIn(jwk, "e")];
    const secret = (): KeySecret => ({
      type,
      n,
      e,
      d: numberIn(jwk, "d"),
      p: numberIn(jwk, "p"),
      q: numberIn(jwk, "q"),
    });
    return [encoding.rsaPublicKey(n, e), secret];
  }
  expectInJwk(jwk, "crv", JWK_CURVES[type]);
  return [encoding.curve25519PublicKey(type, jwkField(jwk, "x")), () => ({ type, seed: jwkField(jwk, "d") })];
}

async function readAnyHalf(platform: SecretPlatform, kind: Kind, data: KeyData): Promise<Half> {
  if (data.format === "jwk") {
    const [stated, secret] = readJwk(kind, data.jwk);
    if (data.jwk.d === undefined) return stated;
    const key = await createPrivateKey(platform, secret());
    return encoding.samePublicKey(key.publicKey, stated) ? key : fail("Data", "The key's two halves do not match.");
  }
  if (data.format === "spki") return parsePublicKey(data.bytes);
  if (data.format === "pkcs8") return createPrivateKey(platform, parsePkcs8(data.bytes));
  if (kind.type === "ec") return encoding.ecPublicKey(kind.curve, data.bytes);
  return kind.type === "rsa" ? unsupportedFormat("raw") : encoding.curve25519PublicKey(kind.type, data.bytes);
}

export async function readHalf(platform: SecretPlatform, kind: Kind, data: KeyData): Promise<Half> {
  const half = await readAnyHalf(platform, kind, data);
  const key = publicHalfOf(half);
  const isOfKind = key.type === "ec" ? kind.type === "ec" && kind.curve === key.curve : key.type === kind.type;
  return isOfKind && !(key.type === "rsa" && key.pssOnly) ? half : fail("Data", "The key is for another algorithm.");
}

function writeJwk(key: PublicKey, secret: KeySecret | undefined): Jwk {
  const fields = (numbers: Record<string, bigint>, size?: number): Jwk =>
    Object.fromEntries(
      Object.entries(numbers).map(([name, value]) => [name, encodeJwkField(bigIntToBytes(value, size))]),
    );
  if (key.type === "ec") {
    const numbers = { x: key.x, y: key.y, ...(secret?.type === "ec" && { d: secret.d }) };
    return { kty: "EC", crv: key.curve.name, ...fields(numbers, key.curve.size) };
  }
  if (key.type === "rsa") {
    if (secret?.type !== "rsa") return { kty: "RSA", ...fields({ n: key.n, e: key.e }) };
    const { n, e, d, p, q } = secret;
    return { kty: "RSA", ...fields({ n, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: invert(q, p) }) };
  }
  const seed = secret && "seed" in secret && { d: encodeJwkField(secret.seed) };
  return { kty: "OKP", crv: JWK_CURVES[key.type as "x25519"], x: encodeJwkField(key.bytes), ...seed };
}

export function writeHalf(format: KeyData["format"], half: Half): Uint8Array | Jwk {
  const [stated, secret] = [publicHalfOf(half), "publicKey" in half ? secretOf(half) : undefined];
  // A point that came compressed goes out whole.
  const key = stated.type === "ec" ? encoding.ecPublicKey(stated.curve, encoding.uncompressedPoint(stated)) : stated;
  if (format === "jwk") return writeJwk(key, secret);
  if (format === "raw" && key.type === "rsa") unsupportedFormat(format);
  if ((format === "pkcs8") !== !!secret) fail("InvalidAccess", `This half of a key pair has no ${format} form.`);
  return secret ? encodePkcs8(secret, key) : format === "spki" ? key.spki : key.bytes;
}
