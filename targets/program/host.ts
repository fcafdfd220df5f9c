import type { Timers } from "../../src/base/wait.ts";

/** The little that every program needs of a device. A whole `Platform` is many times its size. */
export interface Host extends Timers {
  /** Writes a line at once, so that nothing is lost to an exit that follows. */
  print(this: void, stream: "stdout" | "stderr", line: string): void;
  env(name: string): string | undefined;
  /** The status with which the program ends once it has nothing to wait for. */
  setExitStatus(status: number): void;
  /** Ends the program over an error that nothing caught. */
  crash(this: void, error: unknown): never;
  /** Ends the program if it runs out of things to wait for before `main` settles. Absent where the engine's host does. */
  requireSettling?(main: Promise<unknown>): void;
}

/** Node's status for a top-level `await` that never settles. */
export const STALLED = { status: 13, message: "The program awaits what can never happen." } as const;

const MAX_CAUSES = 8;

/** The error's stack, and then what caused it. QuickJS leaves the message out of a stack. */
export function traceOf(error: Error & { cause?: unknown }): string {
  let trace = error.stack ?? "";
  let { cause } = error;
  for (let count = 0; cause instanceof Error && count < MAX_CAUSES; count++) {
    trace += `Caused by ${String(cause)}\n`;
    ({ cause } = cause as { cause?: unknown });
  }
  return trace.trimEnd();
}

/** For an engine whose host ends the program when a callback throws, and prints the error. */
export function throwToHost(error: unknown): never {
  if (error instanceof Error) Reflect.set(error, "stack", traceOf(error));
  throw error;
}
