// The zlib format (RFC 1950): as a whole stream, and packet by packet as SSH uses it (RFC 4253 §6.2).
import { bigIntToBytes, concatBytes, joinBytes, NO_BYTES, viewOf } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { CHUNK_SIZE, chunksOf, type Content, tooLarge } from "../base/streams.ts";
import { adler32 } from "./checksums.ts";
import {
  badChecksum,
  checkLevel,
  type ByteChunks,
  type CompressionPlatform,
  type CompressOptions,
  damaged,
  decoding,
  expectOnlyPadding,
} from "./common.ts";
import { createDeflater, deflate } from "./deflate.ts";
import { inflateFrom } from "./inflate.ts";
import { Inflater } from "./inflater.ts";

const header = (): Uint8Array => Uint8Array.of(0x78, 0x9c);

function checkHeader([method = 0, flags = 0]: Uint8Array): void {
  if ((method & 0x8f) !== 8 || (method * 256 + flags) % 31 !== 0) {
    throw new LichenError("malformed", "The data is not in zlib format.");
  }
  if (flags & 0x20) throw new LichenError("unsupported", "The zlib data needs a preset dictionary.");
}

export async function* zlib(
  platform: CompressionPlatform,
  content: Content,
  options: CompressOptions = {},
): ByteChunks {
  let checksum = 1;
  async function* measured(): ByteChunks {
    for await (const chunk of chunksOf(content)) {
      checksum = adler32(chunk, checksum);
      yield chunk;
    }
  }
  const compressed = deflate(platform, measured(), options);
  yield header();
  yield* compressed;
  yield bigIntToBytes(BigInt(checksum), 4);
}

export function unzlib(platform: CompressionPlatform, content: Content): ByteChunks {
  return decoding(content, "The zlib data", async function* (input) {
    checkHeader(await input.readExactly(2));
    let checksum = 1;
    for await (const chunk of inflateFrom(platform, input)) {
      checksum = adler32(chunk, checksum);
      yield chunk;
    }
    if (viewOf(await input.readExactly(4)).getUint32(0) !== checksum) throw badChecksum("The zlib data");
    await expectOnlyPadding(input);
  });
}

/** One endless zlib stream, flushed after each packet so that the other side can decode all of it at once. */
export function createPacketCompressor({ level }: CompressOptions = {}): (packet: Uint8Array) => Uint8Array {
  const compress = createDeflater(checkLevel(level));
  const output = [header()];
  return (packet) => {
    for (let at = 0; at < packet.length; at += CHUNK_SIZE) {
      output.push(
        compress(packet.subarray(at, at + CHUNK_SIZE), at + CHUNK_SIZE < packet.length ? undefined : "flush"),
      );
    }
    return joinBytes(output.splice(0));
  };
}

/** Takes packets that end in a partial or a sync flush. One that expands past `maxBytes` is refused. */
export function createPacketDecompressor(maxBytes: number): (packet: Uint8Array) => Uint8Array {
  const inflater = new Inflater();
  let start = NO_BYTES;
  return (packet) => {
    const missing = 2 - start.length;
    if (missing > 0) start = concatBytes(start, packet.subarray(0, missing));
    if (missing > 0 && start.length === 2) checkHeader(start);
    if (inflater.finished) throw damaged("other data follows its end");
    inflater.push(packet.subarray(missing));
    const output: Uint8Array[] = [];
    let size = 0;
    for (let chunk = inflater.pull(); chunk.length > 0; chunk = inflater.pull()) {
      if ((size += chunk.length) > maxBytes) throw tooLarge("A decompressed packet", maxBytes);
      output.push(chunk);
    }
    return joinBytes(output);
  };
}
