// DEFLATE and Deflate64 decoding. fflate has no Deflate64, cannot bound its output, and does not tell where a stream ends.
import { concatBytes, NO_BYTES } from "../base/bytes.ts";
import { CHUNK_SIZE } from "../base/streams.ts";
import { damaged } from "./common.ts";
import { CODE_LENGTH_ORDER, distanceRanges, forEachCode, lengthRanges, type Ranges } from "./deflate-codes.ts";

/** More input than one length and distance can take, with the look-ahead. */
const LONGEST_MATCH_BYTES = 12;

/** Indexed by the next bits of input. An item is a symbol times 16 plus its length, or 0 where there is no code. */
function decodingTable(lengths: Uint8Array): Uint16Array {
  const longest = Math.max(1, Math.max.apply(null, lengths as unknown as number[]));
  const table = new Uint16Array(1 << longest);
  let size = 1;
  let room = table.length;
  forEachCode(lengths, (symbol, code, length) => {
    for (; size < 1 << length; size *= 2) table.copyWithin(size, 0, size);
    table[code] = (symbol << 4) | length;
    room -= table.length >> length;
  });
  if (room < 0 || (room > 0 && longest > 1)) throw damaged("a Huffman code is not valid");
  return table;
}

/** Decodes one stream from pieces of any size: `push` some, then `pull` until nothing comes. */
export class Inflater {
  finished = false;
  private readonly lengths: Ranges;
  private readonly distances: Ranges;
  private readonly windowSize: number;
  /** The window, then the output that is being made. */
  private readonly output: Uint8Array;
  private written = 0;
  private input = NO_BYTES;
  /** In bits. It only ever moves past whole headers and symbols, so decoding can resume when more input comes. */
  private position = 0;
  private lastBlock = false;
  private storedLeft = 0;
  private tables?: readonly [literals: Uint16Array, distances: Uint16Array];
  private fixedTables?: readonly [Uint16Array, Uint16Array];

  constructor(deflate64 = false) {
    this.lengths = lengthRanges(deflate64);
    this.distances = distanceRanges(deflate64);
    this.windowSize = deflate64 ? 65_536 : 32_768;
    this.output = new Uint8Array(this.windowSize + CHUNK_SIZE + (deflate64 ? 65_538 : 258));
  }

  push(bytes: Uint8Array): void {
    const left = this.input.subarray(this.position >> 3);
    this.input = left.length === 0 ? bytes : concatBytes(left, bytes);
    this.position &= 7;
  }

  /** What was pushed after the end of the stream. */
  rest(): Uint8Array {
    return this.input.subarray((this.position + 7) >> 3);
  }

  /** The next output. It is empty if the stream has ended or needs more input. */
  pull(): Uint8Array {
    const limit = this.windowSize + CHUNK_SIZE;
    if (this.written >= limit) {
      this.output.copyWithin(0, this.written - this.windowSize, this.written);
      this.written = this.windowSize;
    }
    const start = this.written;
    for (let advanced = true; advanced && !this.finished && this.written < limit;) {
      if (this.tables) advanced = this.decodeSymbols(limit);
      else if (this.storedLeft > 0) advanced = this.copyStored(limit);
      else if (this.lastBlock) this.finished = true;
      else advanced = this.readBlockHeader();
    }
    return this.output.slice(start, this.written);
  }

  /** Up to 16 bits. Past the end of the input they are zeros. */
  private peek(): number {
    const { input, position } = this;
    const at = position >> 3;
    return (input[at]! | (input[at + 1]! << 8) | (input[at + 2]! << 16)) >> (position & 7);
  }

  private take(count: number): number {
    const value = this.peek() & ((1 << count) - 1);
    this.position += count;
    return value;
  }

  private readBlockHeader(): boolean {
    const start = this.position;
    const isWhole = (): boolean => this.position <= this.input.length * 8;
    try {
      const last = this.take(1) === 1;
      const type = this.take(2);
      if (type === 3) throw damaged("a block is of an unknown type");
      const stored = type === 0 ? this.readStoredLength() : 0;
      const tables = type === 0 ? undefined : type === 1 ? this.getFixedTables() : this.readTables();
      if (isWhole()) {
        [this.lastBlock, this.storedLeft, this.tables] = [last, stored, tables];
        return true;
      }
    } catch (error) {
      // Nonsense that comes of reading past the end only means that more is needed.
      if (isWhole()) throw error;
    }
    this.position = start;
    return false;
  }

  private readStoredLength(): number {
    this.position = (this.position + 7) & ~7;
    const length = this.take(16);
    if ((length ^ this.take(16)) !== 0xffff) throw damaged("a stored block's length is not valid");
    return length;
  }

  private getFixedTables(): readonly [Uint16Array, Uint16Array] {
    return (this.fixedTables ??= [
      decodingTable(new Uint8Array(288).fill(8).fill(9, 144, 256).fill(7, 256, 280)),
      decodingTable(new Uint8Array(32).fill(5)),
    ]);
  }

