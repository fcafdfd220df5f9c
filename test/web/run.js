import { writeFileSync } from "node:fs";
import { bundleApp } from "../../emulator/bundle.ts";
import { programOf } from "../../emulator/program.ts";
import { runProgram } from "../../emulator/run.ts";
import { ENGINES } from "../support/engines.js";
import { start } from "../support/workstation.js";

/** Bundles a program as a user's is, and runs it as a device's launcher would. `options` are the bundler's. */
export async function runApp(engine, path, { folder, args = [], env = {}, ...options }) {
  const { target, launcher } = ENGINES[engine];
  const bundle = await bundleApp(path, target, options);
  const program = programOf(bundle);
  if (!launcher) return runProgram(target, program, { args, env, workingFolder: folder.path, timeoutMs: 120_000 });
  writeFileSync(folder.file("app.mjs"), bundle.code);
  const [command, ...words] = launcher();
  const flags = target === "quickjs" ? ["--no-unhandled-rejection"] : [];
  const result = await start(command, [...words, ...flags, folder.file("app.mjs"), ...args], {
    cwd: folder.path,
    input: "",
    env: { LICHEN_STATE: folder.file("state"), ...env },
  }).exited;
  return { ...result, stderr: program.mapStack(result.stderr) };
}

/** Node itself, with no bundler between. */
export const runOnNode = (path, args = []) => start(process.execPath, [path, ...args], { input: "" }).exited;
