// QuickJS 2025-04-26 ends the program as soon as a promise is rejected before it has a handler, which even
// `try { await f(); } catch {}` can cause. It does not watch a worker's promises, so the command runs in one.
// The main thread stays behind for what only it can do: receive signals. Lichen's own engine needs no worker, and has none.
import { OLD_ENGINE, os, SIGHUP, std, type Port } from "./engine.ts";
import { prepareSignals, relaySignalsBy } from "./signals.ts";

interface Start {
  readonly args: readonly string[];
  /** Shared. Not zero at the number of each signal that the worker handles. */
  readonly handled: SharedArrayBuffer;
}

const globals = globalThis as unknown as { scriptArgs: readonly string[] };

function runCommand(): Promise<unknown> {
  // qjs ends with 0 when it has nothing left to wait for, and 0 means "valid". Only the command itself may end it.
  const keepAlive = (): void => void os.setTimeout(keepAlive, 3_600_000);
  keepAlive();
  return import("./command.ts");
}

function superviseWorker(Worker: NonNullable<typeof os.Worker>): void {
  const start: Start = { args: globals.scriptArgs, handled: new SharedArrayBuffer(32) };
  // The path is relative to this chunk.
  const worker = new Worker(`../${start.args[0]!.split("/").pop()}`);
  prepareSignals();
  for (const signal of [SIGHUP, os.SIGINT, os.SIGTERM]) {
    os.signal(signal, () =>
      new Uint8Array(start.handled)[signal] ? worker.postMessage(signal) : std.exit(128 + signal),
    );
  }
  // Listening keeps this thread alive until the worker ends the process.
  worker.onmessage = () => {};
  worker.postMessage(start);
}

async function serveAsWorker(parent: Port): Promise<unknown> {
  const { args, handled } = await new Promise<Start>((resolve) => {
    parent.onmessage = ({ data }) => resolve(data as Start);
  });
  const handlers = new Map<unknown, (() => void) | null | undefined>();
  globals.scriptArgs = args;
  parent.onmessage = ({ data: signal }) => handlers.get(signal)?.();
  relaySignalsBy((signal, handler) => {
    handlers.set(signal, handler);
    new Uint8Array(handled)[signal] = handler ? 1 : 0;
  });
  return runCommand();
}

export function start(): Promise<unknown> | void {
  if (OLD_ENGINE) {
    std.err.puts(`lichen: ${OLD_ENGINE}\n`);
    std.exit(1);
  }
  if (!os.Worker) return runCommand();
  return os.Worker.parent ? serveAsWorker(os.Worker.parent) : superviseWorker(os.Worker);
}
