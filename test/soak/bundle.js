// The soak runs as one bundle. So no import waits for the real disk, and a safeguard can be cut out on the way.
import { mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { PROJECT } from "../support/workstation.js";

/** All simulated programs share one copy of each module, so a lock's memory of its own claims must be told apart. */
const ONE_PROCESS = {
  file: "src/files/lock.ts",
  find: "if (ownClaims.has(name) || program === files.programs?.self)",
  put: "if (files.programs ? program === files.programs.self : ownClaims.has(name))",
};

export function substituting(changes) {
  const texts = new Map();
  for (const { file, find, put } of changes) {
    const path = join(PROJECT, file);
    const parts = (texts.get(path) ?? readFileSync(path, "utf8")).split(find);
    if (parts.length !== 2) throw new Error(`${file} must have this exactly once: ${find}`);
    texts.set(path, parts.join(put));
  }
  const load = ({ path }) => (texts.has(path) ? { contents: texts.get(path), loader: "ts" } : undefined);
  return { name: "substitute", setup: (bundler) => bundler.onLoad({ filter: /\.ts$/ }, load) };
}

/** The whole world lives in the heap that is meant for one device. */
const GUEST_HEAP_BYTES = 32 * 2 ** 20;

let bundles = 0;

/** Gives `work` the path of the bundle. */
async function withBundle(entry, options, changes, work) {
  mkdirSync(join(PROJECT, ".cache"), { recursive: true });
  const outfile = join(PROJECT, ".cache", `soak-${process.pid}-${++bundles}.mjs`);
  const [entryPoints, plugins] = [[join(PROJECT, "test/soak", entry)], [substituting([ONE_PROCESS, ...changes])]];
  await build({ entryPoints, outfile, plugins, bundle: true, format: "esm", target: "es2022", ...options });
  return work(outfile).finally(() => rmSync(outfile));
}

/** Resolves to what runs one world. */
export async function loadSoak(changes = []) {
  const options = { platform: "node", external: ["serialport"] };
  return (await withBundle("on-node.js", options, changes, (path) => import(pathToFileURL(path)))).run;
}

/** The same, with the whole simulation inside the emulator. */
export async function loadSoakOn(engine) {
  (await import("tsx/esm/api")).register();
  const { runGuest } = await import("../support/engines.js");
  const options = { platform: "neutral", conditions: [`lichen-${engine}`], external: ["os", "std"] };
  return (asked) =>
    withBundle("on-guest.js", options, [], async (path) => {
      const { status, stdout, stderr } = await runGuest(engine, path, {
        args: [JSON.stringify(asked)],
        emulate: ["--set", `heapBytes=${GUEST_HEAP_BYTES}`],
        timeout: 0,
      });
      if (status !== 0) throw new Error(`The emulator ended with ${status}.\n${stdout}${stderr}`);
      return JSON.parse(stdout);
    });
}
