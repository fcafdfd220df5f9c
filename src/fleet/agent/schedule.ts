// When to poll next.
import { viewOf } from "../../base/bytes.ts";
import { SECOND } from "../../base/time.ts";
import type { Random } from "../../hal/random.ts";

export const DEFAULT_INTERVAL_SECONDS = 3600;

const FIRST_RETRY_MS = 10 * SECOND;
const MAX_INTERVALS_BETWEEN_TRIES = 4;
const MAX_FIRST_DELAY_MS = 30 * SECOND;

/** From 0 up to 1. */
const chance = (random: Random): number => viewOf(random.bytes(4)).getUint32(0) / 2 ** 32;

export interface PollOutcome {
  readonly isFailure: boolean;
  /** The channel answered, even if what it offered was then refused. */
  readonly hasReached?: boolean;
  /** When the server, or the window for downloads, wants the next poll. */
  readonly waitMs?: number;
}

/** Spreads a fleet's polls, so that devices which lost their power or their server together do not come back together. */
export class PollSchedule {
  private readonly random: Random;
  private readonly intervalMs: number;
  private failures = 0;
  private wasCutOff = false;

  constructor(random: Random, intervalSeconds: number) {
    this.random = random;
    this.intervalMs = intervalSeconds * SECOND;
  }

  first(): number {
    return chance(this.random) * Math.min(this.intervalMs, MAX_FIRST_DELAY_MS);
  }

  next({ isFailure, hasReached = false, waitMs }: PollOutcome): number {
    const { intervalMs } = this;
    this.failures = isFailure ? this.failures + 1 : 0;
    const retryMs = Math.min(FIRST_RETRY_MS, intervalMs) * 2 ** (this.failures - 1);
    // A device that comes back to a bad release must not wait as if it were still cut off: a good one may lie behind it.
    const mostMs = (this.wasCutOff && hasReached ? 1 : MAX_INTERVALS_BETWEEN_TRIES) * intervalMs;
    this.wasCutOff = isFailure && !hasReached;
    const usualMs = isFailure ? Math.min(retryMs, mostMs) : intervalMs;
    const spreadMs = usualMs * (0.75 + chance(this.random) / 2);
    if (waitMs === undefined) return spreadMs;
    const askedMs = waitMs + (chance(this.random) * Math.min(waitMs, intervalMs)) / 4;
    return isFailure ? Math.max(spreadMs, askedMs) : Math.min(spreadMs, askedMs);
  }
}
