import type { WaitOptions } from "../base/wait.ts";
import type { Platform } from "../hal/platform.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import type { TrustOptions, ValidationPlatform } from "../x509/options.ts";

export type TimePlatform = ValidationPlatform & Partial<Pick<Platform, "process">>;

/** What one source said. */
export interface TimeReading {
  /** The time is this, plus `clock.monotonic()`. */
  readonly offsetMs: number;
  /** How far off the way there and back may have made it. */
  readonly uncertaintyMs: number;
  readonly authenticated: boolean;
}

export interface TimeQuery extends WaitOptions {
  /** The time is known to be no earlier. */
  readonly floor: Date;
  readonly trust?: TrustOptions;
  readonly proxy?: ProxyChoice;
}

/** Somebody to ask for the time. A receiver or a modem can be one too. */
export interface TimeSource {
  /** Fit for a log. */
  readonly name: string;
  read(platform: TimePlatform, query: TimeQuery): Promise<TimeReading>;
}
