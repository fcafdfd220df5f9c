import { chunksOf, type Content } from "../base/streams.ts";
import {
  BLOCK_MARK,
  BLOCK_UNIT,
  blockCrc,
  combineCrcs,
  END_MARK,
  GROUP_SIZE,
  inCodeOrder,
  moveToFront,
} from "./bzip2-format.ts";
import { checkLevel, type ByteChunks } from "./common.ts";
import { huffmanLengths } from "./huffman.ts";

export interface Bzip2Options {
  /** The block size, from 1 to 9 times 100 kB. Each step takes 2 MB of memory. The default, 1, suits any device. */
  readonly level?: number;
}

const LONGEST_CODE = 17;
const REFINEMENTS = 3;

/** Most significant bit first. */
class BitWriter {
  private readonly bytes: Uint8Array;
  private length = 0;
  private bits = 0;
  private count = 0;

  constructor(capacity: number) {
    this.bytes = new Uint8Array(capacity);
  }

  /** Up to 24 bits. */
  put(value: number, width: number): void {
    this.bits = (this.bits << width) | value;
    for (this.count += width; this.count >= 8;) this.bytes[this.length++] = this.bits >> (this.count -= 8);
  }

  putMark(mark: readonly number[], crc: number): void {
    for (const half of mark) this.put(half, 24);
    this.put(crc >>> 16, 16);
    this.put(crc & 0xffff, 16);
  }

  takeWholeBytes(): Uint8Array {
    const taken = this.bytes.slice(0, this.length);
    this.length = 0;
    return taken;
  }
}

/** Where each rotation starts, in sorted order. Prefix doubling takes n log n steps, however repetitive the data. */
function sortRotations(block: Uint8Array): Int32Array {
  const n = block.length;
  const order = new Int32Array(n).map((_, i) => i);
  const starts = new Int32Array(Math.max(n, 256) + 1);
  let ranks = Int32Array.from(block);
  let spare = new Int32Array(n);
  for (let sorted = 0, distinct = 0; sorted < n && distinct < n; sorted = sorted * 2 || 1) {
    // They are in order of their second halves already, so a stable sort by the first finishes the job.
    starts.fill(0);
    for (let i = 0; i < n; i++) starts[ranks[(spare[i] = (order[i]! + n - sorted) % n)]! + 1]!++;
    for (let rank = 1; rank < starts.length; rank++) starts[rank]! += starts[rank - 1]!;
    for (let i = 0; i < n; i++) order[starts[ranks[spare[i]!]!]!++] = spare[i]!;
    distinct = 0;
    for (let i = 0, first = -1, second = -1; i < n; i++) {
      const at = order[i]!;
      const next = ranks[(at + sorted) % n]!;
      if (ranks[at] !== first || next !== second) distinct++;
      first = ranks[at]!;
      second = next;
      spare[at] = distinct - 1;
    }
    [ranks, spare] = [spare, ranks];
  }
  return order;
}

/** The last column under move-to-front, with runs of zeros as digits, and an end symbol. */
function symbolsOf(block: Uint8Array, order: Int32Array, used: Uint8Array): Uint16Array {
  const recent = used.slice();
  const symbols = new Uint16Array(block.length + 1);
  let [count, run] = [0, 0];
  for (let i = 0; i <= block.length; i++) {
    const index = i < block.length ? recent.indexOf(block[(order[i]! || block.length) - 1]!) : used.length;
    if (index === 0) {
      run++;
      continue;
    }
    for (; run > 0; run = (run - 1) >> 1) symbols[count++] = (run - 1) & 1;
    symbols[count++] = index + 1;
    if (i < block.length) moveToFront(recent, index);
  }
  return symbols.subarray(0, count);
}

