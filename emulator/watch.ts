// Runs a program again whenever one of its files changes.
import { statSync } from "node:fs";
import type { BuildFailure } from "esbuild";
import { createCanceller } from "../src/base/cancel.ts";
import { isLichenError, messageOf } from "../src/base/errors.ts";
import type { Platform } from "../src/hal/platform.ts";
import { sleep } from "../src/net/timers.ts";
import { printMessage } from "../src/settings/io.ts";
import { bundleApp } from "./bundle.ts";
import type { MachineOptions } from "./machine.ts";
import { programOf } from "./program.ts";
import { runSession } from "./session.ts";

/** Polling, unlike the system's events, survives an editor that saves by renaming, and works on shared folders. */
const POLL_MS = 200;

const stampOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.ctimeMs;

export async function runOnEachChange(platform: Platform, app: string, machine: MachineOptions): Promise<never> {
  const stamps = new Map<string, number | undefined>([[app, undefined]]);
  const watch = (path: string): unknown => stamps.has(path) || stamps.set(path, stampOf(path));
  for (;;) {
    for (const path of stamps.keys()) stamps.set(path, stampOf(path));
    const stopper = createCanceller();
    const run = async (): Promise<string> => {
      const bundle = await bundleApp(app, machine.profile.target);
      for (const path of bundle.sizes.keys()) if (!path.includes("node_modules")) watch(path);
      const { status } = await runSession(programOf(bundle), { ...machine, signal: stopper.signal });
      return `It ended with ${status}.`;
    };
    const running = run()
      .catch((error: unknown) => {
        if (!isLichenError(error)) throw error;
        const { errors = [] } = (error.cause ?? {}) as Partial<BuildFailure>;
        for (const { location } of errors) if (location) watch(location.file);
        return messageOf(error);
      })
      .then((outcome) =>
        stopper.signal.aborted ? undefined : printMessage(platform, `${outcome} Waiting for a change.`),
      );
    while ([...stamps].every(([path, stamp]) => stampOf(path) === stamp)) await sleep(platform.clock, POLL_MS);
    stopper.abort();
    await running;
    await printMessage(platform, "Starting again.");
  }
}
