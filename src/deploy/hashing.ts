import { toHex } from "../base/bytes.ts";
import { chunksOf, type Content } from "../base/streams.ts";
import { createHasher, sha256 } from "../crypto/hashes/hashes.ts";
import type { Platform } from "../hal/platform.ts";
import { createPacer } from "../net/timers.ts";

export type HashingPlatform = Pick<Platform, "clock" | "nativeCrypto">;

export async function measure(platform: HashingPlatform, content: Content): Promise<{ size: number; sha256: string }> {
  const [hasher, pace] = [createHasher(platform, sha256), createPacer(platform.clock)];
  let size = 0;
  for await (const chunk of chunksOf(content)) {
    hasher.update(chunk);
    size += chunk.length;
    await pace();
  }
  return { size, sha256: toHex(hasher.digest()) };
}
