// QuickJS 2025-04-26 ends the program as soon as a promise is rejected before it has a handler, which even
// `try { await f(); } catch {}` can cause. It does not watch a worker's promises, so the command runs in one.
// The main thread stays behind for what only it can do: receive signals.
import { os, SIGHUP, std, type Port } from "./engine.ts";
import { relaySignalsBy, surviveFailedWrites } from "./signals.ts";

interface Start {
  readonly args: readonly string[];
  /** Shared. Not zero at the number of each signal that the worker handles. */
  readonly handled: SharedArrayBuffer;
}

const globals = globalThis as unknown as { scriptArgs: readonly string[] };

function cannotStart(error: unknown): never {
  std.err.puts(`lichen: Cannot start: ${String(error)}. Is memory short, or the folder incomplete?\n`);
  return std.exit(1);
}

function runCommand(): void {
  // qjs ends with 0 when it has nothing left to wait for, and 0 means "valid". Only the command itself may end it.
  const keepAlive = (): void => void os.setTimeout(keepAlive, 3_600_000);
  keepAlive();
  import("./command.ts").catch(cannotStart);
}

function superviseWorker(Worker: NonNullable<typeof os.Worker>): void {
  const start: Start = { args: globals.scriptArgs, handled: new SharedArrayBuffer(32) };
  const worker = new Worker(`./${start.args[0]!.split("/").pop()}`);
  surviveFailedWrites();
  for (const signal of [SIGHUP, os.SIGINT, os.SIGTERM]) {
    os.signal(signal, () =>
      new Uint8Array(start.handled)[signal] ? worker.postMessage(signal) : std.exit(128 + signal),
    );
  }
  // Listening keeps this thread alive until the worker ends the process.
  worker.onmessage = () => {};
  worker.postMessage(start);
}

function serveAsWorker(parent: Port): void {
  const handlers = new Map<unknown, (() => void) | null | undefined>();
  parent.onmessage = ({ data }) => {
    const { args, handled } = data as Start;
    globals.scriptArgs = args;
    parent.onmessage = ({ data: signal }) => handlers.get(signal)?.();
    relaySignalsBy((signal, handler) => {
      handlers.set(signal, handler);
      new Uint8Array(handled)[signal] = handler ? 1 : 0;
    });
    runCommand();
  };
}

try {
  if (!os.Worker) runCommand();
  else if (os.Worker.parent) serveAsWorker(os.Worker.parent);
  else superviseWorker(os.Worker);
} catch (error) {
  cannotStart(error);
}
