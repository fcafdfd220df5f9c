// RC2 (RFC 2268).
import type { DerReader } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { fromHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import type { CipherAlgorithm } from "../ciphers/cipher.ts";
import { type BlockFunction, cbc } from "./cbc.ts";

export const RC2_OID = "1.2.840.113549.3.2";

/** §2. */
const PITABLE = [
  "d978f9c419ddb5ed28e9fd794aa0d89dc67e37832b76538e624c6488448bfba2",
  "179a59f587b34f1361456d8d09817d32bd8f40eb86b77b0bf09521225c6b4e82",
  "54d66593ce60b21c7356c014a78cf1dc1275ca1f3bbee4d1423dd430a33cb626",
  "6fbf0eda4669075727f21d9bbc944303f811c7f690ef3ee706c3d52fc8661ed7",
  "08e8eade8052eef784aa72ac354d6a2a961ad2715a1549744b9fd05e0418a4ec",
  "c2e0416e0f51cbcc2491af50a1f47039997c3a8523b8b47afc02365b25559731",
  "2d5dfa98e38a92ae05df2910676cbac9d300e6cfe19ea82c6316013f58e289a9",
  "0d38341bab33ffb0bb480c5fb9b1cd2ec5f3db47e5a59c770aa62068fe7fc1ad",
];
const ROTATIONS = [1, 2, 3, 5];

function expandKey(key: Uint8Array, effectiveBits: number): Uint16Array {
  const table = fromHex(PITABLE.join(""));
  const bytes = new Uint8Array(128);
  bytes.set(key);
  for (let i = key.length; i < 128; i++) bytes[i] = table[(bytes[i - 1]! + bytes[i - key.length]!) & 0xff]!;
  const kept = Math.ceil(effectiveBits / 8);
  bytes[128 - kept] = table[bytes[128 - kept]! & (0xff >> (8 * kept - effectiveBits))]!;
  for (let i = 127 - kept; i >= 0; i--) bytes[i] = table[bytes[i + 1]! ^ bytes[i + kept]!]!;
  return Uint16Array.from({ length: 64 }, (_, i) => bytes[2 * i]! | (bytes[2 * i + 1]! << 8));
}

/** What the other three words add to word `i` when it is mixed. */
const blend = (r: Uint16Array, i: number): number =>
  (r[(i + 3) & 3]! & r[(i + 2) & 3]!) + (~r[(i + 3) & 3]! & r[(i + 1) & 3]!);

/** §3: sixteen rounds of four mixing steps, with a mashing round after the fifth and the eleventh. */
function encrypt(keys: Uint16Array, r: Uint16Array): void {
  for (let step = 0; step < 64; step++) {
    if (step === 20 || step === 44) for (let i = 0; i < 4; i++) r[i]! += keys[r[(i + 3) & 3]! & 63]!;
    const i = step & 3;
    const sum = (r[i]! + keys[step]! + blend(r, i)) & 0xffff;
    r[i] = (sum << ROTATIONS[i]!) | (sum >> (16 - ROTATIONS[i]!));
  }
}

/** §4. */
function decrypt(keys: Uint16Array, r: Uint16Array): void {
  for (let step = 63; step >= 0; step--) {
    const i = step & 3;
    r[i] = ((r[i]! >> ROTATIONS[i]!) | (r[i]! << (16 - ROTATIONS[i]!))) - keys[step]! - blend(r, i);
    if (step === 20 || step === 44) for (let i = 3; i >= 0; i--) r[i]! -= keys[r[(i + 3) & 3]! & 63]!;
  }
}

export interface Rc2Algorithm extends CipherAlgorithm {
  readonly effectiveBits: number;
  /** @internal Its RC2-CBCParameter (§6). */
  encodeParameters(iv: Uint8Array): Uint8Array;
}

/** RC2's strength is set apart from the length of its key. */
export function rc2Cbc(effectiveBits: number): Rc2Algorithm {
  if (!Number.isInteger(effectiveBits) || effectiveBits < 1 || effectiveBits > 1024) {
    throw new LichenError("invalid-argument", "RC2's effective key size is from 1 to 1024 bits.");
  }
  return {
    name: `rc2-${effectiveBits}-cbc`,
    oid: RC2_OID,
    effectiveBits,
    encodeParameters: (iv) => encodeParameters(effectiveBits, iv),
    keySize: Math.ceil(effectiveBits / 8),
    keySizes: [1, 128],
    ivSize: 8,
    blockSize: 8,
    create(direction, key, iv) {
      const keys = expandKey(key, effectiveBits);
      const r = new Uint16Array(4);
      const run = direction === "encrypt" ? encrypt : decrypt;
      const transform: BlockFunction = (block) => {
        for (let i = 0; i < 4; i++) r[i] = block[i >> 1]! >> (16 * (i & 1));
        run(keys, r);
        for (let i = 0; i < 2; i++) block[i] = r[2 * i]! | (r[2 * i + 1]! << 16);
      };
      return cbc(direction, iv, "le", transform);
    },
  };
}

/** §6 writes an effective size below 256 as a "version". These are the ones in use. */
const VERSIONS: readonly (readonly [bits: number, version: number])[] = [
  [40, 160],
  [56, 52],
  [64, 120],
  [128, 58],
];

/** Reads an RC2-CBCParameter (§6). */
export function readRc2Parameters(reader: DerReader): { algorithm: Rc2Algorithm; iv: Uint8Array } {
  const fields = reader.optional(tags.SEQUENCE) ?? reader;
  let bits: number | undefined = 32;
  if (fields.peekTag() === tags.INTEGER) {
    // Some writers leave out the sign byte of 160.
    const version = fields.content(tags.INTEGER).reduce((sum, byte) => sum * 256 + byte, 0);
    bits = version >= 256 && version <= 1024 ? version : VERSIONS.find((pair) => pair[1] === version)?.[0];
  }
  if (!bits) throw new LichenError("unsupported", "This effective key size for RC2 is not supported.");
  return { algorithm: rc2Cbc(bits), iv: fields.content(tags.OCTET_STRING) };
}

function encodeParameters(effectiveBits: number, iv: Uint8Array): Uint8Array {
  const version = effectiveBits >= 256 ? effectiveBits : VERSIONS.find((pair) => pair[0] === effectiveBits)?.[1];
  if (!version) throw new LichenError("unsupported", `RC2 with ${effectiveBits} effective bits cannot be written.`);
  return der.sequence(der.unsigned(version), der.octetString(iv));
}