/** Several codes, and which suits each group. Each code is refitted to the groups that chose it. */
function chooseCodes(symbols: Uint16Array, symbolCount: number): { codes: Uint8Array[]; selectors: Uint8Array } {
  const codeCount = Math.min(6, 2 + (symbols.length >> 10));
  const groupAt = (index: number): Uint16Array => symbols.subarray(index * GROUP_SIZE, (index + 1) * GROUP_SIZE);
  const groups = Array.from({ length: Math.ceil(symbols.length / GROUP_SIZE) }, (_, index) => index);
  const selectors = new Uint8Array(groups.length);
  // The first guess puts groups together whose symbols are about as large.
  const sums = groups.map((index) => groupAt(index).reduce((sum, symbol) => sum + symbol, 0));
  groups
    .sort((a, b) => sums[a]! - sums[b]!)
    .forEach((index, rank) => (selectors[index] = (rank * codeCount) / groups.length));

  for (let round = 0; ; round++) {
    const counts = Array.from({ length: codeCount }, () => new Int32Array(symbolCount).fill(1));
    symbols.forEach((symbol, i) => counts[selectors[Math.floor(i / GROUP_SIZE)]!]![symbol]!++);
    const codes = counts.map((count) => huffmanLengths(count, LONGEST_CODE));
    if (round === REFINEMENTS) return { codes, selectors };
    for (const index of groups) {
      const group = groupAt(index);
      const costs = codes.map((lengths) => {
        let cost = 0;
        for (let i = 0; i < group.length; i++) cost += lengths[group[i]!]!;
        return cost;
      });
      selectors[index] = costs.indexOf(Math.min(...costs));
    }
  }
}

/** Writes a code's lengths, each as steps from the one before. Returns the codes themselves. */
function writeCode(output: BitWriter, lengths: Uint8Array): Int32Array {
  let current = lengths[0]!;
  output.put(current, 5);
  for (const length of lengths) {
    for (; current !== length; current += current < length ? 1 : -1) output.put(current < length ? 0b10 : 0b11, 2);
    output.put(0, 1);
  }
  const codes = new Int32Array(lengths.length);
  let padded = 0;
  for (const symbol of inCodeOrder(lengths)) {
    codes[symbol] = padded >> (LONGEST_CODE - lengths[symbol]!);
    padded += 1 << (LONGEST_CODE - lengths[symbol]!);
  }
  return codes;
}

function writeBlock(output: BitWriter, block: Uint8Array, crc: number): void {
  const order = sortRotations(block);
  output.putMark(BLOCK_MARK, crc);
  output.put(0, 1);
  output.put(order.indexOf(0), 24);

  const used = new Uint8Array(256).map((_, byte) => byte).filter((byte) => block.includes(byte));
  const rows = new Uint16Array(16);
  for (const byte of used) rows[byte >> 4]! |= 0x8000 >> (byte & 15);
  for (const row of rows) output.put(row ? 1 : 0, 1);
  for (const row of rows) if (row) output.put(row, 16);

  const symbols = symbolsOf(block, order, used);
  const { codes: lengths, selectors } = chooseCodes(symbols, used.length + 2);
  output.put(lengths.length, 3);
  output.put(selectors.length, 15);
  const recent = Uint8Array.of(0, 1, 2, 3, 4, 5);
  for (const selector of selectors) {
    const index = recent.indexOf(selector);
    moveToFront(recent, index);
    output.put((2 << index) - 2, index + 1);
  }
  const codes = lengths.map((code) => writeCode(output, code));
  symbols.forEach((symbol, i) => {
    const selector = selectors[Math.floor(i / GROUP_SIZE)]!;
    output.put(codes[selector]![symbol]!, lengths[selector]![symbol]!);
  });
}

/** Compresses to one bzip2 stream. */
export async function* bzip2(content: Content, { level = 1 }: Bzip2Options = {}): ByteChunks {
  // bzip2 itself stops this far short of the block size, and some decoders count on it.
  const block = new Uint8Array(checkLevel(level, 1) * BLOCK_UNIT - 20);
  const output = new BitWriter(Math.ceil(block.length * 1.25) + 32_768);
  for (const byte of [0x42, 0x5a, 0x68, 0x30 + level]) output.put(byte, 8);

  let [length, run, previous, crc, streamCrc] = [0, 0, -1, 0, 0];
  const endBlock = (): void => {
    writeBlock(output, block.subarray(0, length), crc);
    streamCrc = combineCrcs(streamCrc, crc);
    length = run = crc = 0;
  };
  for await (const chunk of chunksOf(content)) {
    for (let at = 0; at < chunk.length;) {
      const start = at;
      // After four equal bytes comes a count of how many more there are.
      for (; at < chunk.length && length + 2 <= block.length; at++) {
        run = chunk[at] === previous && run < 255 ? run + 1 : 1;
        previous = chunk[at]!;
        if (run <= 4) block[length++] = previous;
        if (run === 4) block[length++] = 0;
        if (run > 4) block[length - 1]!++;
      }
      crc = blockCrc(chunk.subarray(start, at), crc);
      if (at === chunk.length) break;
      endBlock();
      yield output.takeWholeBytes();
    }
  }
  if (length > 0) endBlock();
  output.putMark(END_MARK, streamCrc);
  output.put(0, 7);
  yield output.takeWholeBytes();
}
