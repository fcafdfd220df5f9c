// qjs has one handler for each signal, and a child outlives it unless it is ended. This module shares out both.
import type { ProcessSignal } from "../../src/hal/process.ts";
import { os, SIGCHLD, SIGHUP, SIGKILL, SIGXFSZ, std, type Os } from "./engine.ts";

const handlers: Record<ProcessSignal, (() => void)[]> = { SIGHUP: [], SIGINT: [], SIGTERM: [] };
const children = new Set<number>();

let setHandler: Os["signal"] = (signal, handler) => os.signal(signal, handler);

/** For a worker, which cannot call `os.signal` itself. */
export function relaySignalsBy(relay: Os["signal"]): void {
  setHandler = relay;
}

export function prepareSignals(): void {
  // A write to a closed pipe, or past the limit on a file's size, must be an error and not the end of the program.
  for (const signal of [os.SIGPIPE, SIGXFSZ]) setHandler(signal, undefined);
  // If the parent ignored it, so does this program, and the kernel would throw each child's status away.
  setHandler(SIGCHLD, null);
}

function dispatch(signal: ProcessSignal, number: number): void {
  if (handlers[signal].length === 0) exit(128 + number);
  for (const handler of [...handlers[signal]]) handler();
}

/** A handler runs only from the event loop, so the default stays in force wherever it will do. */
function install(): void {
  for (const signal of ["SIGHUP", "SIGINT", "SIGTERM"] as const) {
    const number = signal === "SIGHUP" ? SIGHUP : os[signal];
    setHandler(number, handlers[signal].length + children.size > 0 ? () => dispatch(signal, number) : null);
  }
}

export function onSignal(signal: ProcessSignal, handler: () => void): () => void {
  handlers[signal].push(handler);
  install();
  return () => {
    handlers[signal] = handlers[signal].filter((other) => other !== handler);
    install();
  };
}

/** The child is ended with the program, until the returned function is called. */
export function adoptChild(pid: number): () => void {
  children.add(pid);
  if (children.size === 1) install();
  return () => {
    children.delete(pid);
    if (children.size === 0) install();
  };
}

export function exit(status: number): never {
  for (const pid of children) {
    os.kill(pid, SIGKILL);
    os.waitpid(pid, 0);
  }
  return std.exit(status);
}
