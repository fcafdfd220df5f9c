// Release 0.1.0, built from this repository's history.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { cached } from "./engine-cache.js";
import { PROJECT } from "./workstation.js";

const RELEASE = "6379515";

/** Its folder. It lies within the project, so that it finds the same packages. */
export function buildRelease() {
  const folder = join(PROJECT, ".cache", `release-${RELEASE}`);
  if (fs.existsSync(folder)) return folder;
  const work = `${folder}.${process.pid}`;
  fs.mkdirSync(work, { recursive: true });
  const sources = ["src", "targets", "emulator", "scripts", "build.mjs", "package.json", "LICENSE", "NOTICE"];
  sources.push("tsconfig.json", "tsconfig.base.json");
  const saved = cached(`typed-source-${RELEASE}`, (scratch) => {
    fs.mkdirSync(join(scratch, "saved"));
    execFileSync("git", ["archive", "--output", join(scratch, "saved", "source.tar"), RELEASE, ...sources], {
      cwd: PROJECT,
    });
    return join(scratch, "saved");
  });
  execFileSync("tar", ["-xf", join(saved, "source.tar")], { cwd: work });
  fs.symlinkSync("../../node_modules", join(work, "node_modules"));
  execFileSync(process.execPath, ["build.mjs"], { cwd: work, stdio: "pipe" });
  // Another run may have built it meanwhile.
  if (fs.existsSync(folder)) fs.rmSync(work, { recursive: true });
  else fs.renameSync(work, folder);
  return folder;
}

/** The programs in its manual. */
export function releasedExamples() {
  const saved = cached(`manual-${RELEASE}`, (scratch) => {
    const archive = execFileSync("git", ["archive", RELEASE, "docs"], { cwd: PROJECT });
    execFileSync("tar", ["-xf", "-"], { cwd: scratch, input: archive });
    return join(scratch, "docs");
  });
  const pages = fs.readdirSync(saved).map((name) => fs.readFileSync(join(saved, name), "utf8"));
  return pages.flatMap((page) => [...page.matchAll(/^ *```ts\n(.*?)^ *```/gms)].map(([, code]) => code));
}

/** The program and arguments that run a line with the `lichen` that is built in `project`. */
export const commandOf = (project, line) => [
  process.execPath,
  [join(project, "dist/workstation/lichen.cjs"), ...line.split(" ")],
];
