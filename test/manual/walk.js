// Follows a page of the manual in a shell, block by block.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { delimiter, join } from "node:path";
import { freePort, PROJECT, run, start, useFolder } from "../support/workstation.js";
import { blocksOf, fileNameOf, textOf } from "./pages.js";

/** Each command of a block, with the output that the comments below it promise. */
const stepsOf = (code) =>
  code.split(/^(?!#)/m).map((step) => [step.split("\n")[0], step.replace(/.*\n/, "").replace(/^# ?/gm, "")]);

/** Call it inside `describe`. Free ports stand in for `ports`. `shell` runs a line in the folder that the walk has left. */
export function useWalk(page, target, ports) {
  const [folder, walk, background, freePorts] = [useFolder(), {}, [], new Map()];
  let options;
  const adapt = (text) =>
    text
      .replace(/\b\d{4}\b/g, (number) => freePorts.get(Number(number)) ?? number)
      .replace(/(emulate|--target) ce\b/g, `$1 ${target}`);
  walk.shell = (line) => run("sh", ["-c", adapt(line)], options);

  before(async () => {
    for (const name of ["bin", "work"]) fs.mkdirSync(folder.file(name));
    // As `npm link` does.
    fs.symlinkSync(join(PROJECT, JSON.parse(textOf("package.json")).bin.lichen), folder.file("bin", "lichen"));
    const PATH = [folder.file("bin"), process.env.PATH, "/usr/sbin"].join(delimiter);
    const env = { PATH, LICHEN_STATE: folder.file("state"), no_proxy: "localhost,127.0.0.1" };
    options = { cwd: folder.file("work"), env };
    for (const port of ports) freePorts.set(port, await freePort());
  });
  after(() => Promise.all(background.map((program) => program.stop())));

  async function follow([line, promised]) {
    if (line.endsWith(" &")) {
      background.push((walk.server = start("sh", ["-c", `exec ${adapt(line.slice(0, -2))}`], options)));
      return promised && assert.equal((await walk.server.waitFor(/.*\n/))[0], promised);
    }
    const { status, stdout, stderr } = await walk.shell(line);
    assert.equal(status, 0, `${line}\n${stdout}${stderr}`);
    if (promised) assert.equal(stdout, promised, line);
  }

  it("prints what the page says", async () => {
    for (const { language, code } of blocksOf(page)) {
      if (language === "sh") for (const step of stepsOf(code)) await follow(step);
      else fs.writeFileSync(folder.file("work", fileNameOf(code)), adapt(code));
    }
  });
  return walk;
}
