// A clock that goes by the time that was found, and leaves the system's own alone.
import { ignoreError } from "../base/errors.ts";
import { MINUTE } from "../base/time.ts";
import type { Clock } from "../hal/clock.ts";
import { type Fix, type KeptTimePlatform, readNotes } from "./notes.ts";

/** How soon a running program learns of another's synchronization, or of having been suspended. */
const REREAD_MS = MINUTE;

/** `base`, with another date. */
export function clockShowing(base: Clock, now: () => number): Clock {
  return {
    now,
    monotonic: () => base.monotonic(),
    // eslint-disable-next-line no-restricted-syntax -- It sets no timer of its own.
    setTimer: (delayMs, callback) => base.setTimer(delayMs, callback),
    set: base.set?.bind(base),
    boot: base.boot?.bind(base),
  };
}

/** Where the system does not tell, a boot is as long as this program's run. */
export function uptimeOf(clock: Clock): number {
  return clock.boot?.()?.uptimeMs ?? clock.monotonic();
}

/** What a clock from `withKeptTime` goes by. */
export class Keeper {
  readonly system: Clock;
  fix?: Fix;
  private readonly platform: KeptTimePlatform;
  /** From the monotonic clock, which is cheap to read, to the time. */
  private offsetMs = 0;
  private readAt = 0;

  constructor(platform: KeptTimePlatform) {
    this.platform = platform;
    this.system = platform.clock;
  }

  now(): number {
    const elapsed = this.system.monotonic();
    if (elapsed - this.readAt > REREAD_MS) this.reread().catch(ignoreError);
    return this.fix ? Math.round(this.offsetMs + elapsed) : this.system.now();
  }

  adopt(fix: Fix | undefined): void {
    this.fix = fix;
    if (fix) this.offsetMs = fix.bootTime + uptimeOf(this.system) - this.system.monotonic();
  }

  /** Its own fix stays if it is the newer one, as when the disk was full. */
  async reread(): Promise<void> {
    this.readAt = this.system.monotonic();
    this.adopt(this.fix);
    const { fix } = await readNotes(this.platform);
    if (fix && fix.foundAtUptime >= (this.fix?.foundAtUptime ?? 0)) this.adopt(fix);
  }
}

const keepers = /* @__PURE__ */ new WeakMap<Clock, Keeper>();

export const keeperOf = (clock: Clock): Keeper | undefined => keepers.get(clock);

/**
 * `platform`, with a clock that goes by the last `syncTime` of this boot, and until there is one by the system's. It
 * follows a `syncTime` on the returned platform at once, and another program's within a minute.
 */
export async function withKeptTime<P extends KeptTimePlatform>(platform: P): Promise<P> {
  if (keeperOf(platform.clock)) return platform;
  const keeper = new Keeper(platform);
  await keeper.reread();
  const clock: Clock = {
    ...clockShowing(platform.clock, () => keeper.now()),
    get isUnauthenticated() {
      return keeper.fix?.authenticated === false;
    },
  };
  keepers.set(clock, keeper);
  return { ...platform, clock };
}
