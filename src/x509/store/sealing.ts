// Secrets at rest, under the platform's `storeSecret`. HKDF makes a key for each from a new salt, so the nonce is fixed.
//
//   Sealed ::= [0] { version INTEGER (1), salt OCTET STRING, ciphertext OCTET STRING }    -- AES-256-GCM
import { DerReader } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { LichenError } from "../../base/errors.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { type Aead, aes256Gcm, createAead } from "../../crypto/ciphers/aead.ts";
import { sha256 } from "../../crypto/hashes/hashes.ts";
import { hkdf } from "../../crypto/hashes/kdf.ts";
import type { Platform } from "../../hal/platform.ts";

type SealingPlatform = Pick<Platform, "storeSecret" | "random" | "nativeCrypto">;

const VERSION = 1;
const SALT_SIZE = 32;
const MIN_SECRET_SIZE = 16;

export const isSealed = (bytes: Uint8Array): boolean => bytes[0] === tags.constructed(0);

const nonce = (): Uint8Array => new Uint8Array(aes256Gcm.nonceSize);

function cipherFor(platform: SealingPlatform, secret: Uint8Array, salt: Uint8Array, place: string): Aead {
  if (secret.length < MIN_SECRET_SIZE)
    throw new LichenError("invalid-argument", `The store's secret must have at least ${MIN_SECRET_SIZE} random bytes.`);
  const info = encodeLatin1(`lichen sealed ${place}`);
  return createAead(
    platform,
    aes256Gcm,
    hkdf(platform, { hash: sha256, secret, salt, info, length: aes256Gcm.keySize }),
  );
}

/** `bytes` themselves where the platform has no secret. What is sealed for one `place` opens in no other. */
export async function seal(platform: SealingPlatform, bytes: Uint8Array, place: string): Promise<Uint8Array> {
  if (!platform.storeSecret) return bytes;
  const salt = platform.random.bytes(SALT_SIZE);
  const ciphertext = cipherFor(platform, await platform.storeSecret(), salt, place).seal(nonce(), bytes);
  return der.explicit(0, der.unsigned(VERSION), der.octetString(salt), der.octetString(ciphertext));
}

/** What was stored before there was a secret passes as it is. `what` starts a sentence. */
export async function unseal(
  platform: SealingPlatform,
  bytes: Uint8Array,
  place: string,
  what: string,
): Promise<Uint8Array> {
  if (!isSealed(bytes)) return bytes;
  if (!platform.storeSecret)
    throw new LichenError("password-required", `${what} is encrypted. Give the store's secret, as by --store-secret.`);
  const fields = new DerReader(bytes, "encrypted key").enter(tags.constructed(0));
  if (fields.smallUnsigned() !== VERSION) throw fields.malformed("its version is unknown");
  const cipher = cipherFor(platform, await platform.storeSecret(), fields.content(tags.OCTET_STRING), place);
  const opened = cipher.open(nonce(), fields.content(tags.OCTET_STRING));
  if (opened) return opened;
  throw new LichenError("wrong-password", `${what} is encrypted under another secret, or is damaged.`);
}
