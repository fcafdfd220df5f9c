// Reading an archive from a stream that cannot go back, by its local headers.
import { LichenError } from "../../base/errors.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { CHUNK_SIZE, type Content, readAll, sourceOf } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { type ByteChunks, cutShort, decoding } from "../../compression/common.ts";
import type { ArchivePlatform } from "../extract.ts";
import { decompress, decompressFrom, verify } from "./decode.ts";
import type { DirectoryOptions } from "./directory.ts";
import { encryptionHeaderSize, startDecryption } from "./encryption.ts";
import type { RawZipEntry, ZipEntry } from "./entry.ts";
import { findSignature, FLAG, malformedZip, SIGNATURE, SIZE, THE_ARCHIVE, uintAt } from "./format.ts";
import { checkZipOptions, Keyring, type ZipPasswordOptions } from "./keyring.ts";
import { type ParsedHeader, readHeader } from "./parse-header.ts";

export type ZipReadingPlatform = Omit<ArchivePlatform, "files" | "random">;

export interface ReadZipOptions extends ZipPasswordOptions, Pick<DirectoryOptions, "encoding"> {}

/** Use `content` or `raw`, once, before asking for the next entry. */
export interface StreamedZipEntry {
  /**
   * Without a mode or a comment, and a link shows as a file: only the directory at the end tells those. Where a data
   * descriptor follows the entry, its sizes and CRC are zero until it has been read.
   */
  readonly entry: ZipEntry;
  readonly content: AsyncIterable<Uint8Array>;
  readonly raw: RawZipEntry;
}

/** The longest descriptor, and the "PK" of what follows it. */
const DESCRIPTOR_LOOKAHEAD = 26;
const MAX_PREFIX_BYTES = 16 * CHUNK_SIZE;

/** If `bytes` begin with the descriptor of an entry of `length` stored bytes, fills the record in and returns its size. */
function takeDescriptor(bytes: Uint8Array, { record, isZip64 }: ParsedHeader, length: number): number | undefined {
  const at = uintAt(bytes, 0, 4) === SIGNATURE.descriptor ? 4 : 0;
  for (const width of isZip64 ? [8, 4] : [4, 8]) {
    const end = at + 4 + 2 * width;
    if (uintAt(bytes, at + 4, width) !== length || bytes[end] !== 0x50 || bytes[end + 1] !== 0x4b) continue;
    [record.crc32, record.compressedSize, record.size] = [
      uintAt(bytes, at, 4),
      length,
      uintAt(bytes, at + 4 + width, width),
    ];
    return end;
  }
  return undefined;
}

/** The stored bytes of an entry of unknown length: all up to a descriptor that states just that many. */
async function* untilDescriptor(input: StreamReader, header: ParsedHeader): ByteChunks {
  for (let length = 0; ;) {
    const ahead = await input.peek(Math.max(input.available, 2 * DESCRIPTOR_LOOKAHEAD));
    const at = findSignature(ahead, SIGNATURE.descriptor);
    const size = at === 0 ? takeDescriptor(ahead, header, length) : undefined;
    if (size !== undefined) return void (await input.readExactly(size));
    if (ahead.length < DESCRIPTOR_LOOKAHEAD) throw cutShort(THE_ARCHIVE);
    const chunk = await input.readExactly(at < 0 ? ahead.length - 3 : Math.max(at, 1));
    length += chunk.length;
    yield chunk;
  }
}

/** A DEFLATE stream shows its own end, which also works for the oldest descriptors, that have no signature. */
async function* untilStreamEnds(platform: ZipReadingPlatform, input: StreamReader, header: ParsedHeader): ByteChunks {
  let length = 0;
  const read = async (): Promise<Uint8Array | null> => {
    const chunk = await input.read();
    length += chunk?.length ?? 0;
    return chunk;
  };
  const counted = new StreamReader({ read }, THE_ARCHIVE);
  yield* decompressFrom(platform, header.record, counted);
  const unused = await counted.peek(counted.available);
  input.unread(unused);
  const size = takeDescriptor(await input.peek(DESCRIPTOR_LOOKAHEAD), header, length - unused.length);
  if (size === undefined) throw malformedZip("it is cut short, or a data descriptor is wrong");
  await input.readExactly(size);
}

/** Lets a loop over `chunks` stop early without ending them. */
function borrow(chunks: ByteChunks, check: () => void): AsyncIterable<Uint8Array> {
  return { [Symbol.asyncIterator]: () => ({ next: async () => (check(), chunks.next()) }) };
}

