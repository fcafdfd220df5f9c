// Random access to an uncompressed archive.
import { ignoreError, LichenError } from "../../base/errors.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { quote } from "../../base/text.ts";
import { readRange, skipBytes } from "../../files/operations.ts";
import { namesIn } from "../../files/paths.ts";
import type { ReadableFile } from "../../files/read-only.ts";
import type { FileSystem } from "../../hal/file-system.ts";
import type { Platform } from "../../hal/platform.ts";
import { type ByteChunks, cutShort } from "../../compression/common.ts";
import { Budget, type ExtractLimits } from "../extract.ts";
import { createArchiveView } from "../view.ts";
import { itemOf, type TarEntry } from "./entry.ts";
import { paddingFor, RECORD_SIZE } from "./header.ts";
import { type ParsedEntry, TarParser, type TarReadOptions } from "./parser.ts";
import { compressionOf, THE_ARCHIVE } from "./reader.ts";
import { fillHoles } from "./sparse.ts";

export interface OpenTarOptions extends TarReadOptions, Pick<ExtractLimits, "maxEntries"> {
  /** Do not close the caller's file with the archive. */
  readonly leaveOpen?: boolean;
}

export interface TarArchive {
  readonly entries: readonly TarEntry[];
  /** By name it is the last entry that has it. A hard link gives its original's content. */
  read(entry: TarEntry | string): AsyncIterable<Uint8Array>;
  /** The entries as a read-only file system. */
  asFileSystem(): FileSystem;
  close(): Promise<void>;
}

type Located = ParsedEntry & { readonly offset: number };

const keyOf = (name: string): string => namesIn(name).join("/");

async function* locateEntries(file: ReadableFile, options: TarReadOptions): AsyncGenerator<Located, void> {
  if (compressionOf(await file.read(0, RECORD_SIZE))) {
    throw new LichenError("unsupported", "A compressed TAR archive can only be read in order. Use readTar.");
  }
  const parser = new TarParser(options);
  let position = 0;
  const read = async (): Promise<Uint8Array | null> => {
    const bytes = await file.read(position, 4 * RECORD_SIZE);
    position += bytes.length;
    return bytes.length > 0 ? bytes : null;
  };
  for (;;) {
    const input = new StreamReader({ read }, THE_ARCHIVE);
    const parsed = await parser.next(input);
    if (!parsed) return;
    const offset = position - input.available;
    yield { ...parsed, offset };
    position = offset + parsed.storedSize + paddingFor(parsed.storedSize);
    // Past the end of a file that is cut, it would look as if only the end record were missing.
    if (parsed.storedSize > 0 && (await file.read(position - 1, 1)).length === 0) throw cutShort(THE_ARCHIVE);
  }
}

function contentOf(file: ReadableFile, { entry, offset, sparseMap }: Located, start: number): ByteChunks {
  let position = sparseMap ? offset : offset + start;
  async function* take(length: number): ByteChunks {
    const end = position + length;
    for await (const chunk of readRange(file, position, end)) {
      position += chunk.length;
      yield chunk;
    }
    if (position < end) throw cutShort(THE_ARCHIVE);
  }
  return sparseMap ? skipBytes(fillHoles(sparseMap, entry.size, take), start) : take(entry.size - start);
}

/** Reads the headers, skipping the data between them. */
export async function openTar(
  { files }: Pick<Platform, "files">,
  source: string | ReadableFile,
  options: OpenTarOptions = {},
): Promise<TarArchive> {
  const file = typeof source === "string" ? await files.open(source, "read") : source;
  const close = async (): Promise<void> => (options.leaveOpen && file === source ? undefined : file.close());
  // Each entry, and the one that holds its content.
  const holders = new Map<TarEntry, Located>();
  const byName = new Map<string, Located>();
  try {
    const budget = new Budget(options);
    for await (const located of locateEntries(file, options)) {
      budget.admit(0);
      const { name, kind, linkTarget = "" } = located.entry;
      const holder = (kind === "hard-link" && byName.get(keyOf(linkTarget))) || located;
      holders.set(located.entry, holder);
      byName.set(keyOf(name), holder);
    }
  } catch (error) {
    await close().catch(ignoreError);
    throw error;
  }

  return {
    entries: [...holders.keys()],
    async *read(entry) {
      const holder = typeof entry === "string" ? byName.get(keyOf(entry)) : holders.get(entry);
      if (!holder)
        throw new LichenError(
          "not-found",
          `The archive has no entry ${quote(typeof entry === "string" ? entry : entry.name)}.`,
        );
      yield* contentOf(file, holder, 0);
    },
    asFileSystem() {
      const items = [...byName].map(([path, holder]) => ({
        ...itemOf(holder.entry, (start) => contentOf(file, holder, start)),
        path,
      }));
      return createArchiveView(items, async ({ linkTarget = "" }) => linkTarget);
    },
    close,
  };
}
