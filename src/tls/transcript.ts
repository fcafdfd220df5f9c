import { joinBytes } from "../base/bytes.ts";
import { createHasher, type CryptoPlatform, digest, type HashAlgorithm } from "../crypto/hashes/hashes.ts";
import type { Hasher } from "../hal/native-crypto.ts";

/** The handshake's messages so far. They are kept whole, because the hash is chosen late, and some signatures need them. */
export class Transcript {
  readonly messages: Uint8Array[];
  private running?: { readonly algorithm: HashAlgorithm; readonly hasher: Hasher; count: number };

  constructor(messages: Uint8Array[] = []) {
    this.messages = messages;
  }

  add(message: Uint8Array): void {
    this.messages.push(message);
  }

  bytes(): Uint8Array {
    return joinBytes(this.messages);
  }

  /** Each message is hashed once, where the hasher can be copied. */
  hash(platform: CryptoPlatform, algorithm: HashAlgorithm): Uint8Array {
    if (this.running?.algorithm !== algorithm)
      this.running = { algorithm, hasher: createHasher(platform, algorithm), count: 0 };
    const { running, messages } = this;
    if (!running.hasher.clone) return digest(platform, algorithm, ...messages);
    while (running.count < messages.length) running.hasher.update(messages[running.count++]!);
    return running.hasher.clone().digest();
  }
}
