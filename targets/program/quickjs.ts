import type { Device } from "../ce/device.ts";
import { std } from "../quickjs/engine.ts";
import { exit } from "../quickjs/signals.ts";
import { timers } from "../quickjs/timers.ts";
import { type Host, STALLED, throwToHost, traceOf } from "./host.ts";
import { loop } from "./loop.ts";

// The engine's own, before the program's takes its place.
const { log } = console;
/** The emulator's bridge. */
const { device } = globalThis as { device?: Device };
let exitStatus = 0;

function endWith(status: number, message: string): never {
  host.print("stderr", message);
  return exit(status);
}

export const host: Host = {
  ...timers,
  print: (stream, line) => (stream === "stdout" ? log(line) : std.err.puts(`${line}\n`)),
  env: (name) => std.getenv(name),
  setExitStatus(status) {
    exitStatus = status;
    device?.call("process.setExitStatus", [status]);
  },
  crash(error) {
    if (device) throwToHost(error);
    return endWith(1, error instanceof Error ? `${String(error)}\n${traceOf(error)}` : `Uncaught ${describe(error)}`);
  },
  requireSettling(main) {
    if (device) return;
    loop.onError = host.crash;
    loop.onDry = () => endWith(STALLED.status, STALLED.message);
    void main.then(() => (loop.onDry = () => exitStatus === 0 || exit(exitStatus)));
  },
};

/** Whatever was thrown, saying so must not throw in turn: qjs would go on, and end with 0. */
function describe(value: unknown): string {
  try {
    return JSON.stringify(value) ?? String(value);
  } catch {
    return typeof value;
  }
}
