// The part of Node's `process` that a device can give.
import type { Platform } from "../../hal/platform.ts";
import { queueMicrotask } from "../scope.ts";

export function processGlobals(
  { name, process: own }: Pick<Platform, "name" | "process">,
  host: { setExitStatus(status: number): void },
): { process: object } {
  // A platform answers for a name, and cannot list them.
  const env = new Proxy<Record<string | symbol, unknown>>(
    {},
    {
      get: (set, key) => (key in set || typeof key === "symbol" ? set[key] : own.env(key)),
      has: (set, key) => key in set || (typeof key === "string" && own.env(key) !== undefined),
    },
  );
  let exitCode: number | undefined;
  const process = {
    env,
    argv: [name, "app.js", ...own.args],
    platform: name,
    // Without "node" in it, which is how packages tell.
    versions: {},
    exit: (status = exitCode ?? 0): never => own.exit(status),
    get exitCode(): number | undefined {
      return exitCode;
    },
    set exitCode(status) {
      exitCode = status;
      host.setExitStatus(Number(status ?? 0));
    },
    nextTick: (callback: (...args: unknown[]) => void, ...args: unknown[]) => queueMicrotask(() => callback(...args)),
  };
  return { process };
}
