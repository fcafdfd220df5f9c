// Starts a user's bundled program on QuickJS, so that it ends as it would on Node.
import type { Host } from "./program/host.ts";

/** As the engine's own are: a program may replace them, and does not meet them in a loop over the global object. */
export function defineGlobal(name: string, value: unknown): void {
  Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
}

export function launch(host: Host, load: () => Promise<unknown>): Promise<unknown> {
  const main = load().catch(host.crash);
  host.requireSettling?.(main);
  return main;
}
