import type { CancelSignal } from "../../base/cancel.ts";
import { ignoreError, LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { closedError, type Content } from "../../base/streams.ts";
import { encodeLatin1, quote } from "../../base/text.ts";
import { createMutex } from "../../base/wait.ts";
import { Job } from "../../files/transfer/job.ts";
import type { Location } from "../../files/transfer/transfer.ts";
import type { TransferResult } from "../../files/transfer/types.ts";
import type { FileSystem } from "../../hal/file-system.ts";
import { type ArchivePlatform, type EntrySelection, EntrySelector } from "../extract.ts";
import type { ArchiveSources } from "../sources.ts";
import { createArchiveView } from "../view.ts";
import { checkArchive, type ZipCheck } from "./check.ts";
import { encodeArchiveComment, normalName, storedName, withEncryption, withText, withTime } from "./encode-header.ts";
import { encrypt, encryptionOverhead, type Key } from "./encryption.ts";
import { chosenEncryption, type EncryptionOptions, type NewZipEntry } from "./entry-writer.ts";
import type { RawZipEntry, ZipEntry, ZipRecord } from "./entry.ts";
import { THE_ARCHIVE } from "./format.ts";
import { FileInPlace } from "./in-place.ts";
import { checkZipOptions } from "./keyring.ts";
import type { Medium } from "./medium.ts";
import { decodeText } from "./parse-header.ts";
import type { CopyingOptions, ZipStoreOptions, ZipStore } from "./store.ts";
import { addFiles, type ZipAddOptions, extractEntries, type ZipExtractOptions } from "./transfers.ts";
import type { TakeTurn } from "./turns.ts";
import { withDefaults } from "./writer.ts";

export interface ArchiveOptions extends ZipStoreOptions {
  /** `read`, the default, and `update` need the archive to exist. `create` starts an empty one in its place. */
  readonly mode?: "read" | "update" | "create" | "update-or-create";
  /** `immediate`, the default: each change is saved whole or not at all. `delayed`: changes wait for `save` or `close`. */
  readonly saving?: "immediate" | "delayed";
}

export interface ZipArchive {
  readonly entries: readonly ZipEntry[];
  readonly comment: string;
  find(name: string): ZipEntry | undefined;
  /** The entries that names or masks select, as `extract` would. It is empty if nothing matches. */
  list(select: string | readonly string[], options?: Omit<EntrySelection, "select">): ZipEntry[];
  /** The content is checked at its end, so trust it only once the loop is over. Finish reading before a change. */
  read(entry: ZipEntry | string): AsyncIterable<Uint8Array>;
  /** For `ZipWriter.addRaw`. */
  readRaw(entry: ZipEntry | string): RawZipEntry;
  extract(to: Location, options?: ZipExtractOptions): Promise<TransferResult>;
  /** The entries as they are now, as a read-only file system. */
  asFileSystem(): FileSystem;
  /** Checks the structure, and unless `data` is false, every entry's content. Delayed changes are saved first. */
  check(options?: CopyingOptions & { readonly data?: boolean }): Promise<ZipCheck>;

  add(sources: ArchiveSources, options?: ZipAddOptions): Promise<TransferResult>;
  /** It takes the place of an entry with the same name. */
  addEntry(entry: NewZipEntry, content?: Content): Promise<void>;
  /** Takes names or masks, and resolves to how many entries went. A folder goes with all that it holds. */
  remove(select: string | readonly string[], options?: Omit<EntrySelection, "select">): Promise<number>;
  /** Renames an entry, or moves it to another folder. A folder takes all that it holds along. */
  rename(from: string, to: string): Promise<void>;
  /** The archive's own, or an entry's. */
  setComment(comment: string, entry?: ZipEntry | string): Promise<void>;
  setModified(entry: ZipEntry | string, modified: Date): Promise<void>;
  /** Encrypts entries anew, or without a password decrypts them, and saves. Nothing is compressed again. */
  setEncryption(options: EncryptionOptions & EntrySelection & CopyingOptions): Promise<void>;
  /** Saves the archive without the gaps that changes in place leave. */
  shrink(options?: CopyingOptions): Promise<void>;
  save(): Promise<void>;
  /** Forgets the changes that are not saved. */
  discard(): Promise<void>;
  /** Saves first. */
  close(): Promise<void>;
}

function selected(store: ZipStore, selection: EntrySelection): ZipRecord[] {
  const selector = new EntrySelector(selection);
  const records = store.records.filter(({ name, kind }) => selector.pathFor(name, kind === "folder") !== undefined);
  selector.checkAllFound();
  return records;
}

async function rename(store: ZipStore, from: string, to: string): Promise<void> {
  const within = (folder: string): ZipRecord[] =>
    store.records.filter(({ name }) => `${name}/`.startsWith(`${folder}/`));
  const moving = within(from);
  if (moving.length === 0) throw new LichenError("not-found", `The archive has no entry ${quote(from)}.`);
  if (within(to).length > 0) throw new LichenError("already-exists", `The archive has ${quote(to)} already.`);
  const renamed = (record: ZipRecord): ZipRecord => withText(record, to + record.name.slice(from.length));
  // A name that is too long must fail before any has changed.
  moving.forEach(renamed);
  for (const record of moving) await store.replace(record, renamed);
}

function setEncryption(
  platform: ArchivePlatform,
  store: ZipStore,
  options: Parameters<ZipArchive["setEncryption"]>[0],
): Promise<void> {
  checkZipOptions("setEncryption", options);
  const { reader } = store;
  const chosen = chosenEncryption(options);
  const names = new Set(selected(store, options).map(({ name }) => name));
  return store.rewrite(options, async (record) => {
    const encryption = record.kind === "file" ? chosen : undefined;
    if (!names.has(record.name) || !(record.encryption ?? encryption)) return [{ ...record }, reader.raw(record)];
    // Reading it through proves the old password, and gives the CRC that AE-2 leaves out.
    const crc32 = record.encryption ? await reader.crcOf(reader.content(record)) : record.crc32;
    const copy = { ...withEncryption(record, encryption), crc32 };
    copy.compressedSize += encryptionOverhead(copy) - encryptionOverhead(record);
    return [copy, encryption ? encrypt(platform, copy, options, reader.compressed(record)) : reader.compressed(record)];
  });
}

export interface OpenStore {
  readonly store: ZipStore;
  readonly medium: Medium;
}

/** How an archive's file is shared with other programs. */
interface Sharing {
  readonly path: string | undefined;
  readonly takeTurn: TakeTurn;
  readonly reopen: (mode: ArchiveOptions["mode"]) => Promise<OpenStore>;
}

export function createArchive(
  platform: ArchivePlatform,
  { store, medium }: OpenStore,
  options: ArchiveOptions,
  { path, takeTurn, reopen }: Sharing,
): ZipArchive {
  const { mode = "read", saving = "immediate", password, allow } = options;
  const inTurn = createMutex();
  let closed = false;
  let [hasDelayedChanges, hasSaved] = [false, false];

  async function catchUp(): Promise<void> {
    const wasClosed = closed;
    closed = true;
    if (medium instanceof FileInPlace) medium.disown();
    await medium.close();
    ({ store, medium } = await reopen(mode === "create" && !hasSaved ? "create" : "update-or-create"));
    closed = wasClosed;
    if (!hasDelayedChanges) return;
    hasDelayedChanges = false;
    const message = "Another program has changed the archive, so the changes that were not saved are dropped.";
    throw new LichenError("cancelled", message);
  }
  const exclusively = <T>(work: () => Promise<T>, signal?: CancelSignal): Promise<T> =>
    takeTurn((isStale) => (isStale ? catchUp().then(work) : work()), signal);
  const save = async (): Promise<void> => {
    await store.save();
    [hasDelayedChanges, hasSaved] = [false, true];
  };
  const discard = async (): Promise<void> => {
    hasDelayedChanges = false;
    await store.discard();
  };

  const whileOpen = <T>(work: () => Promise<T>): Promise<T> =>
    inTurn(() => (closed ? Promise.reject(closedError(THE_ARCHIVE)) : work()));
  const orDiscard = <T>(result: Promise<T>): Promise<T> =>
    result.catch(async (error: unknown) => {
      await discard().catch(() => (closed = true));
      throw error;
    });
  const change = <T>(
    work: () => Promise<T> | T,
    savesNow = saving === "immediate",
    signal?: CancelSignal,
  ): Promise<T> =>
    whileOpen(async () => {
      if (mode === "read") throw new LichenError("read-only", `${THE_ARCHIVE} is open only for reading.`);
      const workAndSave = async (): Promise<T> => {
        const result = await work();
        await save();
        return result;
      };
      const workOnly = async (): Promise<T> => {
        hasDelayedChanges = true;
        const result = await work();
        // In place, what is still buffered would later look like another program's change.
        if (medium instanceof FileInPlace) await store.file();
        return result;
      };
      return exclusively(savesNow ? () => orDiscard(workAndSave()) : workOnly, signal);
    });
  /** The password that opens the archive also protects what is added. A callback cannot, and must not pass for none. */
  const keyFor = (own: EncryptionOptions): Key => {
    if (own.encryption === "none") return {};
    if (own.password !== undefined || typeof password !== "function")
      return { password: own.password ?? (password as Key["password"]), allow: own.allow ?? allow };
    throw new LichenError(
      "invalid-argument",
      "The archive was opened with a password callback, so each addition needs its own password.",
    );
  };

  return {
    get entries() {
      return store.records;
    },
    get comment() {
      return decodeText(encodeLatin1(store.rawComment), options.encoding);
    },
    find: (name) => store.find(name),
    list(select, how) {
      const selector = new EntrySelector({ ...how, select: [select].flat() });
      return store.records.filter(({ name, kind }) => selector.pathFor(name, kind === "folder") !== undefined);
    },
    read: (entry) => store.reader.content(store.get(entry)),
    readRaw: (entry) => ({ entry: store.get(entry), content: store.reader.raw(store.get(entry)) }),
    extract: (to, how = {}) =>
      (how.move ? change : whileOpen)(() => {
        refuseStrayOptions("extract", how, { takes: "maxBytes maxEntries maxExpansion" });
        return extractEntries(platform, store, to, how);
      }),
    asFileSystem: () =>
      createArchiveView(
        store.records.map((record) => store.reader.itemOf(record)),
        (item) => store.reader.linkTarget(store.get(item.path)),
      ),
    check: (how = {}) =>
      whileOpen(async () => {
        if (store.isChanged) await exclusively(() => orDiscard(save()));
        return checkArchive(new Job(platform.clock, how), store, how.data ?? true);
      }),

    add: (sources, how = {}) =>
      change(
        () => addFiles(platform, store, sources, { ...how, ...keyFor(how) }, path),
        how.move || undefined,
        how.signal,
      ),
    addEntry: (entry, content) =>
      change(() => {
        checkZipOptions("addEntry", entry);
        return store.add(withDefaults(entry, keyFor(entry)), content);
      }),
    remove: (select, how) =>
      change(() => {
        if (select.length === 0) return 0;
        const records = selected(store, { ...how, select: [select].flat().map(normalName) });
        for (const record of records) store.remove(record);
        return records.length;
      }),
    rename: (from, to) => change(() => rename(store, normalName(from), storedName(to))),
    setComment: (comment, entry) =>
      change(async () => {
        if (entry === undefined) store.rawComment = encodeArchiveComment(comment);
        else await store.replace(store.get(entry), (record) => withText(record, record.name, comment));
      }),
    setModified: (entry, modified) =>
      change(() => store.replace(store.get(entry), (record) => withTime(record, modified))),
    setEncryption: (how) => change(() => setEncryption(platform, store, { ...how, allow: how.allow ?? allow }), true),
    shrink: (how = {}) => change(() => store.rewrite(how), true),
    save: () => change(ignoreError, true),
    discard: () => whileOpen(() => ((hasDelayedChanges = false), exclusively(discard))),
    close: () =>
      inTurn(async () => {
        const wasOpen = !closed;
        closed = true;
        try {
          if (wasOpen && store.isChanged) await exclusively(save);
        } finally {
          await medium.close();
        }
      }),
  };
}
