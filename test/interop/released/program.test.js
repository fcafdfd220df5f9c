import assert from "node:assert/strict";
import * as fs from "node:fs";
import { buildRelease } from "../../support/release.js";
import { PROJECT, runOk, useFolder } from "../../support/workstation.js";

describe("a program written against release 0.1.0", function () {
  this.timeout(300_000);
  const folder = useFolder();

  async function outputUnder(name, project) {
    fs.mkdirSync(folder.file(name, "node_modules"), { recursive: true });
    fs.symlinkSync(project, folder.file(name, "node_modules", "lichen"));
    fs.copyFileSync(new URL("program.js", import.meta.url), folder.file(name, "program.mjs"));
    const options = { cwd: folder.file(name), env: { LICHEN_STATE: folder.file(name, "state") } };
    return (await runOk(process.execPath, ["program.mjs"], options)).stdout;
  }

  it("prints the same with today's package", async () => {
    const old = await outputUnder("old", buildRelease());
    assert.match(old, /false revoked[^]*CN=Till[^]*true untrusted-peer/);
    assert.equal(await outputUnder("today", PROJECT), old);
  });
});
