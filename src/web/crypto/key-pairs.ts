// Web Cryptography §20 to §26: RSA, ECDSA, ECDH, Ed25519 and X25519. Lichen's rules on weak keys and hashes hold.
import { bigIntToBytes, bytesToBigInt, concatBytes } from "../../base/bytes.ts";
import { quote } from "../../base/text.ts";
import { type OaepPadding, rsaEncrypt } from "../../crypto/exchange/rsa-encryption.ts";
import { generateKey, type KeyKind } from "../../crypto/keys/generate.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { type Curve, CURVES } from "../../crypto/math/curves.ts";
import { encodeSignaturePair } from "../../crypto/signatures/encoding.ts";
import * as signatures from "../../crypto/signatures/signature.ts";
import { textOf } from "../idl.ts";
import * as web from "./algorithm.ts";
import { bytesIn, fail, hashIn, hashNamed, integerIn, type KeyAlgorithm, type Parameters } from "./algorithm.ts";
import { type Half, type Kind, publicHalfOf, readHalf, writeHalf } from "./key-formats.ts";
import { contentOf } from "./key.ts";

type Pair = web.Algorithm<PrivateKey, PublicKey>;

const SIGNING = { private: ["sign"], public: ["verify"] } as const;
const AGREEING = { private: ["deriveKey", "deriveBits"], public: [] } as const;

function curveIn(parameters: Parameters): Curve {
  const name = textOf(web.required(parameters, "namedCurve"));
  const curve = CURVES.find((known) => known.name === name && name.startsWith("P-"));
  return curve ?? fail("NotSupported", `The curve ${quote(name)} is not P-256, P-384 or P-521.`);
}

function kindToGenerate(type: Kind["type"], parameters: Parameters): KeyKind {
  if (type === "ec") return { type, curve: curveIn(parameters).name };
  if (type !== "rsa") return { type };
  const bits = integerIn(parameters, "modulusLength");
  if (bytesToBigInt(bytesIn(parameters, "publicExponent")) !== 65537n) fail("Operation", "The exponent must be 65537.");
  return { type, bits };
}

function keysOf(name: string, type: Kind["type"]): Pick<Pair, "name" | "generate" | "import" | "export"> {
  const describe = (key: PublicKey): Partial<KeyAlgorithm> => {
    if (key.type === "rsa") return { modulusLength: key.bits, publicExponent: bigIntToBytes(key.e) };
    return key.type === "ec" ? { namedCurve: key.curve.name } : {};
  };
  async function keyOf(parameters: Parameters, make: () => Promise<Half>): Promise<web.Key> {
    const hash = type === "rsa" && { hash: hashIn(parameters) };
    const material = await make();
    return { algorithm: { name, ...describe(publicHalfOf(material)), ...hash }, material };
  }
  return {
    name,
    generate: (platform, parameters) =>
      keyOf(parameters, () => generateKey(platform, kindToGenerate(type, parameters))),
    import: (platform, parameters, data) =>
      keyOf(parameters, () =>
        readHalf(platform, type === "ec" ? { type, curve: curveIn(parameters) } : { type }, data),
      ),
    export: (format, { material }) => writeHalf(format, material as Half),
  };
}

/** Here an ECDSA signature is r and s side by side, and in Lichen it is DER. */
function fromDer(key: PublicKey, signature: Uint8Array): Uint8Array {
  if (key.type !== "ec") return signature;
  const pair = signatures.decodeSignaturePair(signature) ?? fail("Operation", "The key gave no ECDSA signature.");
  return concatBytes(...pair.map((number) => bigIntToBytes(number, key.curve.size)));
}

/**
 * Under such a key one signature fits any message, so §25.3.2 refuses it. The points of order 1, 2 and 4 have a y of 1,
 * -1 and 0, and those of order 8 have x² = -y², which turns the curve's equation into the second factor.
 */
function hasSmallOrder(point: Uint8Array): boolean {
  const y = bytesToBigInt(point.slice().reverse()) % (1n << 255n);
  return ((y ** 3n - y) * (121665n * y ** 4n - 121666n * (2n * y * y - 1n))) % ((1n << 255n) - 19n) === 0n;
}

