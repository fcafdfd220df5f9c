import { joinBytes } from "../base/bytes.ts";
import { createHasher, type CryptoPlatform, type HashAlgorithm } from "../crypto/hashes/hashes.ts";
import type { Hasher } from "../hal/native-crypto.ts";

/** Hashes content once for each algorithm, as it passes. */
export class ContentDigests {
  private readonly hashers = new Map<string, Hasher>();
  private readonly results = new Map<string, Uint8Array>();
  private held: Uint8Array[] | undefined = [];
  private room: number;

  /** Content up to `maxHeldBytes` is also kept. */
  constructor(platform: CryptoPlatform, hashes: readonly HashAlgorithm[], maxHeldBytes = 0) {
    for (const hash of hashes) this.hashers.set(hash.name, createHasher(platform, hash));
    this.room = maxHeldBytes;
  }

  update(chunk: Uint8Array): void {
    for (const hasher of this.hashers.values()) hasher.update(chunk);
    if ((this.room -= chunk.length) < 0) this.held = undefined;
    this.held?.push(chunk);
  }

  async *watch(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of chunks) {
      this.update(chunk);
      yield chunk;
    }
  }

  /** Once the content has ended. Undefined for a hash that was not asked for. */
  of({ name }: HashAlgorithm): Uint8Array | undefined {
    const hasher = this.hashers.get(name);
    if (hasher && !this.results.has(name)) this.results.set(name, hasher.digest());
    return this.results.get(name);
  }

  /** Undefined if it was too large to keep. */
  whole(): Uint8Array | undefined {
    return this.held && joinBytes(this.held);
  }
}
