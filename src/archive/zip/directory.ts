// Finding and reading the central directory.
import { isLichenError, LichenError } from "../../base/errors.ts";
import { requireMemory } from "../../base/memory.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { sourceOf } from "../../base/streams.ts";
import { decodeLatin1 } from "../../base/text.ts";
import { readRange } from "../../files/operations.ts";
import type { ReadableFile } from "../../files/read-only.ts";
import type { Platform } from "../../hal/platform.ts";
import { DEFAULT_MAX_ENTRIES, overLimit } from "../extract.ts";
import type { NameEncoding } from "../name-encodings.ts";
import type { ZipRecord } from "./entry.ts";
import { findSignature, malformedZip, MAX_16, SIGNATURE, SIZE, THE_ARCHIVE, uintAt } from "./format.ts";
import { readHeader } from "./parse-header.ts";

export interface DirectoryOptions {
  /** For names that are not marked as UTF-8 and are not valid as that. The default is `cp437`. */
  readonly encoding?: NameEncoding;
  /** The default is 1,000,000, or as many as fit the platform's memory budget. */
  readonly maxEntries?: number;
}

export interface Directory {
  readonly records: ZipRecord[];
  readonly rawComment: string;
  /** Where the directory starts, and so where the entries end. */
  readonly start: number;
  /** The length of what comes before the archive proper, such as a self-extractor. */
  readonly prefix: number;
}

interface End {
  readonly count: number;
  readonly countIsExact: boolean;
  readonly start: number;
  readonly size: number;
  /** What to add to each offset, for a prefix that they do not count. */
  readonly shift: number;
}

/** The longest comment, and some padding. */
const TAIL_BYTES = SIZE.end + MAX_16 + 1024;
/** A false end record costs a few reads, so only this many are tried. */
const MAX_CANDIDATES = 16;
/** Beside its own bytes, as measured on QuickJS. */
const MEMORY_PER_ENTRY = 750;

const signatureAt = async (file: ReadableFile, position: number): Promise<number> =>
  position < 0 ? 0 : uintAt(await file.read(position, 4), 0, 4);

/** The places in the file's tail that may be the end record, the last first, each with the bytes from there on. */
export async function findEndRecords(
  file: ReadableFile,
  length: number,
): Promise<[position: number, bytes: Uint8Array][]> {
  const from = Math.max(0, length - TAIL_BYTES);
  const tail = await file.read(from, length - from);
  const found: [number, Uint8Array][] = [];
  for (let at = findSignature(tail, SIGNATURE.end); at >= 0; at = findSignature(tail, SIGNATURE.end, at + 1)) {
    if (at + SIZE.end + uintAt(tail, at + 20, 2) <= tail.length) found.push([from + at, tail.subarray(at)]);
  }
  return found.reverse().slice(0, MAX_CANDIDATES);
}

async function readEnd(file: ReadableFile, position: number, bytes: Uint8Array): Promise<End> {
  let [end, disk, count, size, offset] = [
    position,
    uintAt(bytes, 4, 2),
    uintAt(bytes, 10, 2),
    uintAt(bytes, 12, 4),
    uintAt(bytes, 16, 4),
  ];
  const locator = position - SIZE.locator64;
  const isZip64 = (await signatureAt(file, locator)) === SIGNATURE.locator64;
  if (isZip64) {
    // The locator's own offset is wrong after a prefix, so the usual place is tried first.
    end = locator - SIZE.end64;
    if ((await signatureAt(file, end)) !== SIGNATURE.end64)
      end = Math.min(locator, uintAt(await file.read(locator + 8, 8), 0, 8));
    const wide = await file.read(end, SIZE.end64);
    if (uintAt(wide, 0, 4) !== SIGNATURE.end64) throw malformedZip("its ZIP64 end record is missing");
    [disk, count, size, offset] = [uintAt(wide, 16, 4), uintAt(wide, 32, 8), uintAt(wide, 40, 8), uintAt(wide, 48, 8)];
  }
  if (disk !== 0) throw new LichenError("unsupported", `${THE_ARCHIVE} is split into several files. Join them first.`);
  if (offset + size <= end) {
    for (const start of [end - size, offset]) {
      if (size > 0 && (await signatureAt(file, start)) !== SIGNATURE.central) continue;
      // The end of an archive that is stored inside one that was cut off looks just like an archive with a prefix.
      if (start > offset && (await signatureAt(file, 0)) === SIGNATURE.local) break;
      return { count, countIsExact: isZip64, start, size, shift: start - offset };
    }
  }
  throw malformedZip("it is cut short, or its directory is not where it should be");
}

async function readRecords(
  file: ReadableFile,
  end: End,
  { encoding, maxEntries = DEFAULT_MAX_ENTRIES }: DirectoryOptions,
): Promise<ZipRecord[]> {
  const input = new StreamReader(
    sourceOf(readRange(file, end.start, end.start + end.size)),
    "The ZIP archive's directory",
  );
  const records: ZipRecord[] = [];
  // The directory's size decides, since without ZIP64 the count may have wrapped.
  while (input.available > 0 || (await input.peek(1)).length > 0) {
    if (Math.max(end.count, records.length + 1) > maxEntries)
      throw overLimit("maxEntries", `has more than ${maxEntries} entries`);
    const { record } = await readHeader(input, "central", encoding);
    record.offset += end.shift;
    if (record.offset + record.compressedSize > end.start) throw malformedZip("an entry lies outside it");
    records.push(record);
  }
  const short = [records.length & MAX_16, Math.min(records.length, MAX_16)];
  if (end.countIsExact ? end.count !== records.length : !short.includes(end.count)) {
    throw malformedZip(`it should have ${end.count} entries, but has ${records.length}`);
  }
  return records;
}

/** Reads the archive in the first `length` bytes of `file`. */
export async function readDirectory(
  platform: Pick<Platform, "memoryBytes">,
  file: ReadableFile,
  length: number,
  options: DirectoryOptions,
): Promise<Directory> {
  const startsAsZip = uintAt(await file.read(0, 2), 0, 2) === (SIGNATURE.local & MAX_16);
  let failure: LichenError | undefined;
  for (const [position, bytes] of await findEndRecords(file, length)) {
    const end = await readEnd(file, position, bytes).catch((error: unknown) => {
      if (!isLichenError(error, "malformed", "unsupported")) throw error;
      failure ??= error;
    });
    if (!end) continue;
    if (options.maxEntries === undefined && end.count <= DEFAULT_MAX_ENTRIES) {
      const what = `The list of the archive's ${end.count} entries`;
      requireMemory(
        platform,
        end.size + end.count * MEMORY_PER_ENTRY,
        what,
        "Split the archive, or read it as a stream with readZip.",
      );
    }
    const records = await readRecords(file, end, options);
    const rawComment = decodeLatin1(bytes.subarray(SIZE.end, SIZE.end + uintAt(bytes, 20, 2)));
    const prefix = startsAsZip ? 0 : records.reduce((first, { offset }) => Math.min(first, offset), end.start);
    return { records, rawComment, start: end.start, prefix };
  }
  if (failure) throw failure;
  if (startsAsZip) throw new LichenError("malformed", `${THE_ARCHIVE} is cut short.`, { details: { truncated: true } });
  throw new LichenError("malformed", "This is not a ZIP archive.");
}
