export interface RunningWatchdog {
  /** What the hardware chose, which may differ from what was asked for. */
  readonly timeoutMs: number;
  feed(): void;
  /** It may be called again. Some hardware cannot be stopped, and then resets the device. */
  stop(): void;
}

/** Resets the device unless it is fed in time. It goes on counting if the program ends without stopping it. */
export interface Watchdog {
  /** `path` is the system's name for it, where there are several. */
  start(timeoutMs: number, options?: { readonly path?: string }): Promise<RunningWatchdog>;
}
