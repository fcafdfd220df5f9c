// From an entry's stored bytes to its content.
import { isLichenError, LichenError } from "../../base/errors.ts";
import type { StreamReader } from "../../base/stream-reader.ts";
import { readAll } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { bunzip2From } from "../../compression/bunzip2.ts";
import { crc32 } from "../../compression/checksums.ts";
import { type ByteChunks, type CompressionPlatform, decoding } from "../../compression/common.ts";
import { explodeFrom } from "../../compression/explode.ts";
import { inflate64From, inflateFrom } from "../../compression/inflate.ts";
import { unshrinkFrom } from "../../compression/unshrink.ts";
import type { ZipRecord } from "./entry.ts";

/** Reads to the end of the compressed stream, and no further. */
export function decompressFrom(
  platform: CompressionPlatform,
  record: ZipRecord,
  input: StreamReader,
): AsyncIterable<Uint8Array> {
  const { method, methodId, name } = record;
  if (method === "stored") return readAll(input);
  if (method === "deflate") return inflateFrom(platform, input);
  if (method === "deflate64") return inflate64From(input);
  if (method === "bzip2") return bunzip2From(input);
  if (method === "shrink") return unshrinkFrom(input);
  if (method === "implode") return explodeFrom(input, record);
  throw new LichenError(
    "unsupported",
    `${quote(name)} is compressed with method ${methodId}, which is not supported. Use DEFLATE.`,
  );
}

export function decompress(
  platform: CompressionPlatform,
  record: ZipRecord,
  compressed: AsyncIterable<Uint8Array>,
): ByteChunks {
  return decoding(compressed, "The compressed data", async function* (input) {
    // Some writers give an empty file a method and no data.
    if ((await input.peek(1)).length > 0) yield* decompressFrom(platform, record, input);
    // Decryption checks its MAC at the very end.
    while (await input.read());
  });
}

/** Passes content on, then checks it against `record`, which may be filled in only by then if `sizeIsKnown` is false. */
export async function* verify(
  platform: CompressionPlatform,
  record: ZipRecord,
  content: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  sizeIsKnown = true,
): ByteChunks {
  const name = record.name;
  let [size, crc] = [0, 0];
  try {
    for await (const chunk of content) {
      size += chunk.length;
      if (sizeIsKnown && size > record.size) break;
      crc = crc32(platform, chunk, crc);
      yield chunk;
    }
    if (size !== record.size) throw damaged(name, "its size is not as stated");
    if (record.aesVersion !== 2 && crc !== record.crc32) throw damaged(name, "its checksum is wrong");
  } catch (error) {
    if (!isLichenError(error, "malformed", "integrity-failed")) throw error;
    if (record.encryption === "zipcrypto") {
      throw new LichenError("wrong-password", `The password for ${quote(name)} is wrong, or the entry is damaged.`, {
        cause: error,
      });
    }
    if (error.details.entry !== undefined) throw error;
    throw new LichenError(error.code, `Cannot read ${quote(name)}. ${error.message}`, {
      cause: error,
      details: { ...error.details, entry: name },
    });
  }
}

function damaged(entry: string, how: string): LichenError {
  return new LichenError("integrity-failed", `${quote(entry)} is damaged: ${how}.`, { details: { entry } });
}
