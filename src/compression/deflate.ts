import { Deflate, type DeflateOptions, deflateSync } from "fflate";
import { joinBytes } from "../base/bytes.ts";
import { ignoreError } from "../base/errors.ts";
import { chunksOf, type Content } from "../base/streams.ts";
import type { NativeCompression } from "../hal/native-compression.ts";
import { checkLevel, type ByteChunks, type CompressionPlatform, type CompressOptions, decoding } from "./common.ts";

/** What one thread compresses at a time. */
const PIECE_SIZE = 524_288;
const WINDOW_SIZE = 32_768;

/** fflate's own choice of hash table takes 2 MiB. This one takes 128 KiB. */
const fflateOptions = (level: number): DeflateOptions => ({ level: level as DeflateOptions["level"], mem: 4 });

/** Each call takes at most `CHUNK_SIZE` bytes, and returns the output that is ready. */
export function createDeflater(level: number): (bytes: Uint8Array, then?: "flush" | "end") => Uint8Array {
  const ready: Uint8Array[] = [];
  const deflater = new Deflate(fflateOptions(level), (bytes) => ready.push(bytes));
  return (bytes, then) => {
    deflater.push(bytes, then === "end");
    if (then === "flush") deflater.flush(true);
    return ready.length === 1 ? ready.pop()! : joinBytes(ready.splice(0));
  };
}

async function* deflatePortably(content: Content, level: number): ByteChunks {
  const compress = createDeflater(level);
  // One chunk is held back, so that the last one can end the stream without a block of its own.
  let held: Uint8Array = new Uint8Array(0);
  for await (const chunk of chunksOf(content)) {
    const output = compress(held);
    if (output.length > 0) yield output;
    held = chunk;
  }
  yield compress(held, "end");
}

/** Each piece is primed with the end of the one before, so working on several at once costs almost no size. */
function deflateInParallel(native: NativeCompression, content: Content, level: number): ByteChunks {
  return decoding(content, "The data", async function* (input) {
    const running: Promise<Uint8Array>[] = [];
    let history: Uint8Array | undefined;
    for (let last = false; !last;) {
      const ahead = await input.peek(PIECE_SIZE);
      last = ahead.length < PIECE_SIZE;
      const piece = await input.readExactly(ahead.length);
      const job = native.deflate(piece, { level, history, last });
      job.catch(ignoreError);
      running.push(job);
      history = piece.subarray(-WINDOW_SIZE);
      while (running.length > (last ? 0 : 2 * native.parallelism)) yield await running.shift()!;
    }
  });
}

/** For data that is all in memory, which spares setting up a stream. */
export async function deflateWhole(
  { nativeCompression }: CompressionPlatform,
  bytes: Uint8Array,
  level: number,
): Promise<Uint8Array> {
  return nativeCompression?.deflate(bytes, { level, last: true }) ?? deflateSync(bytes, fflateOptions(level));
}

/** Compresses to raw DEFLATE (RFC 1951). */
export function deflate(
  { nativeCompression }: CompressionPlatform,
  content: Content,
  options: CompressOptions = {},
): ByteChunks {
  const level = checkLevel(options.level);
  return nativeCompression ? deflateInParallel(nativeCompression, content, level) : deflatePortably(content, level);
}
