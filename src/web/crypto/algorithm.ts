// What the algorithms of Web Cryptography have in common: their parameters (§18), and their keys (§13).
import { decodeBase64, encodeBase64 } from "../../base/base64.ts";
import { quote } from "../../base/text.ts";
import { type HashAlgorithm, type SecretPlatform, sha256, sha384, sha512 } from "../../crypto/hashes/hashes.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { sha1 } from "../../crypto/legacy/hashes.ts";
import { DOMException } from "../dom-exception.ts";
import { bytesOf, isObject, textOf } from "../idl.ts";

export type Usage = "encrypt" | "decrypt" | "sign" | "verify" | "deriveKey" | "deriveBits" | "wrapKey" | "unwrapKey";
export type KeyType = "secret" | "private" | "public";
export type Parameters = Readonly<Record<string, unknown>>;
export type Jwk = Readonly<Record<string, unknown>>;

export interface KeyAlgorithm {
  readonly name: string;
  readonly hash?: { readonly name: string };
  readonly length?: number;
  readonly namedCurve?: string;
  readonly modulusLength?: number;
  readonly publicExponent?: Uint8Array;
}

export type Material = Uint8Array | PrivateKey | PublicKey;

export interface Key<M extends Material = Material> {
  readonly algorithm: KeyAlgorithm;
  readonly material: M;
}

export type KeyData =
  | { readonly format: "raw" | "spki" | "pkcs8"; readonly bytes: Uint8Array }
  | { readonly format: "jwk"; readonly jwk: Jwk };

type Awaitable<T> = T | Promise<T>;
type Operation<M extends Material, Input extends unknown[], Output> = (
  platform: SecretPlatform,
  parameters: Parameters,
  key: Key<M>,
  ...input: Input
) => Awaitable<Output>;

/** One algorithm. `Own` is the material that signs, decrypts and derives, and `Other` what verifies and encrypts. */
export interface Algorithm<Own extends Material = Material, Other extends Material = Own> {
  readonly name: string;
  readonly usages: Partial<Record<KeyType, readonly Usage[]>>;
  /** What a JWK's `alg` may be. The first is written. Without it, `alg` is neither read nor written. */
  jwkNames?(algorithm: KeyAlgorithm): readonly string[];
  generate?(platform: SecretPlatform, parameters: Parameters): Awaitable<Key>;
  import(platform: SecretPlatform, parameters: Parameters, data: KeyData): Awaitable<Key>;
  export?(format: KeyData["format"], key: Key): Uint8Array | Jwk;
  /** The bits that a derived key needs. Null takes all there are. */
  keyBits?(parameters: Parameters): number | null;
  readonly sign?: Operation<Own, [data: Uint8Array], Uint8Array>;
  readonly verify?: Operation<Other, [data: Uint8Array, signature: Uint8Array], boolean>;
  readonly encrypt?: Operation<Other, [data: Uint8Array], Uint8Array>;
  readonly decrypt?: Operation<Own, [data: Uint8Array], Uint8Array>;
  readonly derive?: Operation<Own, [bits: number | null], Uint8Array>;
}

export function fail(name: "Data" | "InvalidAccess" | "NotSupported" | "Operation" | "Syntax", message: string): never {
  throw new DOMException(message, `${name}Error`);
}

export const unsupportedFormat = (format: string): never => fail("NotSupported", `This key has no ${format} form.`);

export function required(parameters: Parameters, name: string): unknown {
  if (parameters[name] === undefined) throw new TypeError(`The algorithm needs "${name}".`);
  return parameters[name];
}

/** A copy, since the caller may change its own while the work goes on. */
export const bytesIn = (parameters: Parameters, name: string): Uint8Array =>
  bytesOf(parameters[name], `"${name}"`).slice();

export function integerIn(parameters: Parameters, name: string, most = 2 ** 32 - 1): number {
  const value = Math.trunc(Number(required(parameters, name)));
  if (!(value >= 0 && value <= most)) throw new TypeError(`"${name}" must be from 0 to ${most}.`);
  return value;
}

export const parametersOf = (given: unknown): Parameters => (isObject(given) ? (given as Parameters) : { name: given });

/** Names match in any letter case, but only in ASCII (§18.4.4). */
export function named<T extends { readonly name: string }>(list: readonly T[], given: unknown): T {
  const name = textOf(required(parametersOf(given), "name"));
  const upper = (text: string): string => text.replace(/[a-z]+/g, (letters) => letters.toUpperCase());
  return (
    list.find((known) => upper(known.name) === upper(name)) ??
    fail("NotSupported", `The algorithm ${quote(name)} is not supported for this.`)
  );
}

const HASHES = [
  { name: "SHA-1", hash: sha1 },
  { name: "SHA-256", hash: sha256 },
  { name: "SHA-384", hash: sha384 },
  { name: "SHA-512", hash: sha512 },
];

export const hashNamed = (given: unknown): HashAlgorithm => named(HASHES, given).hash;
export const hashIn = (parameters: Parameters): { name: string } => ({
  name: named(HASHES, required(parameters, "hash")).name,
});

/** The "256" of "HS256". */
export const hashNumberOf = ({ hash }: KeyAlgorithm): string => hash?.name.replace("SHA-", "") ?? "";

/** RFC 7515 §2. */
export const encodeJwkField = (bytes: Uint8Array): string =>
  encodeBase64(bytes).replace(/[+/=]/g, (sign) => ({ "+": "-", "/": "_" })[sign] ?? "");

export function jwkField(jwk: Jwk, name: string): Uint8Array {
  const text = jwk[name];
  if (typeof text !== "string" || !/^[\w-]*$/.test(text)) fail("Data", `The JWK needs "${name}", in base64url.`);
  return decodeBase64(text.replace(/-/g, "+").replace(/_/g, "/"));
}

export function expectInJwk(jwk: Jwk, name: string, value: string): void {
  if (jwk[name] !== value) fail("Data", `The JWK's "${name}" must be ${value}.`);
}

/** The first `bits`, with zeros for the rest of the last byte. */
export function firstBits(bytes: Uint8Array, bits: number): Uint8Array {
  const last = Math.ceil(bits / 8) - 1;
  return bytes.slice(0, last + 1).map((byte, at) => (at === last ? byte & (0xff << (-bits & 7)) : byte));
}
