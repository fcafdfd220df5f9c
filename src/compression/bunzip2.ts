import { LichenError } from "../base/errors.ts";
import type { StreamReader } from "../base/stream-reader.ts";
import { CHUNK_SIZE, type Content } from "../base/streams.ts";
import {
  BLOCK_MARK,
  BLOCK_UNIT,
  blockCrc,
  combineCrcs,
  END_MARK,
  GROUP_SIZE,
  inCodeOrder,
  isBzip2,
  MAX_CODE_LENGTH,
  moveToFront,
} from "./bzip2-format.ts";
import { badChecksum, type ByteChunks, cutShort, damaged, decoding, expectOnlyPadding } from "./common.ts";

/** Most significant bit first. */
class BitReader {
  position: number;
  private readonly bytes: Uint8Array;

  constructor(bytes: Uint8Array, position: number) {
    this.bytes = bytes;
    this.position = position;
  }

  /** Up to 24 bits. */
  peek(width: number): number {
    const { bytes, position } = this;
    const at = position >> 3;
    return (
      (((bytes[at]! << 24) | (bytes[at + 1]! << 16) | (bytes[at + 2]! << 8) | bytes[at + 3]!) << (position & 7)) >>>
      (32 - width)
    );
  }

  take(width: number): number {
    const value = this.peek(width);
    this.skip(width);
    return value;
  }

  skip(width: number): void {
    if ((this.position += width) > this.bytes.length * 8) throw cutShort("The bzip2 data");
  }
}

/** Reads a table of code lengths. Returns what decodes one symbol with it. */
function readCode(bits: BitReader, symbolCount: number): () => number {
  const lengths = new Uint8Array(symbolCount);
  for (let symbol = 0, length = bits.take(5); symbol < symbolCount; lengths[symbol++] = length) {
    while (bits.take(1)) length += bits.take(1) ? -1 : 1;
    if (length < 1 || length > MAX_CODE_LENGTH) throw damaged("a Huffman code is not valid");
  }
  const symbols = inCodeOrder(lengths);
  // By length: where its codes end when all are padded to the longest, and how many symbols have it or less.
  const ends = new Int32Array(MAX_CODE_LENGTH + 1);
  const counts = new Int32Array(MAX_CODE_LENGTH + 1);
  for (const length of lengths) counts[length]!++;
  for (let length = 1; length <= MAX_CODE_LENGTH; length++) {
    ends[length] = ends[length - 1]! + (counts[length]! << (MAX_CODE_LENGTH - length));
    counts[length]! += counts[length - 1]!;
  }
  const shortest = lengths[symbols[0]!]!;
  return () => {
    const next = bits.peek(MAX_CODE_LENGTH);
    let length = shortest;
    while (next >= ends[length]!) length++;
    bits.skip(length);
    if (length > MAX_CODE_LENGTH) throw damaged("a symbol is not valid");
    return symbols[counts[length - 1]! + ((next - ends[length - 1]!) >> (MAX_CODE_LENGTH - length))]!;
  };
}

/** Undoes the Huffman, run and move-to-front codes, leaving the last column in `block`. Returns its length. */
function readColumn(bits: BitReader, block: Int32Array): number {
  const used: number[] = [];
  for (let row = 0, rows = bits.take(16); row < 16; row++) {
    const present = rows & (0x8000 >> row) ? bits.take(16) : 0;
    for (let i = 0; i < 16; i++) if (present & (0x8000 >> i)) used.push(16 * row + i);
  }
  const codeCount = bits.take(3);
  if (used.length === 0 || codeCount < 2 || codeCount > 6) throw damaged("a block's header is not valid");
  const recentCodes = Uint8Array.of(0, 1, 2, 3, 4, 5);
  const selectors = new Uint8Array(bits.take(15)).map(() => {
    let index = 0;
    while (bits.take(1)) if (++index >= codeCount) throw damaged("a block's header is not valid");
    return moveToFront(recentCodes, index);
  });
  const codes = Array.from({ length: codeCount }, () => readCode(bits, used.length + 2));

  const recent = Uint8Array.from(used);
  let length = 0;
  let runWeight = 1;
  for (const selector of selectors) {
    const decode = codes[selector]!;
    for (let i = 0; i < GROUP_SIZE; i++) {
      const symbol = decode();
      if (symbol > used.length) return length;
      // Symbols 0 and 1 are the digits 1 and 2 of a run's length, in base 2.
      const count = symbol < 2 ? runWeight << symbol : 1;
      if (length + count > block.length) throw damaged("a block is too long");
      if (symbol < 2) block.fill(recent[0]!, length, length + count);
      else block[length] = moveToFront(recent, symbol - 1);
      length += count;
      runWeight = symbol < 2 ? runWeight * 2 : 1;
    }
  }
  throw damaged("a block has no end");
}

