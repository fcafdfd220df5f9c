// Reading gzip (RFC 1952). It is apart from writing, so that an HTTP client's bundle holds no compressor.
import { joinBytes, viewOf } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import type { StreamReader } from "../base/stream-reader.ts";
import { type Content, tooLarge } from "../base/streams.ts";
import { decodeLatin1, tryDecodeUtf8 } from "../base/text.ts";
import { crc32 } from "./checksums.ts";
import {
  badChecksum,
  type ByteChunks,
  type CompressionPlatform,
  damaged,
  decoding,
  expectOnlyPadding,
} from "./common.ts";
import { inflateFrom } from "./inflate.ts";

export interface GzipHeader {
  /** The original file's name. It comes from the sender, so do not use it as a path unchecked. */
  readonly name?: string;
  readonly comment?: string;
  readonly modified?: Date;
}

export interface GunzipOptions {
  /** Called at the start of each member. */
  readonly onHeader?: (header: GzipHeader) => void;
}

export const GZIP_FLAG = { headerCrc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 } as const;
const MAX_TEXT_BYTES = 65_536;

export function isGzip(start: Uint8Array): boolean {
  return start[0] === 0x1f && start[1] === 0x8b;
}

async function readHeader(platform: CompressionPlatform, input: StreamReader): Promise<GzipHeader> {
  const parts: Uint8Array[] = [];
  const take = async (length: number): Promise<Uint8Array> => parts[parts.push(await input.readExactly(length)) - 1]!;
  const takeText = async (): Promise<string> => {
    for (let length = 256; length <= MAX_TEXT_BYTES; length *= 2) {
      const ahead = await input.peek(length);
      if (!ahead.includes(0) && ahead.length === length) continue;
      const text = (await take(ahead.indexOf(0) + 1 || length)).subarray(0, -1);
      // The RFC says Latin-1, but gzip copies the name's bytes, which today are UTF-8.
      return tryDecodeUtf8(text) ?? decodeLatin1(text);
    }
    throw tooLarge("The gzip header's text", MAX_TEXT_BYTES);
  };

  const fixed = await take(10);
  const flags = fixed[3]!;
  if (fixed[2] !== 8 || flags & GZIP_FLAG.reserved) throw damaged("its gzip header is not valid");
  if (flags & GZIP_FLAG.extra) await take(viewOf(await take(2)).getUint16(0, true));
  const name = flags & GZIP_FLAG.name ? await takeText() : undefined;
  const comment = flags & GZIP_FLAG.comment ? await takeText() : undefined;
  if (flags & GZIP_FLAG.headerCrc) {
    const stated = viewOf(await input.readExactly(2)).getUint16(0, true);
    if (stated !== (crc32(platform, joinBytes(parts)) & 0xffff)) throw badChecksum("The gzip header");
  }
  const seconds = viewOf(fixed).getUint32(4, true);
  return { name, comment, modified: seconds === 0 ? undefined : new Date(seconds * 1000) };
}

/** Decompresses every member, one after another. A checksum is checked after the data that it covers. */
export function gunzip(platform: CompressionPlatform, content: Content, { onHeader }: GunzipOptions = {}): ByteChunks {
  return decoding(content, "The gzip data", async function* (input) {
    if (!isGzip(await input.peek(2))) throw new LichenError("malformed", "The data is not in gzip format.");
    do {
      const header = await readHeader(platform, input);
      onHeader?.(header);
      let [crc, size] = [0, 0];
      for await (const chunk of inflateFrom(platform, input)) {
        crc = crc32(platform, chunk, crc);
        size = (size + chunk.length) >>> 0;
        yield chunk;
      }
      const trailer = viewOf(await input.readExactly(8));
      if (trailer.getUint32(0, true) !== crc || trailer.getUint32(4, true) !== size) throw badChecksum("The gzip data");
    } while (isGzip(await input.peek(2)));
    await expectOnlyPadding(input);
  });
}
