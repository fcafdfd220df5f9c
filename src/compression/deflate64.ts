// Deflate64 encoding (APPNOTE §5.6): DEFLATE with a 64 KiB window and matches of up to 65,538 bytes.
import type { Content } from "../base/streams.ts";
import { checkLevel, type ByteChunks, type CompressOptions, decoding } from "./common.ts";
import {
  CODE_LENGTH_ORDER,
  distanceRanges,
  END_OF_BLOCK,
  forEachCode,
  lengthRanges,
  type Ranges,
} from "./deflate-codes.ts";
import { huffmanLengths } from "./huffman.ts";

/** Also the size of a block. */
const WINDOW = 65_536;
const HASH_BITS = 15;
const MIN_MATCH = 4;
/** By level: how many earlier places are tried for a match. */
const TRIES = [0, 2, 4, 8, 12, 20, 32, 64, 128, 512];

/** A literal, or a match as a pair. */
interface Tokens {
  readonly lengths: number[];
  /** Where the length is 0, the literal. */
  readonly distances: number[];
}

class Matcher {
  /** The block before, then this one. */
  private readonly data = new Uint8Array(2 * WINDOW);
  /** The latest place with each hash, and for each place the one before it. Zero is none. */
  private latest = new Int32Array(1 << HASH_BITS);
  private readonly earlier = new Int32Array(2 * WINDOW);

  tokenize(block: Uint8Array, tries: number): Tokens {
    const { data, latest, earlier } = this;
    const tokens: Tokens = { lengths: [], distances: [] };
    const end = WINDOW + block.length;
    data.set(block, WINDOW);
    for (let at = WINDOW, next = WINDOW; at < end; at++) {
      let from = 0;
      if (at + MIN_MATCH <= end) {
        const word = data[at]! | (data[at + 1]! << 8) | (data[at + 2]! << 16) | (data[at + 3]! << 24);
        const hash = Math.imul(word, 0x9e3779b1) >>> (32 - HASH_BITS);
        from = earlier[at] = latest[hash]!;
        latest[hash] = at;
      }
      if (at < next) continue;
      let best = MIN_MATCH - 1;
      let distance = 0;
      for (let left = tries; left > 0 && from > at - WINDOW && at + best < end; left--, from = earlier[from]!) {
        if (data[from + best] !== data[at + best]) continue;
        let length = 0;
        while (at + length < end && data[from + length] === data[at + length]) length++;
        if (length <= best) continue;
        best = length;
        distance = at - from;
      }
      tokens.lengths.push(distance && best);
      tokens.distances.push(distance || data[at]!);
      next = at + (distance ? best : 1);
    }
    return tokens;
  }

  slide(): void {
    const back = (place: number): number => Math.max(0, place - WINDOW);
    this.data.copyWithin(0, WINDOW);
    this.latest = this.latest.map(back);
    this.earlier.set(this.earlier.subarray(WINDOW).map(back));
  }
}

class BitWriter {
  private readonly bytes = new Uint8Array(2 * WINDOW + 1024);
  private length = 0;
  private bits = 0;
  private count = 0;

  put(value: number, width: number): void {
    this.bits |= value << this.count;
    for (this.count += width; this.count >= 8; this.count -= 8, this.bits >>= 8) this.bytes[this.length++] = this.bits;
  }

  takeWholeBytes(): Uint8Array {
    const taken = this.bytes.slice(0, this.length);
    this.length = 0;
    return taken;
  }
}

function symbolFor({ first }: Ranges, value: number, highest: number): number {
  let symbol = highest;
  while (first[symbol]! > value) symbol--;
  return symbol;
}

/** The best code for `symbols`, and what writes one of them. */
function codeFor(
  output: BitWriter,
  symbols: Iterable<number>,
  size: number,
  limit: number,
): [Uint8Array, (symbol: number) => void] {
  // With two symbols always present the code is complete, which some decoders insist on.
  const counts = new Int32Array(size).fill(1, 0, 2);
  for (const symbol of symbols) if (symbol >= 0) counts[symbol]!++;
  const lengths = huffmanLengths(counts, limit);
  const codes = new Uint16Array(size);
  forEachCode(lengths, (symbol, code) => (codes[symbol] = code));
  return [lengths, (symbol) => output.put(codes[symbol]!, lengths[symbol]!)];
}

/** One block with its own codes (RFC 1951 §3.2.7). */
function writeBlock(output: BitWriter, { lengths, distances }: Tokens, last: boolean): void {
  const [lengthCodes, distanceCodes] = [lengthRanges(true), distanceRanges(true)];
  const first = lengths.map((length, i) =>
    length === 0 ? distances[i]! : length > 257 ? 285 : 257 + symbolFor(lengthCodes, length, 27),
  );
  const second = lengths.map((length, i) => (length === 0 ? -1 : symbolFor(distanceCodes, distances[i]!, 31)));
  const [literalLengths, putLiteral] = codeFor(output, [...first, END_OF_BLOCK], 286, 15);
  const [distanceLengths, putDistance] = codeFor(output, second, 32, 15);
  const allLengths = [...literalLengths, ...distanceLengths];
  const [lengthLengths, putLength] = codeFor(output, allLengths, 19, 7);

  output.put(last ? 0b101 : 0b100, 3);
  output.put(286 - 257, 5);
  output.put(32 - 1, 5);
  output.put(19 - 4, 4);
  for (const symbol of CODE_LENGTH_ORDER) output.put(lengthLengths[symbol]!, 3);
  for (const length of allLengths) putLength(length);

  first.forEach((symbol, i) => {
    putLiteral(symbol);
    if (symbol < END_OF_BLOCK) return;
    output.put(lengths[i]! - lengthCodes.first[symbol - 257]!, lengthCodes.extraBits[symbol - 257]!);
    putDistance(second[i]!);
    output.put(distances[i]! - distanceCodes.first[second[i]!]!, distanceCodes.extraBits[second[i]!]!);
  });
  putLiteral(END_OF_BLOCK);
  if (last) output.put(0, 7);
}

export function deflate64(content: Content, { level }: CompressOptions = {}): ByteChunks {
  const tries = TRIES[checkLevel(level)]!;
  return decoding(content, "The data", async function* (input) {
    const [matcher, output] = [new Matcher(), new BitWriter()];
    for (;;) {
      const { length } = await input.peek(WINDOW);
      writeBlock(output, matcher.tokenize(await input.readExactly(length), tries), length < WINDOW);
      yield output.takeWholeBytes();
      if (length < WINDOW) return;
      matcher.slide();
    }
  });
}
