// OpenBSD's bcrypt_pbkdf, which protects OpenSSH's key files.
import { viewOf } from "../../base/bytes.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { blowfishEncrypt, expandBlowfishKey, initialBlowfishState } from "../../crypto/ciphers/blowfish-rounds.ts";
import { digest, type SecretPlatform, sha512 } from "../../crypto/hashes/hashes.ts";
import { forSecrets } from "../../crypto/hashes/hmac.ts";
import { createPacer } from "../../net/timers.ts";
import { encode } from "../wire.ts";

const HASH_SIZE = 32;

async function bcryptHash(password: Uint8Array, salt: Uint8Array, pause: () => Promise<void>): Promise<Uint8Array> {
  const state = initialBlowfishState();
  expandBlowfishKey(state, password, salt);
  for (let i = 0; i < 64; i++) {
    expandBlowfishKey(state, salt);
    expandBlowfishKey(state, password);
    await pause();
  }
  const text = encodeLatin1("OxychromaticBlowfishSwatDynamite");
  const view = viewOf(text);
  for (let at = 0; at < HASH_SIZE; at += 8) {
    const block = Int32Array.of(view.getInt32(at), view.getInt32(at + 4));
    for (let i = 0; i < 64; i++) blowfishEncrypt(state, block);
    view.setInt32(at, block[0]!, true);
    view.setInt32(at + 4, block[1]!, true);
  }
  return text;
}

export async function bcryptPbkdf(
  platform: SecretPlatform,
  options: { password: Uint8Array; salt: Uint8Array; rounds: number; length: number; signal?: CancelSignal },
): Promise<Uint8Array> {
  const hash = (...parts: Uint8Array[]): Uint8Array => digest(platform, forSecrets(sha512), ...parts);
  const pause = createPacer(platform.clock, options.signal);
  const password = hash(options.password);
  const blocks = Math.ceil(options.length / HASH_SIZE);
  // The blocks are interleaved, so that no part of the key is cheaper to guess than the whole.
  const key = new Uint8Array(blocks * HASH_SIZE);
  for (let block = 0; block < blocks; block++) {
    let previous = encode({ raw: options.salt }, block + 1);
    for (let round = 0; round < options.rounds; round++) {
      previous = await bcryptHash(password, hash(previous), pause);
      previous.forEach((byte, i) => (key[i * blocks + block]! ^= byte));
    }
  }
  return key.subarray(0, options.length);
}
