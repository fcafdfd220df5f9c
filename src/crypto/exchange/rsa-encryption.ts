// RSA's two paddings for encryption (RFC 8017 §7). Decoding never branches on a decrypted byte.
import { readSequence } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { concatBytes, joinBytes, NO_BYTES } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { type Allowances, allowedHash } from "../allowance.ts";
import { encodePaddingHashes } from "../signatures/encoding.ts";
import { type CryptoPlatform, digest, type HashAlgorithm, type SecretPlatform, sha256 } from "../hashes/hashes.ts";
import { createHmac, forSecrets, type Hmac } from "../hashes/hmac.ts";
import { sha1 } from "../legacy/hashes.ts";
import * as oids from "../oids.ts";
import { describeKey, type PublicKey } from "../keys/public-key.ts";
import { mask, modulusSize, rsaPublic } from "../signatures/rsa-verify.ts";
import { finishWithoutParameters, readPaddingHashes } from "../signatures/signature-algorithm.ts";
import { checkKeyStrength } from "../signatures/signature.ts";

export interface OaepPadding {
  readonly scheme: "oaep";
  readonly hash: HashAlgorithm;
  /** The same as `hash`, unless given. */
  readonly maskHash?: HashAlgorithm;
  readonly label?: Uint8Array;
}

export type RsaPadding = OaepPadding | { readonly scheme: "pkcs1" };

export interface RsaEncryptOptions {
  readonly key: PublicKey;
  readonly padding: RsaPadding;
  readonly plaintext: Uint8Array;
  readonly allow?: Allowances;
}

const OAEP_OID = "1.2.840.113549.1.1.7";
const LABEL_OID = "1.2.840.113549.1.1.9";
/** Two bytes of type, at least eight of padding, and a zero. */
const PKCS1_OVERHEAD = 11;

function checkRoom(plaintext: Uint8Array, room: number): void {
  if (plaintext.length <= room) return;
  throw new LichenError("invalid-argument", `This RSA key and padding can encrypt at most ${Math.max(room, 0)} bytes.`);
}

function padOaep(platform: SecretPlatform, padding: OaepPadding, plaintext: Uint8Array, size: number): Uint8Array {
  const { hash, label = NO_BYTES } = padding;
  const maskHash = forSecrets(padding.maskHash ?? hash);
  const room = size - 2 * hash.size - 2;
  checkRoom(plaintext, room);
  const seed = platform.random.bytes(hash.size);
  const zeros = new Uint8Array(room - plaintext.length);
  const data = concatBytes(digest(platform, hash, label), zeros, Uint8Array.of(1), plaintext);
  const masked = mask(platform, maskHash, seed, data);
  return concatBytes(Uint8Array.of(0), mask(platform, maskHash, masked, seed), masked);
}

function padPkcs1({ random }: SecretPlatform, plaintext: Uint8Array, size: number): Uint8Array {
  checkRoom(plaintext, size - PKCS1_OVERHEAD);
  const filler = random.bytes(size - 3 - plaintext.length);
  for (let i = 0; i < filler.length; i++) while (filler[i] === 0) filler[i] = random.bytes(1)[0]!;
  return concatBytes(Uint8Array.of(0, 2), filler, Uint8Array.of(0), plaintext);
}

/** Skips the check of the key's strength, for TLS's export suites. */
export function dangerouslyEncryptWithAnyRsaKey(platform: SecretPlatform, options: RsaEncryptOptions): Uint8Array {
  const { key, padding, plaintext } = options;
  if (key.type !== "rsa" || key.pssOnly) {
    throw new LichenError("invalid-argument", `A key of the type ${describeKey(key)} cannot encrypt.`);
  }
  const size = modulusSize(key);
  const block =
    padding.scheme === "oaep" ? padOaep(platform, padding, plaintext, size) : padPkcs1(platform, plaintext, size);
  return rsaPublic(platform, key, block)!;
}

export function rsaEncrypt(platform: SecretPlatform, options: RsaEncryptOptions): Uint8Array {
  checkKeyStrength(options.key, options.allow);
  return dangerouslyEncryptWithAnyRsaKey(platform, options);
}

/** Tests on small numbers that give all ones or 0, and the choice that such a result makes. */
const isZero = (value: number): number => (value - 1) >> 31;
const isLess = (a: number, b: number): number => (a - b) >> 31;
const choose = (test: number, ifSet: number, ifClear: number): number => (ifSet & test) | (ifClear & ~test);

