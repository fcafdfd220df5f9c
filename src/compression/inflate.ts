import type { Content } from "../base/streams.ts";
import type { RewindableSource } from "../hal/native-compression.ts";
import { type ByteChunks, type CompressionPlatform, cutShort, decoding, expectOnlyPadding } from "./common.ts";
import { Inflater } from "./inflater.ts";

async function* drive(inflater: Inflater, input: RewindableSource): ByteChunks {
  while (!inflater.finished) {
    const output = inflater.pull();
    if (output.length > 0) yield output;
    else if (!inflater.finished) {
      const chunk = await input.read();
      if (!chunk) throw cutShort();
      inflater.push(chunk);
    }
  }
  input.unread(inflater.rest());
}

/** Reads one raw DEFLATE stream, and leaves what follows it in `input`. */
export function inflateFrom(
  { nativeCompression }: CompressionPlatform,
  input: RewindableSource,
): AsyncIterable<Uint8Array> {
  return nativeCompression?.inflate(input) ?? drive(new Inflater(), input);
}

export function inflate64From(input: RewindableSource): ByteChunks {
  return drive(new Inflater(true), input);
}

/** Decompresses raw Deflate64 (APPNOTE §5.6). */
export function inflate64(content: Content): ByteChunks {
  return decoding(content, "The compressed data", async function* (input) {
    yield* inflate64From(input);
    await expectOnlyPadding(input);
  });
}

/** Decompresses raw DEFLATE (RFC 1951). */
export function inflate(platform: CompressionPlatform, content: Content): ByteChunks {
  return decoding(content, "The compressed data", async function* (input) {
    yield* inflateFrom(platform, input);
    await expectOnlyPadding(input);
  });
}
