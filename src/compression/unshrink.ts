// Reading PKZIP 1's Shrink (APPNOTE §5.1): LZW whose table is cleared only in part.
import type { StreamReader } from "../base/stream-reader.ts";
import { BitReader } from "./bit-reader.ts";
import { type ByteChunks, damaged } from "./common.ts";

const MAX_WIDTH = 13;
const CODES = 1 << MAX_WIDTH;
const CONTROL = 256;
const FREE = -1;
/** In bytes of output. */
const CLEARING_COST = 32;
const OUTPUT_SIZE = 4 * CODES;

class Table {
  private readonly prefixes = new Int16Array(CODES).fill(FREE);
  private readonly suffixes = new Uint8Array(CODES);
  private readonly spelled = new Uint8Array(CODES);
  private next = CONTROL + 1;
  private previous = FREE;
  private previousStart = 0;

  /** Frees each code that is not the start of another. */
  clearLeaves(): void {
    const isPrefix = new Uint8Array(CODES);
    for (const prefix of this.prefixes) if (prefix !== FREE) isPrefix[prefix] = 1;
    for (let code = CONTROL + 1; code < CODES; code++) if (!isPrefix[code]) this.prefixes[code] = FREE;
    this.next = CONTROL + 1;
  }

  /** The bytes of `code`, which are good until the next call. */
  expand(code: number): Uint8Array {
    const { prefixes, suffixes, spelled } = this;
    while (this.next < CODES && prefixes[this.next] !== FREE) this.next++;
    // The new code may be the very one to expand. It then ends as the previous one began.
    const added = this.previous !== FREE && this.next < CODES ? this.next : FREE;
    if (added !== FREE) {
      prefixes[added] = this.previous;
      suffixes[added] = this.previousStart;
    }
    let [start, link] = [CODES, code];
    for (; link > CONTROL && start > 1; link = prefixes[link]!) spelled[--start] = suffixes[link]!;
    if (link === FREE || link > CONTROL) throw damaged("it uses a code that stands for nothing");
    spelled[--start] = this.previousStart = link;
    if (added !== FREE) suffixes[added] = link;
    this.previous = code;
    return spelled.subarray(start);
  }
}

/** It ends where `input` does. */
export async function* unshrinkFrom(input: StreamReader): ByteChunks {
  const [bits, table, output] = [new BitReader(input), new Table(), new Uint8Array(OUTPUT_SIZE)];
  let length = 0;
  for (let width = 9, credit = 16 * CLEARING_COST; ;) {
    if (bits.isLow) await bits.refill();
    if (bits.bitsLeft < width) break;
    const code = bits.take(width);
    if (code === CONTROL) {
      const order = bits.take(width);
      if (order === 1 && width < MAX_WIDTH) width++;
      else if (order !== 2) throw damaged("it has an unknown control code");
      // Each takes a pass over the table. A writer clears only a table that it has added to.
      else if ((credit -= CLEARING_COST) < 0) throw damaged("it clears its table over and over");
      else table.clearLeaves();
      continue;
    }
    const bytes = table.expand(code);
    output.set(bytes, length);
    credit += bytes.length;
    if ((length += bytes.length) <= OUTPUT_SIZE - CODES) continue;
    yield output.slice(0, length);
    length = 0;
  }
  if (length > 0) yield output.slice(0, length);
}