/** Undefined for what cannot be a good signature. */
function toDer(key: PublicKey, signature: Uint8Array): Uint8Array | undefined {
  if (key.type === "ed25519" && [key.bytes, signature.subarray(0, 32)].some(hasSmallOrder)) return undefined;
  if (key.type !== "ec") return signature;
  const { size } = key.curve;
  if (signature.length !== 2 * size) return undefined;
  return encodeSignaturePair(bytesToBigInt(signature.subarray(0, size)), bytesToBigInt(signature.subarray(size)));
}

function signing(
  choose: (parameters: Parameters, key: KeyAlgorithm) => signatures.SignatureAlgorithm,
): Pick<Pair, "usages" | "sign" | "verify"> {
  return {
    usages: SIGNING,
    sign: async (platform, parameters, { algorithm, material }, message) =>
      fromDer(material.publicKey, await material.sign(platform, { algorithm: choose(parameters, algorithm), message })),
    verify(platform, parameters, { algorithm: described, material: key }, message, given) {
      const [algorithm, signature] = [choose(parameters, described), toDer(key, given)];
      return !!signature && signatures.verifySignature(platform, { key, algorithm, message, signature });
    },
  };
}

const agreeing: Pick<Pair, "usages" | "derive"> = {
  usages: AGREEING,
  async derive(platform, parameters, { algorithm, material }, bits) {
    const peer = contentOf(parameters.public);
    if (
      peer.type !== "public" ||
      peer.algorithm.name !== algorithm.name ||
      peer.algorithm.namedCurve !== algorithm.namedCurve
    )
      fail("InvalidAccess", '"public" must be a public key of the same algorithm and curve.');
    const secret = await material.agree?.(platform, peer.material as PublicKey);
    if (!secret || (bits ?? 0) > 8 * secret.length) fail("Operation", "The shared secret is not that long.");
    return bits === null ? secret : web.firstBits(secret, bits);
  },
};

const oaepOf = (parameters: Parameters, { hash }: KeyAlgorithm): OaepPadding => ({
  scheme: "oaep",
  hash: hashNamed(hash),
  label: parameters.label === undefined ? undefined : bytesIn(parameters, "label"),
});

const { signatureAlgorithm } = signatures;

export const KEY_PAIR_ALGORITHMS: readonly Pair[] = [
  {
    ...keysOf("RSASSA-PKCS1-v1_5", "rsa"),
    ...signing((_, { hash }) => signatureAlgorithm("rsa-pkcs1", hashNamed(hash))),
    jwkNames: (key) => [`RS${web.hashNumberOf(key)}`],
  },
  {
    ...keysOf("RSA-PSS", "rsa"),
    ...signing((parameters, { hash }) => ({
      ...signatureAlgorithm("rsa-pss", hashNamed(hash)),
      saltLength: integerIn(parameters, "saltLength"),
    })),
    jwkNames: (key) => [`PS${web.hashNumberOf(key)}`],
  },
  {
    ...keysOf("RSA-OAEP", "rsa"),
    usages: { private: ["decrypt", "unwrapKey"], public: ["encrypt", "wrapKey"] },
    jwkNames: (key) => [`RSA-OAEP-${web.hashNumberOf(key)}`.replace(/-1$/, "")],
    encrypt: (platform, parameters, { algorithm, material }, plaintext) =>
      rsaEncrypt(platform, { key: material, padding: oaepOf(parameters, algorithm), plaintext }),
    decrypt: (platform, parameters, { algorithm, material }, ciphertext) =>
      material.decrypt?.(platform, { padding: oaepOf(parameters, algorithm), ciphertext }) ??
      fail("InvalidAccess", "The key cannot decrypt."),
  },
  { ...keysOf("ECDSA", "ec"), ...signing((parameters) => signatureAlgorithm("ecdsa", hashNamed(hashIn(parameters)))) },
  {
    ...keysOf("Ed25519", "ed25519"),
    ...signing(() => signatureAlgorithm("ed25519")),
    jwkNames: () => ["Ed25519", "EdDSA"],
  },
  { ...keysOf("ECDH", "ec"), ...agreeing },
  { ...keysOf("X25519", "x25519"), ...agreeing },
];
