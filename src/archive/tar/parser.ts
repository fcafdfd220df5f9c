import { LichenError } from "../../base/errors.ts";
import type { StreamReader } from "../../base/stream-reader.ts";
import { tooLarge } from "../../base/streams.ts";
import { decodeLatin1, tryDecodeUtf8 } from "../../base/text.ts";
import { decodeName, type NameEncoding } from "../name-encodings.ts";
import type { TarEntry, TarKind } from "./entry.ts";
import {
  FIELD,
  isHeader,
  malformedTar,
  paddingFor,
  readField,
  readNumber,
  RECORD_SIZE,
  TYPE_FLAGS,
  untilNul,
} from "./header.ts";
import { attributesIn, parseCount, parsePax, parseSeconds, type PaxRecords, tryParseCount } from "./pax.ts";
import { checkMap, paxMap, readDataMap, readHeaderMap, type SparseMap } from "./sparse.ts";

export interface TarReadOptions {
  /** For names outside pax headers. By default they are UTF-8 where that is valid, and Latin-1 where not. */
  readonly encoding?: NameEncoding;
  /**
   * Told when the archive stops after a whole entry, without an end record. Some writers leave that out, but a cut at
   * just that place looks the same. Throw from it to refuse such an archive.
   */
  readonly onMissingEnd?: () => void | Promise<void>;
}

/** An entry, and how the data that comes next in the input is laid out. */
export interface ParsedEntry {
  readonly entry: TarEntry;
  readonly storedSize: number;
  readonly sparseMap?: SparseMap | undefined;
}

/** For all that describes one entry, and again for the global headers together. */
const MAX_METADATA_BYTES = 1024 * 1024;
const MAX_GLOBAL_HEADERS = 256;
const MAX_TIME = 8.64e15;

const isZeros = (record: Uint8Array): boolean => record[0] === 0 && record.every((byte) => byte === 0);

function kindOf(type: string, name: string): TarKind {
  // POSIX has unknown types read as files. Before it, a closing slash marked a folder. "D" is GNU's incremental folder.
  const kind = (Object.keys(TYPE_FLAGS) as TarKind[]).find((known) => TYPE_FLAGS[known] === type) ?? "file";
  return type === "D" || (kind === "file" && name.endsWith("/")) ? "folder" : kind;
}

/** Reads headers. The caller moves the input past each entry's data. */
export class TarParser {
  private readonly encoding: NameEncoding | undefined;
  private readonly globals = new Map<string, Uint8Array>();
  private readonly onMissingEnd: TarReadOptions["onMissingEnd"];
  private started = false;

  constructor({ encoding, onMissingEnd }: TarReadOptions) {
    this.onMissingEnd = onMissingEnd;
    this.encoding = encoding;
  }

  /** Undefined at the end of the archive. */
  async next(input: StreamReader): Promise<ParsedEntry | undefined> {
    let local: PaxRecords = [];
    const long: { L?: Uint8Array; K?: Uint8Array } = {};
    for (let metadataBytes = 0, described = false; ;) {
      const record = await this.readHeader(input);
      if (!record && described) throw malformedTar("it ends after an entry's extended header");
      if (!record) return undefined;
      const type = String.fromCharCode(record[FIELD.type[0]]!);
      if (type === "M") throw new LichenError("unsupported", "The TAR archive goes on from another volume.");
      // "X" is Solaris's pax header, "A" its access list, and "V" GNU's volume label.
      if (!"xXgLKAV".includes(type)) return this.readEntry(input, record, type, local, long);

      const size = readNumber(record, FIELD.size);
      if (size < 0) throw malformedTar("a size is negative");
      if ((metadataBytes += RECORD_SIZE + size) > MAX_METADATA_BYTES)
        throw tooLarge("A TAR entry's extended header", MAX_METADATA_BYTES);
      const data = (await input.readExactly(size + paddingFor(size))).subarray(0, size);
      if (type === "L" || type === "K") long[type] = untilNul(data);
      else if (type === "x" || type === "X") local = parsePax(data, local);
      else if (type === "g") this.addGlobals(parsePax(data));
      described ||= "xXLK".includes(type);
    }
  }

  private async readHeader(input: StreamReader): Promise<Uint8Array | undefined> {
    const record = await input.peek(RECORD_SIZE);
    const isFirst = !this.started;
    this.started = true;
    if (isHeader(record)) return input.readExactly(RECORD_SIZE);
    if (isFirst && (record.length < RECORD_SIZE || !isZeros(record))) {
      throw new LichenError("malformed", "This is not a TAR archive, plain or compressed with gzip or bzip2.");
    }
    if (record.length === 0) return void (await this.onMissingEnd?.());
    if (!isZeros(await input.readExactly(RECORD_SIZE)))
      throw new LichenError("integrity-failed", "The TAR archive is damaged: a header's checksum is wrong.");
    // One end record will do, but not if it is a hole with entries after it.
    if (isHeader(await input.peek(RECORD_SIZE))) throw malformedTar("an entry follows a lone end record");
    return undefined;
  }

