// The Streams Standard, by web-streams-polyfill, and the ways between its streams and Lichen's.
import { ReadableStream } from "web-streams-polyfill";
import { CHUNK_SIZE } from "../base/streams.ts";
import { tagOf } from "./idl.ts";

export * from "web-streams-polyfill";

export type ByteStream = ReadableStream<Uint8Array>;

export interface StreamOptions {
  /** How much it reads before it is asked. The default is nothing. */
  readonly aheadBytes?: number;
  /** Called when the reader gives up. It must end a wait for the next chunk. */
  readonly onCancel?: () => unknown;
}

export function streamOf(
  content: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  { aheadBytes = 0, onCancel }: StreamOptions = {},
): ByteStream {
  const chunks = Symbol.asyncIterator in content ? content[Symbol.asyncIterator]() : content[Symbol.iterator]();
  return new ReadableStream(
    {
      type: "bytes",
      async pull(controller) {
        let step = await chunks.next();
        while (!step.done && step.value.length === 0) step = await chunks.next();
        // A byte stream takes the whole buffer away from its owner, so it gets a copy.
        if (!step.done) return controller.enqueue(new Uint8Array(step.value));
        controller.close();
        controller.byobRequest?.respond(0);
      },
      async cancel() {
        await onCancel?.();
        await chunks.return?.();
      },
    },
    { highWaterMark: aheadBytes },
  );
}

/** Copies of at most one chunk are made at a time. */
export function* slicesOf(bytes: Uint8Array): Generator<Uint8Array, void> {
  for (let at = 0; at < bytes.length; at += CHUNK_SIZE) yield bytes.subarray(at, at + CHUNK_SIZE);
}

/** Locks the stream at once. Leaving the loop early cancels it. */
export function chunksFrom(stream: ByteStream): AsyncGenerator<Uint8Array, void> {
  const reader = stream.getReader();
  return (async function* () {
    try {
      for (let step = await reader.read(); !step.done; step = await reader.read()) {
        if (tagOf(step.value) !== "Uint8Array") throw new TypeError("A body's chunks must be Uint8Arrays.");
        yield step.value;
      }
    } finally {
      // It fails only as the read did.
      reader.cancel().catch(() => {});
    }
  })();
}
