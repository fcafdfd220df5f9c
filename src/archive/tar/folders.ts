// From folders to an archive and back, in one call.
import { LichenError } from "../../base/errors.ts";
import { Pipe } from "../../base/pipe.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { type Content, readAll, type Sink, sourceOf, writeAll } from "../../base/streams.ts";
import { streamFile } from "../../files/operations.ts";
import { recoverReplaced, replaceFile } from "../../files/replace.ts";
import { runTransfer } from "../../files/transfer/engine.ts";
import { Job, refusal } from "../../files/transfer/job.ts";
import type { Location } from "../../files/transfer/transfer.ts";
import type { Destination, Item, TransferResult } from "../../files/transfer/types.ts";
import { bzip2 } from "../../compression/bzip2.ts";
import { gzip } from "../../compression/gzip.ts";
import { type ArchivePlatform, Budget, EntrySelector, extractItems, type ExtractOptions } from "../extract.ts";
import { scanSources, type SourceOptions, type ArchiveSources } from "../sources.ts";
import { itemOf, type TarEntry } from "./entry.ts";
import { RECORD_SIZE } from "./header.ts";
import type { TarReadOptions } from "./parser.ts";
import { compressionOf, readTarFrom, THE_ARCHIVE } from "./reader.ts";
import { createTarWriter, type TarWriter, type TarWriterOptions } from "./writer.ts";

export interface CreateTarOptions extends SourceOptions, TarWriterOptions {
  /** By default a path that ends in .gz, .tgz, .bz2, .tbz or .tbz2 decides, and otherwise there is none. */
  readonly compression?: "none" | "gzip" | "bzip2";
  readonly level?: number;
  /** The default is 0, without names. */
  readonly owner?: Partial<Pick<TarEntry, "uid" | "gid" | "user" | "group">>;
  /** One time for every entry, so that the archive depends on the content alone. */
  readonly modified?: Date;
}

export interface ExtractTarOptions extends ExtractOptions, TarReadOptions {}

function destinationOf(writer: TarWriter, options: CreateTarOptions): Destination {
  const written = new Map<string, Item>();
  return {
    needsSize: true,
    look: async (path) => written.get(path),
    async put({ item, path, content }) {
      const { kind, size, mode, linkTarget } = item;
      if (kind === "other") throw refusal("unsupported", path, "it is a device, a pipe or a socket");
      if (kind === "folder" && written.has(path)) return;
      const entry = {
        name: path,
        kind,
        size,
        mode,
        linkTarget,
        modified: options.modified ?? item.modified,
        ...options.owner,
      };
      const source = sourceOf(kind === "file" ? content : []);
      try {
        // A file that cannot be opened can still be skipped, as long as its header is not written.
        const reader = new StreamReader(source, "The file");
        await reader.peek(1);
        await writer.add(entry, readAll(reader));
      } finally {
        await source.close();
      }
      written.set(path, item);
    },
    finish: () => writer.finish(),
  };
}

function compressionFor(archive: string | Sink): CreateTarOptions["compression"] {
  const path = typeof archive === "string" ? archive : "";
  return /\.t?gz$/i.test(path) ? "gzip" : /\.(?:bz2|tbz2?)$/i.test(path) ? "bzip2" : "none";
}

/** Makes an archive of files and folders. A path is replaced only once the new archive is whole; a sink stays open. */
export async function createTar(
  platform: ArchivePlatform,
  archive: string | Sink,
  sources: ArchiveSources,
  options: CreateTarOptions = {},
): Promise<TransferResult> {
  const { compression = compressionFor(archive), level } = options;
  if (!["none", "gzip", "bzip2"].includes(compression!))
    throw new LichenError("invalid-argument", "The compression must be none, gzip or bzip2.");
  const pipe = new Pipe();
  const destination = destinationOf(createTarWriter(pipe, options), options);
  const job = new Job(platform.clock, options);
  const items = await scanSources(job, platform, sources, options, typeof archive === "string" ? archive : undefined);

  const writing = runTransfer(job, items, destination, { ...options, move: false }).then(
    () => pipe.end(),
    (error: Error) => pipe.destroy(error),
  );
  const plain = readAll(pipe);
  const content =
    compression === "gzip"
      ? gzip(platform, plain, { level })
      : compression === "bzip2"
        ? bzip2(plain, { level })
        : plain;
  try {
    await (typeof archive === "string" ? replaceFile(platform, archive, content) : writeAll(archive, content));
  } finally {
    pipe.destroy(new LichenError("cancelled", "The archive could not be written."));
    await writing;
  }
  return job.result;
}

/** Extracts a file or a stream into the folder `to`. gzip and bzip2 are recognised by content. */
export async function extractTar(
  platform: ArchivePlatform,
  archive: string | Content,
  to: Location,
  options: ExtractTarOptions = {},
): Promise<TransferResult> {
  const budget = new Budget(options);
  const selector = new EntrySelector(options);
  const job = new Job(platform.clock, options);
  if (typeof archive === "string") await recoverReplaced(platform.files, archive);
  const source = sourceOf(typeof archive === "string" ? streamFile(platform.files, archive) : archive);
  const read = async (): Promise<Uint8Array | null> => {
    await job.pace();
    const chunk = await source.read();
    budget.archiveBytes += chunk?.length ?? 0;
    return chunk;
  };
  const input = new StreamReader({ read }, THE_ARCHIVE);

  async function* items(): AsyncGenerator<Item, void> {
    for await (const { entry, content } of readTarFrom(platform, input, options)) {
      const path = selector.pathFor(entry.name, entry.kind === "folder");
      budget.admit(path === undefined ? 0 : entry.size);
      if (path === undefined) continue;
      const linkTarget = entry.kind === "hard-link" ? (selector.relative(entry.linkTarget!) ?? "") : entry.linkTarget;
      yield { ...itemOf(entry, () => content), path, linkTarget, once: true };
    }
    selector.checkAllFound();
  }
  try {
    const holdBack = compressionOf(await input.peek(RECORD_SIZE)) !== undefined;
    return await extractItems(platform, { job, budget, items: items(), holdBack }, to, options);
  } finally {
    await source.close();
  }
}
