import * as stream from "node:stream";
import type { LichenError } from "../../src/base/errors.ts";
import { CHUNK_SIZE, closedError, type Duplex } from "../../src/base/streams.ts";
import { fromLinkError } from "./errors.ts";

/** A plain view of a Buffer, whose `slice` would otherwise not copy. */
export function plainBytes(buffer: Uint8Array): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}

/** A write of this size, such as the content of one TLS record, is seldom alone. Smaller ones never wait. */
const BULK_BYTES = 8192;

/** Makes a `Duplex` of a Node duplex stream, or of a readable and a writable one. */
export function fromNodeStream(duplex: stream.Duplex): Duplex;
export function fromNodeStream(readable: stream.Readable, writable: stream.Writable): Duplex;
export function fromNodeStream(readable: stream.Readable, writable = readable as unknown as stream.Writable): Duplex {
  const arrived: Uint8Array[] = [];
  const waiters = new Set<() => void>();
  let listening = false;
  let ended = readable.readableEnded;
  let closed = false;
  let readFailure: LichenError | undefined;
  let writeFailure: LichenError | undefined;

  const wake = (): void => {
    for (const waiter of waiters) waiter();
    waiters.clear();
  };
  const change = (): Promise<void> => new Promise((resolve) => waiters.add(resolve));
  const lost = (error: unknown): LichenError =>
    fromLinkError(error ?? new Error("it was dropped"), "The connection failed");
  const failReading = (error?: unknown): void => {
    if (!ended && !closed) readFailure ??= lost(error);
    wake();
  };
  const failWriting = (error?: unknown): void => {
    if (!writable.writableFinished && !closed) writeFailure ??= lost(error);
    wake();
  };
  const checkWritable = (): void => {
    if (closed) throw closedError();
    if (writeFailure) throw writeFailure;
  };

  readable.on("error", failReading).on("close", () => failReading());
  readable.on("end", () => {
    ended = true;
    wake();
  });
  writable.on("error", failWriting).on("close", () => failWriting());
  writable.on("drain", wake).on("finish", wake);

  const onData = (chunk: Uint8Array): void => {
    if (chunk.length > 0) arrived.push(plainBytes(chunk));
    // One chunk of slack keeps a fast reader from pausing the stream at every turn.
    if (arrived.length > 1) readable.pause();
    wake();
  };

  let isGathering = false;
  const release = (): void => {
    if (isGathering) writable.uncork();
    isGathering = false;
  };
  /** Whatever else is written in this turn of the event loop leaves in the same system call. */
  const gather = (): void => {
    isGathering = true;
    writable.cork();
    process.nextTick(release);
  };

  return {
    async read() {
      while (!closed && arrived.length === 0 && !ended) {
        if (readFailure) throw readFailure;
        if (!listening) readable.on("data", onData);
        listening = true;
        readable.resume();
        await change();
      }
      if (closed) throw closedError();
      return arrived.shift() ?? null;
    },
    async write(bytes) {
      checkWritable();
      if (writable.writableEnded) throw closedError();
      if (!isGathering && !writable.writableNeedDrain && bytes.length >= BULK_BYTES && bytes.length < CHUNK_SIZE)
        gather();
      writable.write(bytes);
      if (isGathering && writable.writableLength < CHUNK_SIZE) return;
      release();
      while (writable.writableNeedDrain && !closed && !writeFailure) await change();
      checkWritable();
    },
    async end() {
      checkWritable();
      writable.end();
      while (!writable.writableFinished && !closed && !writeFailure) await change();
      checkWritable();
    },
    async close() {
      closed = true;
      release();
      readable.destroy();
      writable.destroy();
      wake();
    },
  };
}

/** Makes a Node duplex stream of a `Duplex`, for `pipeline`, `http.request` and the like. */
export function toNodeStream(duplex: Duplex): stream.Duplex {
  return new stream.Duplex({
    allowHalfOpen: true,
    read() {
      duplex.read().then(
        (chunk) => this.push(chunk),
        (error: Error) => this.destroy(error),
      );
    },
    write(chunk: Buffer, _encoding, done) {
      // A copy, because Node lets the writer reuse its buffer once called back.
      duplex.write(new Uint8Array(chunk)).then(() => done(), done);
    },
    final(done) {
      duplex.end().then(() => done(), done);
    },
    destroy(error, done) {
      duplex.close().then(() => done(error), done);
    },
  });
}
