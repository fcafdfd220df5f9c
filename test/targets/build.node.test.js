import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { PORTABLE } from "../../scripts/build/options.mjs";
import assert from "../support/assert.js";
import { lichen, PROJECT, run, runOk, TARGETS, useFolder } from "../support/workstation.js";

describe("the build", () => {
  const folder = useFolder();

  it("refuses a Node import in a portable bundle", async () => {
    for (const name of ["node:fs", "crypto", "os"]) {
      await assert.rejects(
        build({ ...PORTABLE, stdin: { contents: `import "${name}";` } }),
        /portable bundle cannot import/,
      );
    }
  });

  it("makes a Node folder that works alone, and says what a serial port needs there", async () => {
    cpSync(join(PROJECT, "dist/node"), folder.file("alone"), { recursive: true });
    const alone = (...args) =>
      run(process.execPath, ["alone/lichen.cjs", "--state", "state", ...args], { cwd: folder.path });
    assert.equal((await alone("doctor")).status, 0);
    const { status, stderr } = await alone("gateway", "serial:none", "--allow", "ca.test");
    assert.equal(status, 1);
    assert.match(stderr, /need the serialport package/);
  });

  it("makes a library whose every entry can be imported", async () => {
    mkdirSync(folder.file("node_modules"));
    symlinkSync(PROJECT, folder.file("node_modules", "lichen"));
    const { exports } = JSON.parse(readFileSync(join(PROJECT, "package.json")));
    const names = Object.keys(exports).filter((name) => !["./quickjs", "./ce", "./package.json"].includes(name));
    const imports = names.map((name) => `import "lichen${name.slice(1)}";`).join("");
    writeFileSync(
      folder.file("user.mjs"),
      `${imports} import { emulate } from "lichen/emulator"; console.log((await emulate("ce", { args: ["--version"] })).stdout);`,
    );
    assert.match((await runOk(process.execPath, ["user.mjs"], { cwd: folder.path })).stdout, /^lichen \S+ \(ce\)/);
  });
});

describe("lichen doctor", () => {
  const folder = useFolder();
  const failures = ({ stdout }) =>
    JSON.parse(stdout)
      .checks.filter(({ status }) => status !== "ok")
      .map(({ name }) => name);

  for (const target of TARGETS) {
    it(`finds nothing wrong on ${target}`, async () => {
      const result = await lichen(target, ["doctor", "--json"], { cwd: folder.path });
      assert.deepEqual([result.status, failures(result), JSON.parse(result.stdout).checks.length], [0, [], 6]);
    });
  }

  it("finds an unset clock, a full disk, a dead link and little memory", async () => {
    const faults = ["coldBoot=true", "diskBytes=100", "dropLinkAfterBytes=0", "heapBytes=3000000"].flatMap((fault) => [
      "--set",
      fault,
    ]);
    const result = await lichen("ce", [...faults, "doctor", "--json", "--connect", "127.0.0.1:0"], {
      cwd: folder.path,
    });
    assert.deepEqual([result.status, failures(result)], [1, ["clock", "storage", "network", "memory"]]);
  });

  it("finds a primitive that gives wrong answers", async () => {
    const { runKnownAnswers } = await import("../../src/cli/known-answers.ts");
    const createHasher = (name) => (name === "sha512" ? { update() {}, digest: () => new Uint8Array(64) } : undefined);
    assert.ok(runKnownAnswers({ nativeCrypto: { createHasher } }).failed.includes("SHA-512"));
  });
});
