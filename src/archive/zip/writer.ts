// Writing an archive to a stream that cannot go back.
import { LichenError } from "../../base/errors.ts";
import { closedError, type Content, type Sink } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { createMutex } from "../../base/wait.ts";
import type { ByteChunks } from "../../compression/common.ts";
import { encodeArchiveComment, describedRecord, storedName, withText, type Zip64Mode } from "./encode-header.ts";
import { type EntryOptions, EntryWriter, type NewZipEntry, type ZipWritingPlatform } from "./entry-writer.ts";
import type { RawZipEntry, ZipRecord } from "./entry.ts";
import { FLAG, THE_ARCHIVE } from "./format.ts";
import { checkZipOptions } from "./keyring.ts";
import { Output } from "./output.ts";

/** The entry options are defaults, which each entry may change. */
export interface ZipWriterOptions extends EntryOptions {
  readonly zip64?: Zip64Mode;
  readonly comment?: string;
  /** Gives the name to store an entry under, or undefined to leave it out. */
  readonly transformName?: (name: string) => string | undefined;
}

/** Calls take effect in order. An entry that is too long to hold in memory is followed by a data descriptor. */
export interface ZipWriter {
  add(entry: NewZipEntry, content?: Content): Promise<void>;
  /** Copies an entry of another archive without decompressing or decrypting it. */
  addRaw(raw: RawZipEntry): Promise<void>;
  /** Writes the directory. The sink stays open. */
  finish(): Promise<void>;
}

/** An option that an entry leaves undefined keeps its default, so that no entry loses its password by accident. */
export function withDefaults(entry: NewZipEntry, defaults: EntryOptions): NewZipEntry {
  const {
    level = defaults.level,
    method = defaults.method,
    password = defaults.password,
    // An entry with a password of its own is meant to be encrypted.
    encryption = entry.password !== undefined && defaults.encryption === "none" ? undefined : defaults.encryption,
    writeEncoding = defaults.writeEncoding,
    allow = defaults.allow,
    ...rest
  } = entry;
  return { level, method, password, encryption, writeEncoding, allow, ...rest };
}

/** False for a copy of a record that was given another name. A name in a code page is compared by its ASCII. */
function hasOwnName({ name, rawName }: ZipRecord): boolean {
  const outline = (text: string): string =>
    text
      .replaceAll("\\", "/")
      .replace(/\/$/, "")
      .replace(/[^ -~]+/g, "?");
  return outline(name) === outline(rawName);
}

export function createZipWriter(platform: ZipWritingPlatform, sink: Sink, options: ZipWriterOptions = {}): ZipWriter {
  checkZipOptions("createZipWriter", options);
  const { transformName = (name) => name } = options;
  const rawComment = encodeArchiveComment(options.comment ?? "", options.writeEncoding);
  const writer = new EntryWriter(platform, Output.forSink(sink), options.zip64);
  const records = new Map<string, ZipRecord>();
  const inTurn = createMutex();

  const addAs = (given: string, write: (name: string) => Promise<ZipRecord>): Promise<void> =>
    inTurn(async () => {
      const transformed = transformName(given);
      if (transformed === undefined) return;
      const name = storedName(transformed);
      if (records.has(name)) throw new LichenError("already-exists", `The archive has ${quote(name)} already.`);
      records.set(name, await write(name));
    });

  return {
    add: (entry, content) =>
      addAs(entry.name, (name) => writer.add({ ...withDefaults(entry, options), name }, content)),
    addRaw: ({ entry, content }) =>
      addAs(entry.name, async (name) => {
        const original = "rawName" in entry ? (entry as ZipRecord) : describedRecord(entry);
        const record = name === entry.name && hasOwnName(original) ? { ...original } : withText(original, name);
        const stated = original.compressedSize;
        const sizeIsKnown = !(original.flags & FLAG.descriptor) || stated > 0;
        // An entry that is itself being streamed learns its size and CRC at its end.
        async function* stored(): ByteChunks {
          let length = 0;
          for await (const chunk of content) {
            length += chunk.length;
            yield chunk;
          }
          if (sizeIsKnown && length !== stated)
            throw new LichenError(
              "invalid-argument",
              `${quote(name)} has ${length} stored bytes, not the ${stated} stated.`,
            );
          [record.size, record.crc32] = [original.size, original.crc32];
        }
        await writer.addRaw(record, stored(), sizeIsKnown);
        return record;
      }),
    finish: () =>
      inTurn(async () => {
        await writer.writeDirectory(records.values(), rawComment);
        writer.output.fail(closedError(THE_ARCHIVE));
      }),
  };
}