function streamEntry(
  platform: ZipReadingPlatform,
  input: StreamReader,
  header: ParsedHeader,
  keyring: Keyring,
): [StreamedZipEntry, finish: () => Promise<void>] {
  const { record } = header;
  const sizeIsKnown = !(record.flags & FLAG.descriptor);
  const endsItself = !sizeIsKnown && !record.encryption && record.method.startsWith("deflate");
  if (!sizeIsKnown) record.size = record.compressedSize = record.crc32 = 0;
  let started: ByteChunks | undefined;
  let passed = false;
  const checkCurrent = (): void => {
    if (passed) throw new LichenError("closed", `The archive has been read past ${quote(record.name)}.`);
  };
  const start = (wanted: "raw" | "content"): AsyncIterable<Uint8Array> => {
    if (started) throw new LichenError("closed", `${quote(record.name)} can be read only once.`);
    if (sizeIsKnown) started = input.readChunks(record.compressedSize);
    else
      started =
        endsItself && wanted === "content" ? untilStreamEnds(platform, input, header) : untilDescriptor(input, header);
    return borrow(started, checkCurrent);
  };

  async function* unverified(): ByteChunks {
    await keyring.admit(record);
    let stored = start("content");
    if (endsItself) return void (yield* stored);
    if (record.encryption) {
      const encrypted = new StreamReader(sourceOf(stored), THE_ARCHIVE);
      const first = await encrypted.readExactly(encryptionHeaderSize(record));
      stored = (await keyring.unlock(record, (key) => startDecryption(platform, record, first, key)))(
        readAll(encrypted),
      );
    }
    yield* decompress(platform, record, stored);
  }
  async function finish(): Promise<void> {
    if (!started) start("content");
    passed = true;
    while (!(await started!.next()).done);
  }
  const raw = { entry: record, content: { [Symbol.asyncIterator]: () => start("raw")[Symbol.asyncIterator]() } };
  return [{ entry: record, content: verify(platform, record, unverified(), sizeIsKnown), raw }, finish];
}

/** Reads to the end, to be sure that the archive is whole and that its directory has just the entries that came. */
async function checkDirectory(input: StreamReader, count: number): Promise<void> {
  const next = async (): Promise<number> => uintAt(await input.peek(4), 0, 4);
  let listed = 0;
  for (; (await next()) === SIGNATURE.central; listed++) await readHeader(input, "central");
  if ((await next()) === SIGNATURE.end64) await input.readExactly(SIZE.end64 + SIZE.locator64);
  const end = await input.readExactly(SIZE.end);
  if (uintAt(end, 0, 4) !== SIGNATURE.end) throw malformedZip("a header is not where it should be");
  await input.readExactly(uintAt(end, 20, 2));
  const signature = await next();
  if (
    listed !== count ||
    signature === SIGNATURE.local ||
    signature === SIGNATURE.central ||
    signature === SIGNATURE.end
  ) {
    throw new LichenError(
      "unsupported",
      `${THE_ARCHIVE} was changed in place, so it cannot be read as a stream. Open it as a file.`,
    );
  }
  while (await input.read());
}

async function skipPrefix(input: StreamReader): Promise<void> {
  if ([SIGNATURE.local as number, SIGNATURE.end, SIGNATURE.end64].includes(uintAt(await input.peek(4), 0, 4))) return;
  const at = findSignature(await input.peek(MAX_PREFIX_BYTES), SIGNATURE.local);
  if (at < 0) throw new LichenError("malformed", "This is not a ZIP archive.");
  await input.readExactly(at);
}

/** The entries of an archive in order. That it is whole is known only when the loop ends. */
export function readZip(
  platform: ZipReadingPlatform,
  content: Content,
  options: ReadZipOptions = {},
): AsyncGenerator<StreamedZipEntry, void> {
  checkZipOptions("readZip", options);
  const keyring = new Keyring(options);
  return decoding(content, THE_ARCHIVE, async function* (input) {
    await skipPrefix(input);
    let count = 0;
    for (; uintAt(await input.peek(4), 0, 4) === SIGNATURE.local; count++) {
      const [entry, finish] = streamEntry(platform, input, await readHeader(input, "local", options.encoding), keyring);
      yield entry;
      await finish();
    }
    await checkDirectory(input, count);
  });
}
