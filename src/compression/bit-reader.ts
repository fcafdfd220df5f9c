import { NO_BYTES } from "../base/bytes.ts";
import type { StreamReader } from "../base/stream-reader.ts";
import { cutShort } from "./common.ts";

/** More than the longest item of Shrink or Implode. */
const MARGIN = 8;

/** Bits from the lowest of each byte up. Before each item, await `refill` if `isLow`. */
export class BitReader {
  private readonly input: StreamReader;
  private bytes = NO_BYTES;
  private at = 0;
  private bits = 0;
  private count = 0;
  private hasEnded = false;

  constructor(input: StreamReader) {
    this.input = input;
  }

  get isLow(): boolean {
    return !this.hasEnded && this.bytes.length - this.at < MARGIN;
  }

  /** All that there are, unless the input goes on. */
  get bitsLeft(): number {
    return this.count + 8 * (this.bytes.length - this.at);
  }

  async refill(): Promise<void> {
    const wanted = 4096;
    if (this.at < this.bytes.length) this.input.unread(this.bytes.subarray(this.at));
    this.bytes = await this.input.readExactly((await this.input.peek(wanted)).length);
    [this.at, this.hasEnded] = [0, this.bytes.length < wanted];
  }

  take(width: number): number {
    for (; this.count < width; this.count += 8) {
      const byte = this.bytes[this.at++];
      if (byte === undefined) throw cutShort();
      this.bits |= byte << this.count;
    }
    const value = this.bits & ((1 << width) - 1);
    this.bits >>= width;
    this.count -= width;
    return value;
  }
}
