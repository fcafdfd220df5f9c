// How much of a file may be on its way. It starts at what a slow line carries, and grows while answers come quickly.

import { MINUTE } from "../../base/time.ts";
import { createMutex, defer, type Deferred, type Timers } from "../../base/wait.ts";
import { SLOW_BYTES_PER_MS } from "../../net/progress.ts";

const MIN_BYTES = 512;
const MAX_BYTES = 4 * 1024 * 1024;

export class Flight {
  private readonly timers: Timers;
  /** An answer that takes longer shows that requests are queueing. */
  private readonly promptMs: number;
  private readonly inOrder = createMutex();
  private limit: number;
  private underWay = 0;
  private landing?: Deferred<void>;

  constructor(timers: Timers, timeoutMs: number) {
    this.timers = timers;
    this.promptMs = Math.min(timeoutMs, MINUTE) / 4;
    this.limit = Math.max(MIN_BYTES, Math.floor(this.promptMs * SLOW_BYTES_PER_MS));
  }

  /** Cuts `length` into pieces, and has `move` each as soon as there is room. False from it stops further pieces. */
  async carry(
    length: number,
    maxPiece: number,
    move: (offset: number, size: number) => Promise<boolean>,
  ): Promise<void> {
    const pieces: Promise<void>[] = [];
    let goesOn = true;
    await this.inOrder(async () => {
      for (let offset = 0; offset < length && goesOn;) {
        const size = Math.min(length - offset, maxPiece, Math.max(MIN_BYTES, this.limit >> 1));
        if (this.underWay > 0 && this.underWay + size > this.limit) {
          await (this.landing = defer()).promise;
          continue;
        }
        const piece = this.track(size, move(offset, size)).then((isWhole) => void (goesOn &&= isWhole));
        piece.catch(() => (goesOn = false));
        pieces.push(piece);
        offset += size;
      }
    });
    await Promise.all(pieces);
  }

  private async track<T>(size: number, moving: Promise<T>): Promise<T> {
    const started = this.timers.monotonic();
    this.underWay += size;
    try {
      return await moving;
    } finally {
      const isPrompt = this.timers.monotonic() - started < this.promptMs;
      this.limit = Math.min(Math.max(this.limit + (isPrompt ? size : -(size >> 1)), MIN_BYTES), MAX_BYTES);
      this.underWay -= size;
      this.landing?.resolve();
    }
  }
}
