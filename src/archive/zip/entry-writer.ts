// Writing entries one after another. Short ones are compressed side by side where the platform has threads.
import { NO_BYTES } from "../../base/bytes.ts";
import { ignoreError, LichenError } from "../../base/errors.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { CHUNK_SIZE, collect, type Content, readAll, sourceOf } from "../../base/streams.ts";
import { encodeUtf8, quote } from "../../base/text.ts";
import type { Allowance } from "../../crypto/allowance.ts";
import { crc32 } from "../../compression/checksums.ts";
import { checkLevel, type ByteChunks, type CompressOptions } from "../../compression/common.ts";
import { deflate, deflateWhole } from "../../compression/deflate.ts";
import { deflate64 } from "../../compression/deflate64.ts";
import type { ArchivePlatform } from "../extract.ts";
import type { NameEncoding } from "../name-encodings.ts";
import {
  createRecord,
  encodeCentralHeader,
  encodeDescriptor,
  encodeEnd,
  encodeLocalHeader,
  needsZip64,
  withEncryption,
  type Zip64Mode,
} from "./encode-header.ts";
import { encrypt, type Key, type ZipPassword, requireZipCrypto } from "./encryption.ts";
import type { ZipEncryption, ZipEntry, ZipRecord } from "./entry.ts";
import { AES_STRENGTHS, FLAG, MAX_32, METHOD_IDS } from "./format.ts";
import type { Output } from "./output.ts";

export type ZipWritingPlatform = Omit<ArchivePlatform, "files">;

export interface EncryptionOptions {
  /** With one, files are encrypted. Names, sizes and times never are, nor links' targets, which libarchive would garble. */
  readonly password?: ZipPassword;
  /**
   * The default is `aes-256`. `zipcrypto` is easily broken, and is for readers that know nothing else.
   * `none` leaves an entry plain in spite of the archive's password.
   */
  readonly encryption?: ZipEncryption | "none";
  /** `zipCrypto` from `lichen/legacy`, which `zipcrypto` needs. */
  readonly allow?: readonly Allowance[];
}

export interface EntryOptions extends CompressOptions, EncryptionOptions {
  /** The default is `deflate`. At level 0, or where compressing a short entry gains nothing, it is stored. */
  readonly method?: "stored" | "deflate" | "deflate64";
  /** For old readers: write names and comments in this code page, where it has their letters. The default is UTF-8. */
  readonly writeEncoding?: NameEncoding;
}

/** `modified` defaults to now. */
export interface NewZipEntry extends Partial<Pick<ZipEntry, "kind" | "modified" | "mode" | "comment">>, EntryOptions {
  readonly name: string;
  readonly linkTarget?: string;
  /** About how long streamed content is. Knowing it spares a long entry ZIP64. */
  readonly size?: number;
}

/** With threads: entries up to this size are compressed whole, and this much may wait to be written. */
const WHOLE_BYTES = 1024 * 1024;
const MAX_QUEUED_BYTES = 4 * WHOLE_BYTES;
const MAX_QUEUED = 64;
/** Data that does not compress grows a little. */
const ZIP64_THRESHOLD = 0.98 * MAX_32;

export function chosenEncryption({ password, encryption, allow }: EncryptionOptions): ZipEncryption | undefined {
  if (encryption === "none" || (password === undefined && encryption === undefined)) return undefined;
  if (typeof password === "function" || !password?.length)
    throw new LichenError("invalid-argument", "Encrypting needs a password that is not empty.");
  if (encryption === "zipcrypto") requireZipCrypto(allow);
  if (encryption === undefined || encryption === "zipcrypto" || AES_STRENGTHS.includes(encryption))
    return encryption ?? "aes-256";
  throw new LichenError("invalid-argument", `There is no encryption ${quote(encryption)}.`);
}

export class EntryWriter {
  readonly output: Output;
  private readonly platform: ZipWritingPlatform;
  private readonly zip64: Zip64Mode;
  private readonly queue: { readonly record: ZipRecord; readonly stored: Promise<Uint8Array> }[] = [];
  private queuedBytes = 0;

  constructor(platform: ZipWritingPlatform, output: Output, zip64: Zip64Mode = "auto") {
    this.platform = platform;
    this.output = output;
    this.zip64 = zip64;
  }

  /** The record's offset, method and compressed size are final only after `drain`. */
  async add(entry: NewZipEntry, content: Content = NO_BYTES): Promise<ZipRecord> {
    const {
      name,
      kind = "file",
      mode,
      comment = "",
      modified = new Date(this.platform.clock.now()),
      linkTarget,
    } = entry;
    const level = checkLevel(entry.level);
    const method = level === 0 || kind !== "file" ? "stored" : (entry.method ?? "deflate");
    if (!["stored", "deflate", "deflate64"].includes(method))
      throw new LichenError("invalid-argument", `ZIP entries cannot be written with ${quote(method)}.`);
    if ((kind === "link") === !linkTarget)
      throw new LichenError("invalid-argument", `${quote(name)}: a link needs a linkTarget, and nothing else has one.`);
    const record = withEncryption(
      createRecord({ name, kind, mode, comment, modified }, entry.writeEncoding),
      kind === "file" ? chosenEncryption(entry) : undefined,
    );
    [record.method, record.methodId] = [method, METHOD_IDS[method]];
    this.output.check();

    const source = sourceOf(kind === "file" ? content : encodeUtf8(linkTarget ?? ""));
    try {
      const input = new StreamReader(source, "The entry");
      const limit = this.platform.nativeCompression ? WHOLE_BYTES : CHUNK_SIZE;
      const size = content instanceof Uint8Array ? content.length : entry.size;
      // Content that is known to be long is only opened, so that one which cannot be read leaves no gap.
      const wanted = size !== undefined && size >= limit ? 1 : limit;
      const start = await input.peek(wanted);
      if (start.length < wanted) await this.enqueue(record, start, level, entry);
      else await this.stream(record, readAll(input), entry, { level, size });
      return record;
    } finally {
      await source.close();
    }
  }

