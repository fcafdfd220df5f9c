// The files of an outbox: numbered, only ever appended to, and removed whole once their messages are delivered.

import { ignoreError, LichenError } from "../base/errors.ts";
import { closedError } from "../base/streams.ts";
import { quote } from "../base/text.ts";
import { createMutex } from "../base/wait.ts";
import type { FileLock } from "../files/lock.ts";
import { removeIfPresent, withFile } from "../files/operations.ts";
import { joinPath } from "../files/paths.ts";
import type { FileSystem } from "../hal/file-system.ts";
import { type Outgoing, sizeOf } from "./messages.ts";
import { MESSAGE_IDS } from "./packets.ts";
import { type Checksum, encodeRecord, MESSAGE_BYTES, readRecords, RECORD_BYTES } from "./records.ts";

export interface JournalPlace {
  readonly files: FileSystem;
  readonly folder: string;
  readonly maxBytes: number;
  readonly lock: FileLock;
  readonly checksum: Checksum;
}

export interface Segment {
  readonly index: number;
  size: number;
  /** The number after its last message. Until the file has been read, it may be too high. */
  end: number;
}

export interface Stored {
  readonly number: number;
  readonly message: Outgoing;
  /** An earlier run may have sent it. */
  readonly isOld: boolean;
}

/** Messages that will share a record, and so a sync. */
interface Batch {
  readonly messages: Outgoing[];
  readonly written: Promise<void>;
  size: number;
}

export const SEGMENT_NAME = /^(\d+)\.log$/;
const MAX_SEGMENT_BYTES = 32_768;
/** Progress is stored with the next message, or else after this many. A power cut repeats no more at QoS 1. */
const MAX_UNSAVED = 256;

export class Journal {
  delivered = 0;
  released = 0;
  nextNumber = 0;
  nextUnread = 0;
  private readonly place: JournalPlace;
  private readonly segments: Segment[];
  private readonly segmentBytes: number;
  private readonly inOrder = createMutex();
  private firstNew = 0;
  private savedDelivered = 0;
  private reading = { index: 0, position: 0 };
  private batch?: Batch;
  private unwrittenBytes = 0;
  private isClosed = false;

  constructor(place: JournalPlace, segments: Segment[]) {
    this.place = place;
    this.segments = segments.sort((a, b) => a.index - b.index);
    this.segmentBytes = Math.min(MAX_SEGMENT_BYTES, place.maxBytes / 4);
  }

  get hasUnread(): boolean {
    return this.nextUnread < this.nextNumber;
  }

  /** Whether there are messages to read, now or once they are written. */
  get hasMore(): boolean {
    return this.hasUnread || this.unwrittenBytes > 0;
  }

  /** Finds the newest intact record. What follows it is a torn write, which the next one overwrites. */
  async recover(): Promise<void> {
    const { files, folder, checksum } = this.place;
    // The broker may remember the packet identifiers of an outbox that has been removed.
    this.nextNumber = this.delivered = Math.floor(Math.random() * MESSAGE_IDS);
    for (let segment; (segment = this.segments[this.segments.length - 1]); this.segments.pop()) {
      const bytes = await this.bytesOf(segment, 0);
      segment.size = 0;
      for (const { first, messages, delivered, released, end } of readRecords(bytes, 0, checksum)) {
        [this.delivered, this.released, segment.size] = [delivered, released, end];
        this.nextNumber = first + messages.length;
      }
      if (segment.size > 0) {
        // A program that was killed may have left it unsynced, and the broker is about to hear of it.
        await withFile(files.open(this.pathOf(segment), "update"), (file) => file.sync());
        await files.syncFolder?.(folder);
        break;
      }
      await files.remove(this.pathOf(segment));
    }
    for (const segment of this.segments) segment.end = this.nextNumber;
    this.nextUnread = this.savedDelivered = this.delivered;
    this.firstNew = this.nextNumber;
  }

  /** Resolves once `message` would survive a power cut. */
  async add(message: Outgoing): Promise<void> {
    const { folder, maxBytes } = this.place;
    const size = sizeOf(message) + MESSAGE_BYTES + RECORD_BYTES;
    const used = this.segments.reduce((sum, { size, end }) => sum + (end > this.delivered ? size : 0), 0);
    if (used + this.unwrittenBytes + size > maxBytes) {
      const text = `The message was refused: the outbox ${quote(folder)} has no room for it within ${maxBytes} bytes.`;
      throw new LichenError("limit-exceeded", text, { details: { limit: "maxBytes" } });
    }
    const batch = this.openBatch();
    batch.messages.push(message);
    batch.size += size;
    this.unwrittenBytes += size;
    await batch.written;
  }

