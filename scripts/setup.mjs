// Makes a fresh clone ready to use: installs the dependencies if they are missing, then builds.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

const cwd = new URL("..", import.meta.url);

function step(program, args) {
  const { status } = spawnSync(program, args, {
    cwd,
    stdio: ["ignore", 2, 2],
    shell: program === "npm" && process.platform === "win32",
  });
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync(new URL("node_modules/mocha", cwd))) step("npm", ["ci", "--include=dev", "--ignore-scripts"]);
// .ci/run builds once, and says so.
if (!process.env.LICHEN_BUILT) step(process.execPath, ["build.mjs", "--quiet"]);
