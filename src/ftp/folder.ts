// Listing a folder, and learning about one name. Each runs in a turn that its caller has taken.

import { isLichenError, LichenError } from "../base/errors.ts";
import { requireMemory } from "../base/memory.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { readAll, type Source, sourceOf } from "../base/streams.ts";
import { decodeLatin1, quote } from "../base/text.ts";
import { ignoreStorageTrouble, storageError } from "../files/errors.ts";
import { entryIfUnnameable } from "../files/operations.ts";
import { baseName, parentPath } from "../files/paths.ts";
import type { FileInfo, FolderEntry } from "../hal/file-system.ts";
import type { DataTransfer } from "./data-transfer.ts";
import { parseFacts, parseListLine, parseSize, parseTimeValue } from "./listing.ts";
import { PATHS, storageRefusal } from "./refusals.ts";
import { isSuccess, isUnknown, type Reply, textOf } from "./replies.ts";
import type { Holder, Session } from "./session.ts";

const MAX_LINE_BYTES = 8192;
const MAX_NAMES = 1_000_000;
/** What an entry takes of the memory while it waits to be read. */
const ENTRY_BYTES = 512;

class Listing implements Holder {
  readonly transfer: DataTransfer;
  private readonly session: Session;
  private readonly lines: StreamReader;
  private readonly isMachineListing: boolean;
  /** What was read ahead to make way, last first. */
  private rest?: FolderEntry[];
  private failure?: Error;
  private count = 0;

  constructor(session: Session, transfer: DataTransfer, isMachineListing: boolean) {
    this.session = session;
    this.transfer = transfer;
    this.isMachineListing = isMachineListing;
    // The last line may lack its end.
    this.lines = new StreamReader(sourceOf(withLastLineEnd(transfer)), "The FTP server's listing");
  }

  /** Whether it had any line, "." and ".." included. */
  get hadLines(): boolean {
    return this.count > 0;
  }