/** §7.1.2. Every fault looks alike, against Manger's attack. */
export function unpadOaep(platform: CryptoPlatform, padding: OaepPadding, block: Uint8Array): Uint8Array | undefined {
  const { hash, label = NO_BYTES } = padding;
  const maskHash = forSecrets(padding.maskHash ?? hash);
  if (block.length < 2 * hash.size + 2) return undefined;
  const masked = block.subarray(1 + hash.size);
  const data = mask(platform, maskHash, mask(platform, maskHash, masked, block.subarray(1, 1 + hash.size)), masked);
  let wrong = digest(platform, hash, label).reduce((sum, byte, i) => sum | (byte ^ data[i]!), block[0]!);
  let start = 0;
  for (let i = hash.size; i < data.length; i++) {
    const isFirstNonZero = isZero(start) & ~isZero(data[i]!);
    wrong |= isFirstNonZero & (data[i]! ^ 1);
    start |= isFirstNonZero & (i + 1);
  }
  return (wrong | isZero(start)) === 0 ? data.slice(start) : undefined;
}

function expand(mac: Hmac, label: string, length: number): Uint8Array {
  const uint16 = (value: number): Uint8Array => Uint8Array.of(value >> 8, value);
  const blocks: Uint8Array[] = [];
  for (let i = 0; i * mac.size < length; i++)
    blocks.push(mac.compute(uint16(i), encodeLatin1(label), uint16(8 * length)));
  return joinBytes(blocks).subarray(0, length);
}

/**
 * §7.2.2 with implicit rejection, against Bleichenbacher's attack. Bad padding, or another length than `length`, gives
 * a message that looks random. It follows from `seed`, a MAC of the ciphertext, so asking twice reveals nothing.
 */
export function unpadPkcs1(platform: CryptoPlatform, block: Uint8Array, seed: Uint8Array, length?: number): Uint8Array {
  const size = block.length;
  const room = size - PKCS1_OVERHEAD;
  const mac = createHmac(platform, sha256, seed);
  const substitute = expand(mac, "message", size);
  let substituteLength = length ?? 0;
  if (length === undefined) {
    const candidates = expand(mac, "length", 256);
    for (let i = 0; i < candidates.length; i += 2) {
      const candidate = ((candidates[i]! << 8) | candidates[i + 1]!) & (-1 >>> Math.clz32(room + 1));
      substituteLength = choose(isLess(room, candidate), substituteLength, candidate);
    }
  }

  let start = 0;
  for (let i = 2; i < size; i++) start |= isZero(start) & isZero(block[i]!) & (i + 1);
  const wrongLength = length === undefined ? 0 : (size - start) ^ length;
  const isGood = isZero(block[0]! | (block[1]! ^ 2) | wrongLength) & ~isLess(start, PKCS1_OVERHEAD);
  const chosen = block.map((byte, i) => choose(isGood, byte, substitute[i]!));
  return chosen.slice(choose(isGood, start, Math.max(size - substituteLength, 0)));
}

/** The AlgorithmIdentifier of RFC 4055 §4.1, or of plain RSA. */
export function encodeRsaPadding(padding: RsaPadding): Uint8Array {
  if (padding.scheme === "pkcs1") return der.sequence(der.oid(oids.RSA), der.nullValue());
  const { hash, maskHash = hash, label = NO_BYTES } = padding;
  const source = label.length > 0 && der.explicit(2, der.sequence(der.oid(LABEL_OID), der.octetString(label)));
  return der.sequence(der.oid(OAEP_OID), der.sequence(...encodePaddingHashes(hash, maskHash), source));
}

export function parseRsaPadding(algorithmIdentifier: Uint8Array): RsaPadding {
  const identifier = readSequence(algorithmIdentifier, "key encryption algorithm");
  const oid = identifier.oid();
  if (oid === oids.RSA) {
    finishWithoutParameters(identifier);
    return { scheme: "pkcs1" };
  }
  if (oid !== OAEP_OID) throw new LichenError("unsupported", `The key encryption algorithm ${oid} is not supported.`);
  const fields = identifier.only(() => identifier.sequence());
  const { hash, maskHash } = readPaddingHashes(fields);
  const source = fields.optional(tags.constructed(2))?.sequence();
  if (source && source.oid() !== LABEL_OID) throw fields.malformed("the OAEP label has an unknown source");
  const label = source?.content(tags.OCTET_STRING);
  fields.finish();
  // SHA-1 is OAEP's default, and collisions do not weaken it there.
  return { scheme: "oaep", hash: allowedHash(hash, [sha1]), maskHash: allowedHash(maskHash, [sha1]), label };
}
