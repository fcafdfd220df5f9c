// The Compression Standard. Output is made only as it is read, since one byte of input can become a thousand.
import { messageOf } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { ByteChunks, CompressionPlatform } from "../compression/common.ts";
import { deflate } from "../compression/deflate.ts";
import { gunzip } from "../compression/gunzip.ts";
import { gzip } from "../compression/gzip.ts";
import { inflate } from "../compression/inflate.ts";
import { unzlib, zlib } from "../compression/zlib.ts";
import { type BufferSource, bytesOf, textOf } from "./idl.ts";
import { type ByteStream, chunksFrom, streamOf, TransformStream, type WritableStream } from "./streams.ts";

type Codec = (platform: CompressionPlatform, content: AsyncIterable<Uint8Array>) => ByteChunks;

class CodecStream {
  readonly readable: ByteStream;
  readonly writable: WritableStream<BufferSource>;

  constructor(format: string, codecs: Readonly<Record<string, Codec>>) {
    const name = textOf(format);
    const codec = Object.entries(codecs).find(([known]) => known === name)?.[1];
    if (!codec) throw new TypeError(`The format ${quote(name)} is not gzip, deflate or deflate-raw.`);
    let stopInput: ((reason: unknown) => void) | undefined;
    const input = new TransformStream<BufferSource, Uint8Array>(
      {
        start: (controller) => void (stopInput = (reason) => controller.error(reason)),
        transform: (chunk, controller) => controller.enqueue(bytesOf(chunk).slice()),
      },
      undefined,
      // So that a first write can be awaited before anything reads.
      { highWaterMark: 1 },
    );
    const chunks = codec({}, chunksFrom(input.readable));
    async function* output(): ByteChunks {
      try {
        yield* chunks;
      } catch (cause) {
        const isOurs = (cause as Error | undefined)?.name === "LichenError";
        const error = isOurs ? Object.assign(new TypeError(messageOf(cause)), { cause }) : cause;
        stopInput?.(error);
        throw error;
      }
    }
    this.writable = input.writable;
    this.readable = streamOf(output(), { onCancel: () => stopInput?.(new TypeError("The stream was cancelled.")) });
  }
}

export class CompressionStream extends CodecStream {
  constructor(format: string) {
    super(format, { gzip, deflate: zlib, "deflate-raw": deflate });
  }
}

export class DecompressionStream extends CodecStream {
  constructor(format: string) {
    super(format, { gzip: gunzip, deflate: unzlib, "deflate-raw": inflate });
  }
}
