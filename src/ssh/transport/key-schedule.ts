import { concatBytes } from "../../base/bytes.ts";
import { type CryptoPlatform, digest, type HashAlgorithm } from "../../crypto/hashes/hashes.ts";
import { forSecrets } from "../../crypto/hashes/hmac.ts";
import type { Keying } from "../algorithms.ts";
import type { Exchanged } from "./exchanges.ts";

/** "A", "C" and "E". Each letter after them is for the way from server to client. */
const LETTERS = { iv: 0x41, key: 0x43, mac: 0x45 };

/** RFC 4253 §7.2. */
export function keyDeriver(
  platform: CryptoPlatform,
  hash: HashAlgorithm,
  { secret, exchangeHash }: Exchanged,
  sessionId: Uint8Array,
  way: 0 | 1,
): Keying["derive"] {
  const next = (...parts: Uint8Array[]): Uint8Array =>
    digest(platform, forSecrets(hash), secret, exchangeHash, ...parts);
  return (what, size) => {
    let key = next(Uint8Array.of(LETTERS[what] + way), sessionId);
    while (key.length < size) key = concatBytes(key, next(key));
    return key.slice(0, size);
  };
}