  private addGlobals(records: PaxRecords): void {
    for (const [key, value] of records) this.globals.set(key, value);
    const size = [...this.globals].reduce((sum, [key, value]) => sum + key.length + value.length, 0);
    if (size > MAX_METADATA_BYTES / 16 || this.globals.size > MAX_GLOBAL_HEADERS) {
      throw new LichenError("limit-exceeded", "The TAR archive has too many global pax headers.");
    }
  }

  private decode(bytes: Uint8Array, isPax = false): string {
    return ((isPax || !this.encoding) && tryDecodeUtf8(bytes)) || decodeName(bytes, this.encoding ?? "latin1");
  }

  private nameIn(record: Uint8Array): string {
    const name = this.decode(readField(record, FIELD.name));
    // GNU's magic ends in a space, and its headers keep other things where the prefix would be.
    if (decodeLatin1(readField(record, FIELD.magic)) !== "ustar") return name;
    const isStar = decodeLatin1(readField(record, FIELD.starMagic)) === "tar";
    const prefix = readField(record, isStar ? FIELD.starPrefix : FIELD.prefix);
    return prefix.length > 0 ? `${this.decode(prefix)}/${name}` : name;
  }

  private async readEntry(
    input: StreamReader,
    record: Uint8Array,
    type: string,
    local: PaxRecords,
    long: { L?: Uint8Array; K?: Uint8Array },
  ): Promise<ParsedEntry> {
    const merged = new Map([...this.globals, ...local]);
    const pax = new Map<string, string>();
    // An empty value takes a header back.
    for (const [key, value] of merged) if (value.length > 0) pax.set(key, this.decode(value, true));
    const isUstar = decodeLatin1(readField(record, FIELD.magic)).startsWith("ustar");
    // An owner such as -1 does not stand in the way of the content. Only a size must be beyond doubt.
    const count = (key: "uid" | "gid" | "devmajor" | "devminor", paxKey: string = key): number =>
      tryParseCount(pax.get(paxKey) ?? "") ?? readNumber(record, FIELD[key]);
    const [paxSize, paxTime] = [pax.get("size"), pax.get("mtime")];
    const owner = (key: "uname" | "gname"): string =>
      pax.get(key) ?? (isUstar ? this.decode(readField(record, FIELD[key])) : "");

    const name = pax.get("GNU.sparse.name") ?? pax.get("path") ?? (long.L ? this.decode(long.L) : this.nameIn(record));
    const kind = kindOf(type, name);
    const time = 1000 * (paxTime ? parseSeconds(paxTime) : readNumber(record, FIELD.mtime));
    if (!(Math.abs(time) <= MAX_TIME)) throw malformedTar("a time is not valid");

    // Some tars give folders and links a size, though no data follows.
    let storedSize = "123456".includes(type) ? 0 : paxSize ? parseCount(paxSize) : readNumber(record, FIELD.size);
    let size = kind === "file" ? storedSize : 0;
    let sparseMap: SparseMap | undefined;
    const realSize = pax.get("GNU.sparse.realsize") ?? pax.get("GNU.sparse.size");
    if (type === "S") {
      [sparseMap, size] = [await readHeaderMap(input, record), readNumber(record, FIELD.gnuRealSize)];
    } else if (kind === "file" && realSize !== undefined) {
      const [map, mapSize] = pax.get("GNU.sparse.major") === "1" ? await readDataMap(input) : [paxMap(local), 0];
      [sparseMap, size, storedSize] = [map, parseCount(realSize), storedSize - mapSize];
    }
    if (storedSize < 0 || size < 0) throw malformedTar("a size is negative");
    if (sparseMap) checkMap(sparseMap, storedSize, size);

    const isLink = kind === "link" || kind === "hard-link";
    const entry: TarEntry = {
      name: kind === "folder" && name.length > 1 && name.endsWith("/") ? name.slice(0, -1) : name,
      kind,
      size,
      modified: new Date(Math.floor(time)),
      mode: readNumber(record, FIELD.mode) & 0o7777,
      uid: count("uid"),
      gid: count("gid"),
      user: owner("uname"),
      group: owner("gname"),
      linkTarget: isLink
        ? (pax.get("linkpath") ?? this.decode(long.K ?? readField(record, FIELD.linkpath)))
        : undefined,
      device: kind.endsWith("-device")
        ? { major: count("devmajor", "SCHILY.devmajor"), minor: count("devminor", "SCHILY.devminor") }
        : undefined,
      attributes: attributesIn(merged),
      pax,
    };
    return { entry, storedSize, sparseMap };
  }
}
