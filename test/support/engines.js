// Every engine that Lichen is tested on, and how to run the built command or a script of your own on each.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bundleApp } from "../../emulator/bundle.ts";
import { programOf } from "../../emulator/program.ts";
import { buildStaticEngine, fetchNode, fetchQuickJs } from "./engine-cache.js";
import { lichenCommand, PROJECT, start } from "./workstation.js";

const nativeQuickJs = () => {
  const root = fetchQuickJs("amd64");
  const libraries = join(root, "usr/lib/x86_64-linux-gnu");
  return [join(libraries, "ld-linux-x86-64.so.2"), "--library-path", libraries, join(root, "usr/bin/qjs")];
};

const armV7QuickJs = () => {
  const root = fetchQuickJs("armhf");
  return ["qemu-arm", "-cpu", "cortex-a9", "-L", root, join(root, "usr/bin/qjs")];
};

const armV5QuickJs = () => {
  const root = fetchQuickJs("armel", ["libc6-armel-cross"]);
  const [system, libraries] = [join(root, "usr/arm-linux-gnueabi"), join(root, "usr/lib/arm-linux-gnueabi")];
  return ["qemu-arm", "-cpu", "arm926", "-L", system, "-E", `LD_LIBRARY_PATH=${libraries}`, join(root, "usr/bin/qjs")];
};

const armNode = (version) => () => ["qemu-arm", "-L", "/usr/arm-linux-gnueabihf", fetchNode(version, "armv7l")];

/** What runs the code of each processor that `lichen engine build` knows. */
const PROCESSORS = {
  "x86-64": [],
  armv5: ["qemu-arm", "-cpu", "arm926"],
  armv7: ["qemu-arm", "-cpu", "cortex-a9"],
  arm64: ["qemu-aarch64", "-cpu", "cortex-a53"],
  x86: ["qemu-i386", "-cpu", "coreduo"],
  mips: ["qemu-mips", "-cpu", "4Kc"],
  mipsel: ["qemu-mipsel", "-cpu", "4Kc"],
};

const chosen = process.env.LICHEN_TEST_ARCHITECTURES ?? "x86-64,armv5";

/** Those on which Lichen's own engine is tested. */
export const ARCHITECTURES = chosen === "all" ? Object.keys(PROCESSORS) : chosen.split(",").filter(Boolean);

function staticEngine(architecture) {
  const [qemu, ...flags] = PROCESSORS[architecture];
  // By its whole path, for tests with an empty PATH.
  const find = (name) => execFileSync("sh", ["-c", 'command -v "$0"', name], { encoding: "utf8" }).trim();
  const launcher = () => [...(qemu ? [find(qemu), ...flags] : []), buildStaticEngine(architecture)];
  return { target: "quickjs", launcher, qemu: qemu !== undefined, isStatic: true };
}

/** `launcher` gives the words that start a script, and fetches the engine if need be. The emulator has none. */
export const ENGINES = {
  node: { target: "node", launcher: () => [process.execPath] },
  quickjs: { target: "quickjs" },
  ce: { target: "ce" },
  "qjs-x64": { target: "quickjs", launcher: nativeQuickJs },
  "qjs-armv7": { target: "quickjs", launcher: armV7QuickJs, qemu: true },
  "qjs-armv5": { target: "quickjs", launcher: armV5QuickJs, qemu: true },
  "node16-armv7": { target: "node", launcher: armNode("16.20.2"), qemu: true },
  "node20-armv7": { target: "node", launcher: armNode("20.11.0"), qemu: true },
  ...Object.fromEntries(ARCHITECTURES.map((name) => [`engine-${name}`, staticEngine(name)])),
};

function engineNamed(name) {
  if (Object.hasOwn(ENGINES, name)) return ENGINES[name];
  throw new Error(`There is no engine "${name}". Choose from ${Object.keys(ENGINES).join(", ")}.`);
}

/** The program and arguments that run the engine's own build of `lichen`. */
export function lichenCommandOn(engine, args) {
  const { target, launcher } = engineNamed(engine);
  if (!launcher) return lichenCommand(target, args);
  const [program, ...words] = launcher();
  return [program, [...words, join(PROJECT, "dist", target, target === "node" ? "lichen.cjs" : "lichen.js"), ...args]];
}

/** As `lichen` in workstation.js, on any engine. */
export function lichenOn(engine, args, { cwd, state = join(cwd, `state-${engine}`), ...options }) {
  return start(...lichenCommandOn(engine, ["--state", state, ...args]), { cwd, input: "", ...options }).exited;
}

/**
 * Bundles `script` for an engine and starts it, as `start` in workstation.js does. The script may import the sources
 * and "#test-target". With `source`, `script` is only a name for that text, and imports start at "../../". `emulate` holds flags for the emulator: ["--stats"]. `wrap` can put the command line inside another.
 */
export async function startGuest(
  engine,
  script,
  { source, args = [], emulate = [], state, wrap = (words) => words, ...options } = {},
) {
  const { target, launcher } = engineNamed(engine);
  if (!existsSync(join(PROJECT, "dist", "lib"))) throw new Error("Build first: node build.mjs --quiet");
  // Inside the project, where Node finds `serialport`.
  mkdirSync(join(PROJECT, ".cache"), { recursive: true });
  const folder = mkdtempSync(join(PROJECT, ".cache", "guest-"));
  const discard = () => rmSync(folder, { recursive: true, force: true });
  const entry = source === undefined ? script : join(folder, script);
  if (source !== undefined) writeFileSync(entry, source);
  const bundle = await bundleApp(entry, target, { bare: true }).catch((error) => {
    discard();
    throw error;
  });
  const app = join(folder, "app.mjs");
  writeFileSync(app, bundle.code);
  const stateFolder = state ?? join(folder, "state");
  const command = launcher
    ? [...launcher(), ...(target === "quickjs" ? ["--no-unhandled-rejection"] : []), app, ...args]
    : lichenCommand(target, [...emulate, "--state", stateFolder, "run", app, ...args]).flat();
  const [program, ...words] = wrap(command);
  const guest = start(program, words, { cwd: folder, ...options, env: { LICHEN_STATE: stateFolder, ...options.env } });
  const { mapStack } = programOf(bundle);
  const exited = guest.exited.then((result) => ({ ...result, stderr: mapStack(result.stderr) })).finally(discard);
  return { ...guest, exited, mapStack };
}

/** The same, to its end: `{ status, stdout, stderr, bytes }`. */
export async function runGuest(engine, script, options) {
  return (await startGuest(engine, script, { input: "", timeout: 600_000, ...options })).exited;
}
