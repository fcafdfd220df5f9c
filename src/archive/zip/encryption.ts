// WinZip AES (AE-1 and AE-2), and PKWARE's original cipher (APPNOTE §6.1) where it is allowed.
import { concatBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import { encodeUtf8, quote } from "../../base/text.ts";
import { type AesBits, aesWinZipCtr } from "../../crypto/ciphers/aes.ts";
import { type Allowances, requireAllowance } from "../../crypto/allowance.ts";
import { createBlockBuffer, createCipher } from "../../crypto/ciphers/cipher.ts";
import { createHmac } from "../../crypto/hashes/hmac.ts";
import { pbkdf2 } from "../../crypto/hashes/kdf.ts";
import { sha1 } from "../../crypto/legacy/hashes.ts";
import type { ZipCryptoAllowance } from "../../crypto/legacy/zipcrypto.ts";
import type { Platform } from "../../hal/platform.ts";
import { crcTables } from "../../compression/checksums.ts";
import { badChecksum, type ByteChunks } from "../../compression/common.ts";
import type { ZipRecord } from "./entry.ts";
import { FLAG } from "./format.ts";

type Keying = Pick<Platform, "nativeCrypto" | "clock">;

/** Text is written as UTF-8. In reading, the archive's `encoding` is tried too, or else the western code pages. */
export type ZipPassword = string | Uint8Array;

export interface Key {
  readonly password?: ZipPassword;
  readonly allow?: Allowances;
}

/** One entry's decryption, from after its header to the end of its stored bytes. */
export type Decryption = (content: AsyncIterable<Uint8Array>) => ByteChunks;

const MAC_SIZE = 10;
const VERIFIER_SIZE = 2;
const ZIPCRYPTO_HEADER_SIZE = 12;

const bytesOf = (password: ZipPassword): Uint8Array => (typeof password === "string" ? encodeUtf8(password) : password);
const bitsOf = ({ encryption }: ZipRecord): AesBits => Number(encryption!.slice("aes-".length)) as AesBits;

/** How many bytes come before the encrypted data. */
export function encryptionHeaderSize(record: ZipRecord): number {
  return record.aesVersion ? bitsOf(record) / 16 + VERIFIER_SIZE : record.encryption ? ZIPCRYPTO_HEADER_SIZE : 0;
}

export function encryptionOverhead(record: ZipRecord): number {
  return encryptionHeaderSize(record) + (record.aesVersion ? MAC_SIZE : 0);
}

async function deriveAes(platform: Keying, bits: AesBits, password: ZipPassword, salt: Uint8Array) {
  const size = bits / 8;
  const keys = await pbkdf2(platform, {
    hash: sha1,
    password: bytesOf(password),
    salt,
    iterations: 1000,
    length: 2 * size + VERIFIER_SIZE,
  });
  return {
    cipher: createCipher(platform, aesWinZipCtr(bits), "encrypt", keys.subarray(0, size)),
    mac: createHmac(platform, sha1, keys.subarray(size, 2 * size)).start(),
    verifier: keys.subarray(2 * size),
  };
}

export function requireZipCrypto(allow: Allowances): ZipCryptoAllowance {
  return requireAllowance(allow, "zipcrypto", "ZipCrypto");
}

function createZipCrypto({ password, allow }: Key, direction: "encrypt" | "decrypt") {
  return requireZipCrypto(allow).create(bytesOf(password!), direction, crcTables()[0]!);
}

/** The header's last byte, by which a password is tested. A streamed entry's CRC is not known yet, so it uses the time. */
const checkByte = ({ flags, dosTime, crc32 }: ZipRecord): number =>
  (flags & FLAG.descriptor ? dosTime >> 8 : crc32 >> 24) & 255;

export async function* encrypt(
  platform: Keying & Pick<Platform, "random">,
  record: ZipRecord,
  key: Key,
  content: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): ByteChunks {
  if (!record.aesVersion) {
    const cipher = createZipCrypto(key, "encrypt");
    yield cipher(concatBytes(platform.random.bytes(ZIPCRYPTO_HEADER_SIZE - 1), Uint8Array.of(checkByte(record))));
    for await (const chunk of content) yield cipher(chunk);
    return;
  }
  const salt = platform.random.bytes(bitsOf(record) / 16);
  const { cipher, mac, verifier } = await deriveAes(platform, bitsOf(record), key.password!, salt);
  yield concatBytes(salt, verifier);
  for await (const chunk of content) {
    const encrypted = cipher.update(chunk);
    mac.update(encrypted);
    yield encrypted;
  }
  yield mac.digest().subarray(0, MAC_SIZE);
}

/** Undefined if the header shows the password to be wrong. Under ZipCrypto one wrong password in 256 gets through. */
export async function startDecryption(
  platform: Keying,
  record: ZipRecord,
  header: Uint8Array,
  key: Key,
): Promise<Decryption | undefined> {
  if (!record.aesVersion) {
    const cipher = createZipCrypto(key, "decrypt");
    if (cipher(header)[ZIPCRYPTO_HEADER_SIZE - 1] !== checkByte(record)) return undefined;
    return async function* (content) {
      for await (const chunk of content) yield cipher(chunk);
    };
  }
  const { cipher, mac, verifier } = await deriveAes(
    platform,
    bitsOf(record),
    key.password!,
    header.subarray(0, -VERIFIER_SIZE),
  );
  if (!equalSecrets(verifier, header.subarray(-VERIFIER_SIZE))) return undefined;
  return async function* (content) {
    const buffer = createBlockBuffer(1, MAC_SIZE);
    // One chunk is held back, so that a short entry is authenticated before any of it is used.
    let held = NO_BYTES;
    for await (const chunk of content) {
      const encrypted = buffer.push(chunk);
      if (encrypted.length === 0) continue;
      if (held.length > 0) yield held;
      mac.update(encrypted);
      held = cipher.update(encrypted);
    }
    if (!equalSecrets(mac.digest().subarray(0, MAC_SIZE), buffer.rest())) throw badChecksum(quote(record.name));
    if (held.length > 0) yield held;
  };
}