  /** Resolves once it is stored that no message below `number` may be published again. */
  async release(number: number): Promise<void> {
    this.released = number;
    await this.openBatch().written;
  }

  noteDelivered(number: number): void {
    this.delivered = number;
    const [oldest, second] = this.segments;
    const freesFile = second && oldest && oldest.end <= number;
    if (this.isClosed || !(freesFile || number - this.savedDelivered >= MAX_UNSAVED)) return;
    // If this fails, the next record says the same.
    this.savedDelivered = number;
    if (!this.batch) this.openBatch().written.catch(ignoreError);
  }

  /** The next messages, at most one file's. `onLoss` hears how many before them are missing. */
  read(onLoss: (count: number) => void): Promise<Stored[]> {
    const skipTo = (number: number): void => {
      if (number > this.nextUnread) onLoss(number - this.nextUnread);
      this.nextUnread = Math.max(this.nextUnread, number);
    };
    return this.inOrder(async () => {
      const { index, position } = this.reading;
      const segment = this.segments.find(
        (other) => other.index > index || (other.index === index && other.size > position),
      );
      const stored: Stored[] = [];
      if (!segment) return (skipTo(this.nextNumber), stored);
      const start = segment.index === index ? position : 0;
      for (const { first, messages } of readRecords(await this.bytesOf(segment, start), start, this.place.checksum)) {
        skipTo(first);
        for (const message of messages.slice(this.nextUnread - first)) {
          const number = this.nextUnread++;
          stored.push({ number, message, isOld: number < this.firstNew });
        }
      }
      this.reading = { index: segment.index, position: segment.size };
      segment.end = this.nextUnread;
      return stored;
    });
  }

  async close(): Promise<void> {
    if (this.delivered > this.savedDelivered) this.openBatch().written.catch(ignoreError);
    this.isClosed = true;
    await this.inOrder(async () => {});
  }

  private pathOf({ index }: Segment): string {
    return joinPath(this.place.files, this.place.folder, `${index}.log`);
  }

  private bytesOf(segment: Segment, start: number): Promise<Uint8Array> {
    return withFile(this.place.files.open(this.pathOf(segment), "read"), (file) =>
      file.read(start, segment.size - start),
    );
  }

  /** The batch whose writing has not begun. */
  private openBatch(): Batch {
    if (this.isClosed) throw closedError("The outbox");
    if (this.batch && this.batch.size < this.segmentBytes) return this.batch;
    const write = async (): Promise<void> => {
      if (this.batch === batch) this.batch = undefined;
      await this.append(batch.messages).finally(() => (this.unwrittenBytes -= batch.size));
    };
    const batch: Batch = { messages: [], size: 0, written: this.inOrder(write) };
    return (this.batch = batch);
  }

  private async append(messages: readonly Outgoing[]): Promise<void> {
    const { files, folder, lock, checksum } = this.place;
    const { segments, delivered, released } = this;
    const newest = segments[segments.length - 1];
    const isNew = !newest || newest.size >= this.segmentBytes;
    const segment = isNew ? { index: (newest?.index ?? 0) + 1, size: 0, end: 0 } : newest;
    const record = encodeRecord({ first: this.nextNumber, delivered, released, messages }, segment.size, checksum);
    await lock.check();
    await withFile(files.open(this.pathOf(segment), isNew ? "create" : "update", { mode: 0o600 }), async (file) => {
      await file.write(segment.size, record);
      await file.sync();
    });
    if (isNew) {
      await files.syncFolder?.(folder);
      segments.push(segment);
    }
    segment.size += record.length;
    segment.end = this.nextNumber += messages.length;
    this.savedDelivered = Math.max(this.savedDelivered, delivered);
    // A file that stays is only read past, and removed by the next run.
    for (let oldest; (oldest = segments[0]) && oldest !== segment && oldest.end <= delivered; segments.shift())
      await removeIfPresent(files, this.pathOf(oldest)).catch(ignoreError);
  }
}
