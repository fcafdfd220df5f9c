import { LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { type Content, sourceOf } from "../base/streams.ts";
import type { Platform } from "../hal/platform.ts";

export type CompressionPlatform = Pick<Platform, "nativeCompression">;
export type ByteChunks = AsyncGenerator<Uint8Array, void>;

export interface CompressOptions {
  /** From 0, which only stores, to 9, the smallest and slowest. The default is 6. */
  readonly level?: number;
}

export function checkLevel(level = 6, lowest = 0): number {
  if (Number.isInteger(level) && level >= lowest && level <= 9) return level;
  throw new LichenError("invalid-argument", `The compression level must be from ${lowest} to 9, not ${level}.`);
}

export function damaged(reason: string): LichenError {
  return new LichenError("malformed", `The compressed data is damaged: ${reason}.`);
}

export function cutShort(what = "The compressed data"): LichenError {
  return new LichenError("malformed", `${what} is cut short.`, { details: { truncated: true } });
}

export function badChecksum(what: string): LichenError {
  return new LichenError("integrity-failed", `${what} is damaged: its checksum is wrong.`);
}

/** Runs a decoder over `content`, and lets go of `content` however that ends. */
export async function* decoding<T>(
  content: Content,
  what: string,
  decode: (input: StreamReader) => AsyncIterable<T>,
): AsyncGenerator<T, void> {
  const source = sourceOf(content);
  try {
    yield* decode(new StreamReader(source, what));
  } finally {
    await source.close();
  }
}

/** Zeros may follow a stream, as block devices pad it. Anything else could be data that would be lost. */
export async function expectOnlyPadding(input: StreamReader): Promise<void> {
  for (let chunk = await input.read(); chunk; chunk = await input.read()) {
    if (chunk.some((byte) => byte !== 0)) throw damaged("other data follows its end");
  }
}