  async next(): Promise<FolderEntry | undefined> {
    if (this.failure) throw this.failure;
    if (this.rest) return this.rest.pop();
    try {
      return (await this.readEntry()) ?? void (await this.stop());
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async makeWay(): Promise<void> {
    const rest: FolderEntry[] = [];
    try {
      for (let entry; (entry = await this.next());)
        requireMemory(
          this.session.control.platform,
          rest.push(entry) * ENTRY_BYTES,
          "The listing",
          "Read it to its end first.",
        );
    } catch (error) {
      this.failure = error as Error;
      await this.stop();
    }
    this.rest = rest.reverse();
  }

  async stop(): Promise<void> {
    this.rest = [];
    if (this.session.holder === this) this.session.holder = undefined;
    await this.transfer.abort();
  }

  private async readEntry(): Promise<FolderEntry | undefined> {
    const { control } = this.session;
    for (let bytes; (bytes = await this.lines.readLine(MAX_LINE_BYTES));) {
      const line = decodeLatin1(bytes);
      if (line !== "" && ++this.count > MAX_NAMES)
        throw new LichenError("limit-exceeded", `The server lists more than ${MAX_NAMES} names.`);
      if (/^(?:total \S+)?\s*$/i.test(line)) continue;
      const entry = this.isMachineListing ? parseFacts(line) : parseListLine(line, control.platform.clock.now());
      // Passing over it would lose a file without a word.
      if (!entry)
        throw new LichenError(
          "unsupported",
          `The FTP server lists ${quote(control.decode(line))}, in a form that is not known.`,
        );
      if (entry.name === "." || entry.name === "..") continue;
      const name = control.decode(entry.name);
      return entryIfUnnameable(name) ?? { ...entry, name };
    }
    return undefined;
  }
}

async function* withLastLineEnd(source: Source): AsyncGenerator<Uint8Array, void> {
  yield* readAll(source);
  yield Uint8Array.of(0x0a);
}

/** The listing that `command` gives, with its first entry. Undefined if it is refused or has no lines, and `mayFail`. */
async function tryListing(
  session: Session,
  path: string,
  command: string,
  mayFail: boolean,
): Promise<[Listing, FolderEntry | undefined] | undefined> {
  let isEmptyByRefusal = false;
  const refused = (reply: Reply): LichenError => {
    isEmptyByRefusal = /no (?:files|members|data sets) found/i.test(textOf(reply));
    return storageRefusal(session.control, "list", path, reply);
  };
  try {
    const listing = new Listing(session, await session.start({ command, refused }), command === "MLSD");
    session.holder = listing;
    const first = await listing.next();
    return listing.hadLines || !mayFail ? [listing, first] : undefined;
  } catch (error) {
    const isRefusal = isLichenError(error) && typeof error.details.status === "number" && error.details.status >= 450;
    if (isRefusal && (mayFail || isEmptyByRefusal)) return undefined;
    throw error;
  }
}

/** It enters the folder first, since servers take LIST's argument for a mask, or for options. */
async function openListing(session: Session, path: string): Promise<[Listing, FolderEntry | undefined] | undefined> {
  if (!(await session.enter(path))) {
    const kind = (await probeSize(session, path)) ? "not-a-folder" : "not-found";
    throw storageError(kind, "list", path);
  }
  // Hidden files need -a, which not every server knows.
  const best = await tryListing(session, path, session.control.has("MLST") ? "MLSD" : "LIST -a", true);
  return best ?? tryListing(session, path, "LIST", false);
}

/** Unlike the rest, it takes a turn for each entry. */
export async function* listFolder(session: Session, path: string): AsyncGenerator<FolderEntry, void> {
  const [listing, first] = (await session.inTurn(() => openListing(session, path))) ?? [];
  if (!listing) return;
  try {
    for (
      let entry = first;
      entry;
      entry = await session.inTurn(
        () => listing.next(),
        () => listing,
      )
    )
      yield entry;
  } finally {
    if (session.holder === listing)
      await session.inTurn(
        () => listing.stop(),
        () => listing,
      );
  }
}

export async function hasEntries(session: Session, path: string): Promise<boolean> {
  const [listing, first] = (await openListing(session, path)) ?? [];
  await listing?.stop();
  return first !== undefined;
}

async function findInParent(session: Session, path: string): Promise<FileInfo | undefined> {
  const [listing, first] = (await openListing(session, parentPath(PATHS, path)).catch(unlessMissing)) ?? [];
  let entry = first;
  while (entry && entry.name !== baseName(PATHS, path)) entry = await listing?.next();
  await listing?.stop();
  return entry;
}

function unlessMissing(error: unknown): undefined {
  if (isLichenError(error, "not-found", "not-a-folder")) return undefined;
  throw error;
}

/** RFC 3659 §4. Unlike the size among MLST's facts (§7.5.7), it is exact. */
export async function exactSize(session: Session, path: string): Promise<number | undefined> {
  const reply = await session.ask("SIZE", path);
  return reply.code === 213 ? parseSize(textOf(reply)) : undefined;
}

const probeSize = async (session: Session, path: string): Promise<boolean> =>
  isSuccess(await session.ask("SIZE", path));

/** RFC 3659 §3, §4. Only files have a size. A server from before them can only list. */
async function probe(session: Session, path: string): Promise<FileInfo | undefined> {
  const sizeReply = await session.ask("SIZE", path);
  const size = isSuccess(sizeReply) ? parseSize(textOf(sizeReply)) : undefined;
  const timeReply = size === undefined ? undefined : await session.ask("MDTM", path);
  const modified = timeReply?.code === 213 ? parseTimeValue(textOf(timeReply)) : undefined;
  if (size !== undefined && modified) return { kind: "file", size, modified };
  if (await session.enter(path)) return { kind: "folder", size: 0, modified: new Date(0) };
  if (size === undefined) return isUnknown(sizeReply) ? findInParent(session, path) : undefined;
  return {
    kind: "file",
    size,
    modified: (await findInParent(session, path).catch(ignoreStorageTrouble))?.modified ?? new Date(0),
  };
}

/** Only MLST can tell a link from what it leads to. */
export async function statPath(session: Session, path: string, followLinks = true): Promise<FileInfo | undefined> {
  if (!session.control.has("MLST")) return probe(session, path);
  const reply = await session.ask("MLST", path);
  if (reply.code === 550) return undefined;
  const entry = isSuccess(reply) ? parseFacts((reply.lines[1] ?? "").replace(/^(?: |250-)/, "")) : undefined;
  if (!entry || (entry.kind === "link" && followLinks)) return probe(session, path);
  const { kind, size, modified, mode } = entry;
  return { kind, size, modified, mode };
}