  /** Writes bytes that are compressed already. `record` describes them, at the latest once they have been read. */
  async addRaw(record: ZipRecord, stored: Content, sizeIsKnown = true): Promise<void> {
    await this.drain();
    // ZipCrypto's password test depends on this flag.
    if (record.encryption !== "zipcrypto")
      record.flags = sizeIsKnown ? record.flags & ~FLAG.descriptor : record.flags | FLAG.descriptor;
    await this.writeEntry(record, stored, sizeIsKnown ? this.isZip64(record) : this.zip64 !== "never");
  }

  /** Writes the entries that are waiting. */
  async drain(): Promise<void> {
    while (this.queue.length > 0) await this.writeNext();
    this.output.check();
  }

  async writeDirectory(records: Iterable<ZipRecord>, rawComment: string): Promise<void> {
    await this.drain();
    const { output, zip64 } = this;
    const start = output.position;
    let count = 0;
    for (const record of records) {
      await output.write(encodeCentralHeader(record, zip64));
      count++;
    }
    await output.write(encodeEnd(count, start, output.position - start, rawComment, zip64));
    await output.flush();
  }

  private isZip64({ size, compressedSize }: ZipRecord): boolean {
    return this.zip64 === "always" || (this.zip64 === "auto" && Math.max(size, compressedSize) >= MAX_32);
  }

  private async enqueue(record: ZipRecord, bytes: Uint8Array, level: number, key: Key): Promise<void> {
    const { platform, queue } = this;
    [record.size, record.crc32] = [bytes.length, crc32(platform, bytes)];
    const prepare = async (): Promise<Uint8Array> => {
      let stored = bytes;
      if (record.method === "deflate" && bytes.length > 0) stored = await deflateWhole(platform, bytes, level);
      if (record.method === "deflate64") stored = await collect(deflate64(bytes, { level }), Infinity);
      if (stored.length >= bytes.length)
        [stored, record.method, record.methodId] = [bytes, "stored", METHOD_IDS.stored];
      return record.encryption ? collect(encrypt(platform, record, key, [stored]), Infinity) : stored;
    };
    const stored = prepare();
    stored.catch(ignoreError);
    queue.push({ record, stored });
    this.queuedBytes += bytes.length;
    while (queue.length > (platform.nativeCompression ? MAX_QUEUED : 0) || this.queuedBytes > MAX_QUEUED_BYTES)
      await this.writeNext();
  }

  private async writeNext(): Promise<void> {
    const { record, stored } = this.queue.shift()!;
    this.queuedBytes -= record.size;
    try {
      const bytes = await stored;
      [record.offset, record.compressedSize] = [this.output.position, bytes.length];
      await this.output.write(encodeLocalHeader(record, this.isZip64(record)));
      await this.output.write(bytes);
    } catch (error) {
      // Its caller has been told that it was added, so the archive must not go on without it.
      this.output.fail(error);
      throw error;
    }
  }

  private async stream(
    record: ZipRecord,
    content: ByteChunks,
    key: Key,
    { level, size }: Pick<NewZipEntry, "level" | "size">,
  ): Promise<void> {
    const { platform, output, zip64 } = this;
    if (zip64 === "never" && (size ?? 0) >= MAX_32) throw needsZip64(quote(record.name));
    await this.drain();
    async function* measured(): ByteChunks {
      for await (const chunk of content) {
        record.size += chunk.length;
        record.crc32 = crc32(platform, chunk, record.crc32);
        yield chunk;
      }
    }
    const { method, encryption } = record;
    if (!output.canPatch || encryption === "zipcrypto") record.flags |= FLAG.descriptor;
    const compressed =
      method === "deflate"
        ? deflate(platform, measured(), { level })
        : method === "deflate64"
          ? deflate64(measured(), { level })
          : measured();
    const isZip64 = zip64 === "always" || (zip64 === "auto" && (size ?? Infinity) >= ZIP64_THRESHOLD);
    await this.writeEntry(record, encryption ? encrypt(platform, record, key, compressed) : compressed, isZip64);
    if (!(record.flags & FLAG.descriptor)) await output.patch(record.offset, encodeLocalHeader(record, isZip64));
  }

  private async writeEntry(record: ZipRecord, stored: Content, isZip64: boolean): Promise<void> {
    const { output } = this;
    const header = encodeLocalHeader(record, isZip64);
    record.offset = output.position;
    try {
      await output.write(header);
      for await (const chunk of stored instanceof Uint8Array ? [stored] : stored) await output.write(chunk);
      record.compressedSize = output.position - record.offset - header.length;
      if (!isZip64 && Math.max(record.size, record.compressedSize) >= MAX_32) {
        throw this.zip64 === "never"
          ? needsZip64(quote(record.name))
          : new LichenError("invalid-argument", `${quote(record.name)} is far longer than its stated size.`);
      }
      if (record.flags & FLAG.descriptor) await output.write(encodeDescriptor(record, isZip64));
    } catch (error) {
      // In a file, half an entry is only a gap. Someone who reads a stream could not get past it.
      if (!output.canPatch) output.fail(error);
      throw error;
    }
  }
}