  /** RFC 1951 §3.2.7. */
  private readTables(): [Uint16Array, Uint16Array] {
    const literalCount = this.take(5) + 257;
    const lengths = new Uint8Array(literalCount + this.take(5) + 1);
    const codeLengths = new Uint8Array(19);
    for (const symbol of CODE_LENGTH_ORDER.slice(0, this.take(4) + 4)) codeLengths[symbol] = this.take(3);
    const table = decodingTable(codeLengths);
    for (let filled = 0; filled < lengths.length;) {
      const item = table[this.peek() & (table.length - 1)]!;
      this.position += item & 15 || 1;
      const symbol = item >> 4;
      if (item === 0 || (symbol === 16 && filled === 0)) throw damaged("a Huffman code is not valid");
      if (symbol < 16) {
        lengths[filled++] = symbol;
        continue;
      }
      const count = symbol === 16 ? 3 + this.take(2) : symbol === 17 ? 3 + this.take(3) : 11 + this.take(7);
      if (filled + count > lengths.length) throw damaged("a Huffman code is too long");
      lengths.fill(symbol === 16 ? lengths[filled - 1]! : 0, filled, (filled += count));
    }
    return [decodingTable(lengths.subarray(0, literalCount)), decodingTable(lengths.subarray(literalCount))];
  }

  private copyStored(limit: number): boolean {
    const at = this.position >> 3;
    const bytes = this.input.subarray(at, at + Math.min(this.storedLeft, limit - this.written));
    this.output.set(bytes, this.written);
    this.written += bytes.length;
    this.storedLeft -= bytes.length;
    this.position += bytes.length * 8;
    return bytes.length > 0;
  }

  /**
   * The hot loop, flat because calls are dear on an interpreter. Near the end of the input it decodes one symbol at a
   * time, and keeps the result only if all of that symbol's bits were there.
   */
  private decodeSymbols(limit: number): boolean {
    const { input, output } = this;
    const [literals, distances] = this.tables!;
    const { first: firstLength, extraBits: lengthBits } = this.lengths;
    const { first: firstDistance, extraBits: distanceBits } = this.distances;
    const literalMask = literals.length - 1;
    const distanceMask = distances.length - 1;
    const distanceSymbols = firstDistance.length;
    const safeEnd = input.length - LONGEST_MATCH_BYTES;
    let written = this.written;
    let at = this.position >> 3;
    let count = 8 - (this.position & 7);
    let bits = input[at++]! >> (8 - count);
    let item: number, symbol: number, extra: number, length: number, from: number;
    let stop: "end" | "symbol" | "distance" | undefined;

    do {
      if (count < 15) {
        bits |= (input[at++]! | (input[at++]! << 8)) << count;
        count += 16;
      }
      item = literals[bits & literalMask]!;
      bits >>= item & 15;
      count -= item & 15;
      if (item < 4096 && item !== 0) {
        output[written++] = item >> 4;
        continue;
      }
      symbol = (item >> 4) - 257;
      if (symbol < 0 || symbol > 28) {
        stop = symbol === -1 ? "end" : "symbol";
        break;
      }
      length = firstLength[symbol]!;
      if ((extra = lengthBits[symbol]!) !== 0) {
        for (; count < extra; count += 8) bits |= input[at++]! << count;
        length += bits & ((1 << extra) - 1);
        bits >>= extra;
        count -= extra;
      }

      if (count < 15) {
        bits |= (input[at++]! | (input[at++]! << 8)) << count;
        count += 16;
      }
      item = distances[bits & distanceMask]!;
      bits >>= item & 15;
      count -= item & 15;
      if (item === 0 || (symbol = item >> 4) >= distanceSymbols) {
        stop = "symbol";
        break;
      }
      if (count < (extra = distanceBits[symbol]!)) {
        bits |= (input[at++]! | (input[at++]! << 8)) << count;
        count += 16;
      }
      from = written - firstDistance[symbol]! - (bits & ((1 << extra) - 1));
      bits >>= extra;
      count -= extra;
      if (from < 0) {
        stop = "distance";
        break;
      }

      if (length < 5) {
        output[written++] = output[from]!;
        output[written++] = output[from + 1]!;
        output[written++] = output[from + 2]!;
        if (length === 4) output[written++] = output[from + 3]!;
      } else {
        // A match that overlaps itself repeats, so each copy can be twice as long as the one before.
        for (; (extra = written - from) < length; length -= extra, written += extra) {
          output.copyWithin(written, from, written);
        }
        output.copyWithin(written, from, from + length);
        written += length;
      }
    } while (at < safeEnd && written < limit);

    const position = at * 8 - count;
    if (position + (stop === "symbol" ? 1 : 0) > input.length * 8) return false;
    if (stop === "symbol") throw damaged("a symbol is not valid");
    if (stop === "distance") throw damaged("it refers to data before its start");
    if (stop === "end") this.tables = undefined;
    this.position = position;
    this.written = written;
    return true;
  }
}
