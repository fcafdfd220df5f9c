// An open archive's entries, and saving changes to them.
import { LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import type { ReadableFile } from "../../files/read-only.ts";
import { Job } from "../../files/transfer/job.ts";
import type { JobOptions } from "../../files/transfer/types.ts";
import { type ArchivePlatform, splitEntryName } from "../extract.ts";
import { type Directory, type DirectoryOptions, readDirectory } from "./directory.ts";
import type { Zip64Mode } from "./encode-header.ts";
import { Keyring, type ZipPasswordOptions } from "./keyring.ts";
import { EntryReader } from "./entry-reader.ts";
import { EntryWriter, type NewZipEntry } from "./entry-writer.ts";
import type { ZipEntry, ZipRecord } from "./entry.ts";
import { FileInPlace, savedLength } from "./in-place.ts";
import { type Medium, ReplacedFile } from "./medium.ts";
import { Output } from "./output.ts";
import type { Content } from "../../base/streams.ts";

export interface ZipStoreOptions extends DirectoryOptions, ZipPasswordOptions {
  readonly zip64?: Zip64Mode;
}

export type CopyingOptions = Pick<JobOptions, "onProgress" | "signal">;

/** Gives the record and the stored bytes that an entry is to have in a copy of the archive. */
export type Recode = (record: ZipRecord) => Promise<[ZipRecord, AsyncIterable<Uint8Array>]>;

const keyOf = (name: string): string => splitEntryName(name.replaceAll("\\", "/")).join("/");

export class ZipStore {
  readonly reader: EntryReader;
  /** In the directory's order. Each slot keeps its place when its record is replaced. */
  private slots = new Set<{ record: ZipRecord }>();
  /** An archive may have a name twice. The last counts. */
  private readonly byName = new Map<string, { record: ZipRecord }[]>();
  private list: ZipRecord[] | undefined;
  private directory: Omit<Directory, "records"> = { rawComment: "", start: 0, prefix: 0 };
  private readonly platform: ArchivePlatform;
  private readonly medium: Medium;
  private readonly options: ZipStoreOptions;
  private writer: EntryWriter | undefined;
  /** Their local headers no longer agree with them. */
  private readonly renamed = new Set<ZipRecord>();
  private hasGaps = false;
  isChanged = false;

  constructor(platform: ArchivePlatform, medium: Medium, options: ZipStoreOptions) {
    this.platform = platform;
    this.medium = medium;
    this.options = options;
    this.reader = new EntryReader(platform, () => this.file(), new Keyring(options), options.encoding);
  }

  get records(): readonly ZipRecord[] {
    return (this.list ??= Array.from(this.slots, ({ record }) => record));
  }

  get rawComment(): string {
    return this.directory.rawComment;
  }

  set rawComment(rawComment: string) {
    this.directory = { ...this.directory, rawComment };
    this.isChanged = true;
  }

  /** Where the saved entries end. */
  get dataEnd(): number {
    return this.directory.start;
  }

  async file(): Promise<ReadableFile> {
    await this.writer?.drain();
    await this.writer?.output.flush();
    return this.medium.file!;
  }

  /** Forgets every change that is not saved. */
  async load(): Promise<void> {
    const { file } = this.medium;
    const length = file ? await savedLength(file) : 0;
    const { records, ...directory } =
      length > 0
        ? await readDirectory(this.platform, file!, length, this.options)
        : { records: [], rawComment: "", start: 0, prefix: 0 };
    this.reset(records, directory);
  }

  find(name: string): ZipRecord | undefined {
    const slots = this.byName.get(keyOf(name));
    return slots?.[slots.length - 1]?.record;
  }

  get(entry: ZipEntry | string): ZipRecord {
    const name = typeof entry === "string" ? entry : entry.name;
    const record = this.slotOf(entry)?.record ?? this.find(name);
    if (!record) throw new LichenError("not-found", `The archive has no entry ${quote(name)}.`);
    return record;
  }

  /** It takes the place of any that have its name. */
  async add(entry: NewZipEntry, content?: Content): Promise<void> {
    const writer = await this.appender();
    const record = await writer.add(entry, content).catch((error: unknown) => {
      this.hasGaps = true;
      throw error;
    });
    for (const old of this.byName.get(record.name) ?? []) this.remove(old.record);
    this.insert({ record });
  }

  remove(record: ZipRecord): void {
    this.slots.delete(this.unlink(record));
    this.hasGaps = true;
  }

  async replace(old: ZipRecord, change: (record: ZipRecord) => ZipRecord): Promise<void> {
    await this.writer?.drain();
    const record = change(old);
    const isSame = (["rawName", "flags", "modified"] as const).every((field) => record[field] === old[field]);
    if (this.renamed.has(old) || !isSame) this.renamed.add(record);
    this.insert(Object.assign(this.unlink(old), { record }));
  }

  async save(): Promise<void> {
    if (!this.isChanged) return;
    // Where there is a copy to make anyway, it is made without gaps, so that what was removed is really gone.
    if (this.medium instanceof ReplacedFile && (this.hasGaps || this.renamed.size > 0)) return this.rewrite({});
    const writer = await this.appender();
    for (const record of this.renamed) await writer.addRaw(record, this.reader.raw({ ...record }));
    await this.commit(writer, this.records);
  }

  /** Saves the archive with nothing in it but its entries. */
  async rewrite(options: CopyingOptions, recode?: Recode): Promise<void> {
    const { medium } = this;
    const { prefix } = this.directory;
    const job = new Job(this.platform.clock, options);
    const countOnePass = (): void =>
      this.records.forEach(({ name, compressedSize }) => job.found({ path: name, kind: "file", size: compressedSize }));
    countOnePass();
    if (medium instanceof FileInPlace) {
      // The copy at the front must not reach the entries that it is made from, so they first move far enough back.
      countOnePass();
      await this.save();
      for (let first = true, fits = false; !fits; first = false) {
        if (!first) countOnePass();
        const output = await medium.append();
        const start = output.position;
        await this.copy(job, output, first ? recode : undefined);
        fits = prefix + (output.position - start) <= start;
      }
      await this.copy(job, new Output(medium.file, prefix));
    } else if (medium instanceof ReplacedFile) {
      await this.file();
      await this.copy(job, await medium.startCopy(prefix), recode);
    }
    job.report("done");
  }

  async discard(): Promise<void> {
    this.writer = undefined;
    await this.medium.abandon();
    await this.load();
  }

  private async appender(): Promise<EntryWriter> {
    return (this.writer ??= new EntryWriter(
      this.platform,
      await this.medium.append(this.directory.start),
      this.options.zip64,
    ));
  }

  private async copy(job: Job, output: Output, recode?: Recode): Promise<void> {
    const writer = new EntryWriter(this.platform, output, this.options.zip64);
    const copies: ZipRecord[] = [];
    for (const record of this.records) {
      const [copy, stored] = recode ? await recode(record) : [{ ...record }, this.reader.raw(record)];
      await job.pace();
      job.beginFile({ path: record.name, size: record.compressedSize });
      await writer.addRaw(copy, job.watch(stored));
      job.endFile();
      copies.push(copy);
    }
    await this.commit(writer, copies);
  }

  private async commit(writer: EntryWriter, records: readonly ZipRecord[]): Promise<void> {
    await writer.drain();
    const start = writer.output.position;
    await writer.writeDirectory(records, this.rawComment);
    await this.medium.commit(writer.output.position);
    this.reset(records, { ...this.directory, start });
  }

  private reset(records: readonly ZipRecord[], directory: ZipStore["directory"]): void {
    [this.slots, this.directory, this.writer, this.list] = [new Set(), directory, undefined, undefined];
    this.byName.clear();
    this.renamed.clear();
    for (const record of records) this.insert({ record });
    this.hasGaps = this.isChanged = false;
  }

  private slotOf(entry: ZipEntry | string): { record: ZipRecord } | undefined {
    return typeof entry === "string"
      ? undefined
      : this.byName.get(keyOf(entry.name))?.find(({ record }) => record === entry);
  }

  private insert(slot: { record: ZipRecord }): void {
    const key = keyOf(slot.record.name);
    const namesakes = this.byName.get(key);
    if (namesakes) namesakes.push(slot);
    else this.byName.set(key, [slot]);
    this.slots.add(slot);
    [this.list, this.isChanged] = [undefined, true];
  }

  private unlink(record: ZipRecord): { record: ZipRecord } {
    const [key, slot] = [keyOf(record.name), this.slotOf(record)!];
    this.byName.set(
      key,
      this.byName.get(key)!.filter((other) => other !== slot),
    );
    this.renamed.delete(record);
    [this.list, this.isChanged] = [undefined, true];
    return slot;
  }
}
