import type { Timers } from "../base/wait.ts";

/** One run of the system, from power-on. */
export interface Boot {
  /** The same for every program of this run, and for none of another. */
  readonly id: string;
  /** It counts through sleep, and setting the date does not affect it. */
  readonly uptimeMs: number;
}

export interface Clock extends Timers {
  /** Milliseconds since 1970 UTC, as the device believes. After a cold boot that may be far in the past. */
  now(): number;
  /** Sets the system's clock. Absent where there is no call for that. */
  set?(timeMs: number): void;
  /** Lets one program pass the time on to the next. Absent, or undefined, where the system does not tell. */
  boot?(): Boot | undefined;
  /** `now` goes by a source that anyone on the network could have forged, so it must not raise the clock floor. */
  readonly isUnauthenticated?: boolean;
}
