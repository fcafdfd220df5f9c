// Reading entries at their offsets in a file.
import { isLichenError } from "../../base/errors.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { CHUNK_SIZE, collect, readAll, sourceOf } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { readRange, skipBytes } from "../../files/operations.ts";
import type { ReadableFile } from "../../files/read-only.ts";
import type { Item } from "../../files/transfer/types.ts";
import { crc32 } from "../../compression/checksums.ts";
import { type ByteChunks, cutShort } from "../../compression/common.ts";
import type { ArchivePlatform } from "../extract.ts";
import type { NameEncoding } from "../name-encodings.ts";
import { decompress, verify } from "./decode.ts";
import { type Decryption, encryptionHeaderSize, type Key, startDecryption } from "./encryption.ts";
import type { ZipRecord } from "./entry.ts";
import { malformedZip, SIGNATURE, SIZE, THE_ARCHIVE, uintAt } from "./format.ts";
import type { Keyring } from "./keyring.ts";
import { decodeText, localHeaderLength } from "./parse-header.ts";

/** Up to this size an entry is inflated in one native call. */
const SMALL_ENTRY_BYTES = 1024 * 1024;
const MAX_LINK_BYTES = 4096;

export class EntryReader {
  private readonly platform: ArchivePlatform;
  /** The file, with all that has been added to it. */
  private readonly current: () => Promise<ReadableFile>;
  private readonly encoding: NameEncoding | undefined;
  readonly keyring: Keyring;

  constructor(
    platform: ArchivePlatform,
    current: () => Promise<ReadableFile>,
    keyring: Keyring,
    encoding?: NameEncoding,
  ) {
    this.encoding = encoding;
    this.platform = platform;
    this.current = current;
    this.keyring = keyring;
  }

  private async locate(record: ZipRecord): Promise<[file: ReadableFile, start: number]> {
    const file = await this.current();
    const header = await file.read(record.offset, SIZE.local);
    if (uintAt(header, 0, 4) !== SIGNATURE.local) throw malformedZip(`${quote(record.name)} is not where it should be`);
    return [file, record.offset + localHeaderLength(header)];
  }

  /** The bytes as stored. */
  async *raw(record: ZipRecord): ByteChunks {
    const [file, start] = await this.locate(record);
    let left = record.compressedSize;
    for await (const chunk of readRange(file, start, start + left)) {
      left -= chunk.length;
      yield chunk;
    }
    if (left > 0) throw cutShort(THE_ARCHIVE);
  }

  /** Decrypted, and still compressed. */
  async *compressed(record: ZipRecord): ByteChunks {
    if (!record.encryption) return yield* this.raw(record);
    const open = async (): Promise<[Uint8Array, ByteChunks]> => {
      const input = new StreamReader(sourceOf(this.raw(record)), THE_ARCHIVE);
      return [await input.readExactly(encryptionHeaderSize(record)), readAll(input)];
    };
    const [header, rest] = await open();
    const start = (key: Key): Promise<Decryption | undefined> => startDecryption(this.platform, record, header, key);
    const decrypt = await this.keyring.unlock(record, async (key) => {
      const decryption = await start(key);
      if (!decryption || record.aesVersion || !this.keyring.canAskAgain) return decryption;
      // ZipCrypto's own test is one byte. To be sure of asking again after a wrong password, read the whole entry.
      try {
        await this.crcOf(this.decode(record, decryption((await open())[1])));
      } catch (error) {
        if (isLichenError(error, "wrong-password")) return undefined;
        throw error;
      }
      return start(key);
    });
    yield* decrypt(rest);
  }

  async *content(record: ZipRecord): ByteChunks {
    await this.keyring.admit(record);
    const { nativeCompression } = this.platform;
    const { size, compressedSize, method, encryption } = record;
    const isSmall = size > 0 && size <= SMALL_ENTRY_BYTES && compressedSize <= size + CHUNK_SIZE;
    if (nativeCompression && isSmall && method === "deflate" && !encryption) {
      const [file, start] = await this.locate(record);
      const whole = nativeCompression.inflateWhole(await file.read(start, record.compressedSize), size);
      if (whole) return yield* verify(this.platform, record, [whole]);
    }
    yield* this.decode(record, this.compressed(record));
  }

  private decode(record: ZipRecord, compressed: ByteChunks): ByteChunks {
    return verify(this.platform, record, decompress(this.platform, record, compressed));
  }

  async crcOf(content: AsyncIterable<Uint8Array>): Promise<number> {
    let crc = 0;
    for await (const chunk of content) crc = crc32(this.platform, chunk, crc);
    return crc;
  }

  async linkTarget(record: ZipRecord): Promise<string> {
    return decodeText(
      await collect(this.content(record), MAX_LINK_BYTES, `The link ${quote(record.name)}`),
      this.encoding,
    );
  }

  /** A link's target is not filled in. */
  itemOf(record: ZipRecord, path = record.name): Item {
    const { kind, modified, mode } = record;
    const read = (start: number): ByteChunks =>
      start === 0 ? this.content(record) : skipBytes(this.content(record), start);
    return { path, kind, size: kind === "file" ? record.size : 0, modified, mode, read };
  }
}
