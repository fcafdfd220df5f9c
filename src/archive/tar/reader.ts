import { LichenError } from "../../base/errors.ts";
import type { StreamReader } from "../../base/stream-reader.ts";
import { type Content, readAll } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { bunzip2 } from "../../compression/bunzip2.ts";
import { isBzip2 } from "../../compression/bzip2-format.ts";
import { type ByteChunks, type CompressionPlatform, cutShort, decoding } from "../../compression/common.ts";
import { gunzip, isGzip } from "../../compression/gunzip.ts";
import type { TarEntry } from "./entry.ts";
import { isHeader, paddingFor, RECORD_SIZE } from "./header.ts";
import { TarParser, type TarReadOptions } from "./parser.ts";
import { fillHoles } from "./sparse.ts";

export interface StreamedTarEntry {
  readonly entry: TarEntry;
  /** Read it before asking for the next entry, or not at all. */
  readonly content: AsyncIterable<Uint8Array>;
}

export const THE_ARCHIVE = "The TAR archive";

/** A plain archive can begin with a file named "BZh1", so a valid header counts first. */
export function compressionOf(start: Uint8Array): "gzip" | "bzip2" | undefined {
  return isHeader(start) ? undefined : isGzip(start) ? "gzip" : isBzip2(start) ? "bzip2" : undefined;
}

async function* readPlain(input: StreamReader, options: TarReadOptions): AsyncGenerator<StreamedTarEntry, void> {
  const parser = new TarParser(options);
  for (let parsed = await parser.next(input); parsed; parsed = await parser.next(input)) {
    const { entry, storedSize, sparseMap } = parsed;
    let left = storedSize + paddingFor(storedSize);
    let passed = false;
    async function* take(length: number): ByteChunks {
      for (const end = left - length; passed || left > end;) {
        if (passed) throw new LichenError("closed", `The archive has been read past ${quote(entry.name)}.`);
        const chunk = await input.read(left - end);
        if (!chunk) throw cutShort(THE_ARCHIVE);
        left -= chunk.length;
        yield chunk;
      }
    }
    yield { entry, content: sparseMap ? fillHoles(sparseMap, entry.size, take) : take(entry.size) };
    passed = true;
    while (left > 0) left -= ((await input.read(left)) ?? (await input.readExactly(1))).length;
  }
  // Reading on lets a sender finish, and brings a compressed stream to its checksum.
  while (await input.read());
}

export async function* readTarFrom(
  platform: CompressionPlatform,
  input: StreamReader,
  options: TarReadOptions,
): AsyncGenerator<StreamedTarEntry, void> {
  const compression = compressionOf(await input.peek(RECORD_SIZE));
  if (!compression) return yield* readPlain(input, options);
  const plain = compression === "gzip" ? gunzip(platform, readAll(input)) : bunzip2(readAll(input));
  yield* decoding(plain, THE_ARCHIVE, (inner) => readPlain(inner, options));
}

/** The entries of an archive in order. gzip and bzip2 are recognised; their checksum is known only when the loop ends. */
export function readTar(
  platform: CompressionPlatform,
  content: Content,
  options: TarReadOptions = {},
): AsyncGenerator<StreamedTarEntry, void> {
  return decoding(content, THE_ARCHIVE, (input) => readTarFrom(platform, input, options));
}
