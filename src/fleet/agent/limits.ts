// When, and how fast, a device may download.
import type { CancelSignal } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { chunksOf, type Content } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../base/time.ts";
import type { Clock } from "../../hal/clock.ts";
import { sleep } from "../../net/timers.ts";

export interface DownloadLimits {
  readonly maxBytesPerSecond?: number;
  /** The hours of the day for downloads, in UTC: "22:00-04:30". */
  readonly window?: string;
  readonly signal?: CancelSignal;
}

/** A server that is slower than this, once its first minutes are over, is only keeping the device from its next poll. */
const MIN_BYTES_PER_SECOND = 50;
const PATIENCE_MS = 2 * MINUTE;

/** How long it is from `now` until the window opens. 0 while it is open. */
export function untilWindow(window: string | undefined, now: number): number {
  if (window === undefined) return 0;
  const [start, end, ...rest] = window.split("-").map((time) => {
    const [, hours, minutes] = /^([01]?\d|2[0-4]):([0-5]\d)$/.exec(time.trim()) ?? [];
    return Number(hours) * HOUR + Number(minutes) * MINUTE;
  });
  if (start === undefined || end === undefined || rest.length > 0 || !(Math.abs(start - end) > 0))
    throw new LichenError("invalid-argument", `${quote(window)} is no window. Write two times in UTC: 22:00-04:30.`);
  const sinceStart = (((now - start) % DAY) + DAY) % DAY;
  return sinceStart < (end > start ? end - start : end + DAY - start) ? 0 : DAY - sinceStart;
}

/** `details.waitMs` says when to go on. */
export function checkWindow({ window }: DownloadLimits, clock: Clock): void {
  const waitMs = untilWindow(window, clock.now());
  if (waitMs > 0) throw new LichenError("cancelled", `Downloads wait for ${window} UTC.`, { details: { waitMs } });
}

/** `content`, at no more than the rate, only within the window, and not for ever. */
export async function* withinLimits(
  clock: Clock,
  content: Content,
  limits: DownloadLimits,
): AsyncGenerator<Uint8Array, void> {
  const { maxBytesPerSecond = Infinity, signal } = limits;
  const start = clock.monotonic();
  let bytes = 0;
  for await (const chunk of chunksOf(content, Math.min(maxBytesPerSecond, 65_536))) {
    yield chunk;
    bytes += chunk.length;
    const elapsedMs = clock.monotonic() - start;
    if (elapsedMs > PATIENCE_MS + (bytes * SECOND) / Math.min(MIN_BYTES_PER_SECOND, maxBytesPerSecond))
      throw new LichenError("refused-by-peer", `The server sends less than ${MIN_BYTES_PER_SECOND} bytes a second.`);
    const aheadMs = (bytes * SECOND) / maxBytesPerSecond - elapsedMs;
    if (aheadMs > 0) await sleep(clock, Math.ceil(aheadMs), signal);
    checkWindow(limits, clock);
  }
}
