import { concatBytes, NO_BYTES, viewOf } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { chunksOf, type Content } from "../base/streams.ts";
import { encodeUtf8 } from "../base/text.ts";
import { crc32 } from "./checksums.ts";
import { checkLevel, type ByteChunks, type CompressionPlatform, type CompressOptions } from "./common.ts";
import { deflate } from "./deflate.ts";
import { GZIP_FLAG, type GzipHeader } from "./gunzip.ts";

const UNKNOWN_SYSTEM = 255;

function terminated(text: string | undefined): Uint8Array {
  if (text?.includes("\0")) throw new LichenError("invalid-argument", "A gzip name or comment cannot hold a NUL.");
  return text ? encodeUtf8(`${text}\0`) : NO_BYTES;
}

function encodeHeader({ name, comment, modified }: GzipHeader): Uint8Array {
  const flags = (name ? GZIP_FLAG.name : 0) | (comment ? GZIP_FLAG.comment : 0);
  const fixed = Uint8Array.of(0x1f, 0x8b, 8, flags, 0, 0, 0, 0, 0, UNKNOWN_SYSTEM);
  const seconds = Math.floor((modified?.getTime() ?? 0) / 1000);
  if (seconds > 0 && seconds < 2 ** 32) viewOf(fixed).setUint32(4, seconds, true);
  return concatBytes(fixed, terminated(name), terminated(comment));
}

/** Compresses to one gzip member (RFC 1952). Members written one after another form a valid file. */
export async function* gzip(
  platform: CompressionPlatform,
  content: Content,
  options: CompressOptions & GzipHeader = {},
): ByteChunks {
  const level = checkLevel(options.level);
  let [crc, size] = [0, 0];
  async function* measured(): ByteChunks {
    for await (const chunk of chunksOf(content)) {
      crc = crc32(platform, chunk, crc);
      size = (size + chunk.length) >>> 0;
      yield chunk;
    }
  }
  yield encodeHeader(options);
  yield* deflate(platform, measured(), { level });
  const trailer = new Uint8Array(8);
  viewOf(trailer).setUint32(0, crc, true);
  viewOf(trailer).setUint32(4, size, true);
  yield trailer;
}
