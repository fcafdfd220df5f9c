import { encodeBase64, decodeBase64 } from "../../base/base64.ts";
import { equalSecrets } from "../../base/bytes.ts";
import { encodeUtf8 } from "../../base/text.ts";
import { type SecretPlatform, sha256 } from "../../crypto/hashes/hashes.ts";
import { pbkdf2 } from "../../crypto/hashes/kdf.ts";

/** PBKDF2-HMAC-SHA-256, with the bytes in base64. */
export interface PasswordHash {
  readonly iterations: number;
  readonly salt: string;
  readonly hash: string;
}

function derive(platform: SecretPlatform, password: string, salt: Uint8Array, iterations: number): Promise<Uint8Array> {
  // Keyboards differ in how they compose an accented letter (RFC 4252 §8). The rest of SASLprep would need its tables.
  const bytes = encodeUtf8(password.normalize("NFC"));
  return pbkdf2(platform, { hash: sha256, password: bytes, salt, iterations, length: sha256.size });
}

export async function hashPassword(
  platform: SecretPlatform,
  password: string,
  iterations: number,
): Promise<PasswordHash> {
  const salt = platform.random.bytes(16);
  return {
    iterations,
    salt: encodeBase64(salt),
    hash: encodeBase64(await derive(platform, password, salt, iterations)),
  };
}

/** Always works through `effort` iterations, so that the time tells nothing of whether there is a hash, or which. */
export async function checkPassword(
  platform: SecretPlatform,
  password: string,
  stored: PasswordHash | undefined,
  effort: number,
): Promise<boolean> {
  const padding = effort - (stored?.iterations ?? 0);
  if (padding > 0) await derive(platform, password, new Uint8Array(16), padding);
  if (!stored) return false;
  const derived = await derive(platform, password, decodeBase64(stored.salt), stored.iterations);
  return equalSecrets(derived, decodeBase64(stored.hash));
}