/** Undoes the Burrows-Wheeler transform and the first run code. Each item gains the index of the next, above its byte. */
function* unsort(block: Int32Array, length: number, origin: number): Generator<Uint8Array, void> {
  const starts = new Int32Array(257);
  for (let i = 0; i < length; i++) starts[block[i]! + 1]!++;
  for (let byte = 1; byte < 256; byte++) starts[byte]! += starts[byte - 1]!;
  for (let i = 0; i < length; i++) block[starts[block[i]! & 255]!++]! |= i << 8;

  const output = new Uint8Array(CHUNK_SIZE + 255);
  let [item, written, previous, run] = [block[origin]!, 0, -1, 0];
  for (let left = length; left > 0; left--) {
    item = block[item >> 8]!;
    const byte = item & 255;
    if (run === 4) {
      output.fill(previous, written, (written += byte));
      run = 0;
    } else {
      run = byte === previous ? run + 1 : 1;
      output[written++] = previous = byte;
    }
    if (written < CHUNK_SIZE && left > 1) continue;
    if (written > 0) yield output.slice(0, written);
    written = 0;
  }
}

/** Reads one bzip2 stream, and leaves what follows it in `input`. It takes about 0.7 MB of memory for each level. */
export async function* bunzip2From(input: StreamReader): ByteChunks {
  const header = await input.peek(4);
  if (!isBzip2(header)) throw new LichenError("malformed", "The data is not in bzip2 format.");
  const block = new Int32Array((header[3]! - 0x30) * BLOCK_UNIT);
  for (let streamCrc = 0, position = 32; ;) {
    // More than any encoder makes of one block.
    const bits = new BitReader(await input.peek(block.length * 1.25 + 32_768), position);
    const mark = [bits.take(24), bits.take(24)];
    const stated = (bits.take(16) << 16) | bits.take(16);
    if (END_MARK.every((half, i) => half === mark[i])) {
      if (stated !== streamCrc) throw badChecksum("The bzip2 data");
      return void (await input.readExactly((bits.position + 7) >> 3));
    }
    if (BLOCK_MARK.some((half, i) => half !== mark[i])) throw damaged("a block does not start where it should");
    if (bits.take(1)) throw new LichenError("unsupported", "The bzip2 data is randomised, as bzip2 last did in 1999.");
    const origin = bits.take(24);
    const length = readColumn(bits, block);
    if (origin >= length) throw damaged("a block's header is not valid");
    await input.readExactly(bits.position >> 3);
    position = bits.position & 7;

    let crc = 0;
    for (const chunk of unsort(block, length, origin)) {
      crc = blockCrc(chunk, crc);
      yield chunk;
    }
    if (crc !== stated) throw badChecksum("The bzip2 data");
    streamCrc = combineCrcs(streamCrc, crc);
  }
}

/** Decompresses every stream, one after another. A checksum is checked after the data that it covers. */
export function bunzip2(content: Content): ByteChunks {
  return decoding(content, "The bzip2 data", async function* (input) {
    do yield* bunzip2From(input);
    while (isBzip2(await input.peek(4)));
    await expectOnlyPadding(input);
  });
}
