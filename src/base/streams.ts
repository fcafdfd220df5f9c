import { LichenError } from "./errors.ts";
import { Gatherer } from "./gatherer.ts";

// A chunk changes hands: once it is written, yielded or returned, nobody changes its bytes.

export interface Source {
  /** The next bytes, never empty, or null once the other side has ended. One read at a time. */
  read(): Promise<Uint8Array | null>;
}

export interface Sink {
  /** Resolves when there is room for more: that is the back-pressure. Writes keep the order of their calls. */
  write(bytes: Uint8Array): Promise<void>;
}

/** Any two-way byte stream: TCP, a serial port, TLS, a channel. */
export interface Duplex extends Source, Sink {
  /** Half-close: the other side reads to the end of what was written, and can still answer. */
  end(): Promise<void>;
  /**
   * Releases everything without waiting for the other side; to be sure of delivery, await `end` first. Pending and
   * later calls reject with the code `closed`. It never fails, and may be called again.
   */
  close(): Promise<void>;
}

/** Data of any size, whole or in chunks. A Node readable stream is one too. */
export type Content = Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** The unit of streaming: large enough to hide the cost of a call, small enough for a few megabytes of RAM. */
export const CHUNK_SIZE = 65_536;

export function closedError(what = "The stream"): LichenError {
  return new LichenError("closed", `${what} is closed.`);
}

/** The chunks of `content`, none empty and none larger than `maxSize`. */
export async function* chunksOf(content: Content, maxSize = CHUNK_SIZE): AsyncGenerator<Uint8Array, void> {
  for await (const chunk of content instanceof Uint8Array ? [content] : content) {
    for (let at = 0; at < chunk.length; at += maxSize) yield chunk.subarray(at, at + maxSize);
  }
}

export async function* readAll(source: Source): AsyncGenerator<Uint8Array, void> {
  for (let chunk = await source.read(); chunk; chunk = await source.read()) yield chunk;
}

export async function writeAll(sink: Sink, content: Content): Promise<void> {
  for await (const chunk of chunksOf(content)) await sink.write(chunk);
}

/** A source that also lets go of `content` (a file, a connection) when the reader stops early. */
export function sourceOf(content: Content): Source & { close(): Promise<void> } {
  const chunks = chunksOf(content);
  return {
    read: async () => (await chunks.next()).value ?? null,
    close: async () => void (await chunks.return()),
  };
}

export function tooLarge(what: string, maxBytes: number): LichenError {
  return new LichenError("limit-exceeded", `${what} is larger than the limit of ${maxBytes} bytes.`);
}

/** Passes `content` on, and fails as soon as it is longer than `maxBytes`. */
export async function* limitSize(content: Content, maxBytes: number, what: string): AsyncGenerator<Uint8Array, void> {
  let size = 0;
  for await (const chunk of chunksOf(content)) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge(what, maxBytes);
    yield chunk;
  }
}

export async function collect(content: Content, maxBytes: number, what = "The data"): Promise<Uint8Array> {
  const chunks = new Gatherer();
  for await (const chunk of limitSize(content, maxBytes, what)) chunks.add(chunk);
  return chunks.copy();
}

/** `stream`, read through `source`, which holds what was read ahead. */
export function readingFrom(source: Source, stream: Duplex): Duplex {
  return {
    read: () => source.read(),
    write: (bytes) => stream.write(bytes),
    end: () => stream.end(),
    close: () => stream.close(),
  };
}

/** For work that takes `stream` over only if it succeeds. */
export function closingOnFailure<T>(stream: Pick<Duplex, "close">, work: Promise<T>): Promise<T> {
  return work.catch(async (error: unknown) => {
    await stream.close();
    throw error;
  });
}
