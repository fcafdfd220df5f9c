import { mkdirSync, writeFileSync } from "node:fs";
import assert from "../support/assert.js";
import { lichen, lichenCommand, start, useFolder } from "../support/workstation.js";
import { appRunner } from "./support.js";

for (const target of ["quickjs", "ce"]) {
  describe(`a user's program on ${target}`, () => {
    const folder = useFolder();
    const run = appRunner(folder);

    it("gets its arguments, input and variables, and passes on its status", async () => {
      const source = `import { platform } from "lichen/${target}";
        const { args, env, stdio, exit } = platform.process;
        await stdio.write((await stdio.read())!);
        console.log(platform.name, args, env("LICHEN_A"), env("http_proxy"), env("OTHER"));
        console.error("warned");
        exit(7);`;
      writeFileSync(folder.file("own.ts"), source);
      const options = { cwd: folder.path, input: "in ", env: { LICHEN_A: "a", http_proxy: "p", OTHER: "o" } };
      const { status, stdout, stderr } = await lichen(target, ["--stats", "run", "own.ts", "-x", "é"], options);
      assert.deepEqual([status, stdout], [7, `in ${target} [ '-x', 'é' ] a p undefined\n`]);
      assert.match(stderr, /^warned\nlichen: peak heap \d+ bytes, 0 bytes written.* 0 bytes sent.* time \d+ ms\n$/);
    });

    it("fails with a trace in its own source, wherever it throws", async () => {
      const fail = '\ninterface Unused { a: number }\nfunction fail(): never {\n  throw new Error("no");\n}\n';
      const ways = [
        "fail();",
        "await null; fail();",
        "clock.setTimer(1, fail);",
        "async function main() { await null; fail(); } main();",
        "(async () => 1)().then(fail);",
      ];
      for (const way of ways) {
        const { status, ending, stderr } = await run(target, fail + way);
        assert.deepEqual([status, ending], [1, "uncaught-error"], way);
        assert.match(stderr, /^Error: no\n +at fail \(\S*app\.ts:4:\d+\)/);
      }
    });

    it("ends with 0 once it has nothing to wait for, rejections that it handled included", async () => {
      const source = `async function fail() { throw 1; }
        async function main() { try { await fail(); } catch { clock.setTimer(20, () => console.log("late")); } }
        main(); fail().catch(() => {}); Promise.allSettled([fail()]);`;
      const { status, stdout, stderr } = await run(target, source);
      assert.deepEqual([status, stdout, stderr], [0, "late\n", ""]);
    });

    it("is stopped when it can never finish", async () => {
      assert.match((await run(target, "await new Promise(() => {});")).stderr, /can never happen/);
      for (const loop of ["for (;;);", "for (;;) await null;", "clock.setTimer(1e6, () => {});"]) {
        await assert.rejects(run(target, loop, { timeoutMs: 200 }), { code: "timeout" });
      }
      assert.match((await run(target, "const deep = () => deep() + 1; deep();")).stderr, /stack overflow/);
    });

    it("gets the signals that it asks for", async () => {
      const source = `import { platform } from "lichen/node";
        const stop = platform.clock.setTimer(30000, () => {});
        platform.process.onSignal("SIGTERM", () => { console.log("leaving"); stop(); });
        console.log("ready");`;
      writeFileSync(folder.file("signal.js"), source);
      const guest = start(...lichenCommand(target, ["--state", "state", "run", "signal.js"]), { cwd: folder.path });
      await guest.waitFor(/ready/);
      guest.child.kill("SIGTERM");
      const { status, stdout } = await guest.exited;
      assert.deepEqual([status, stdout], [0, "ready\nleaving\n"]);
    });
  });
}

describe("lichen emulate", () => {
  const folder = useFolder();

  it("exits with 2, and says why, for a bad program or profile", async () => {
    writeFileSync(folder.file("node.ts"), '\nimport "node:fs";');
    writeFileSync(folder.file("broken.json"), "{");
    mkdirSync(folder.file("folder.ts"));
    const cases = [
      ["ce", ["run", "node.ts"], /node\.ts:2: Could not resolve "node:fs"/],
      ["ce", ["run", "none.ts"], /no program "none.ts"/],
      ["ce", ["run", "folder.ts"], /no program "folder.ts"/],
      ["ce", ["--set", "heap=1", "doctor"], /"heap" is not one of/],
      ["ce", ["--set", "heapBytes=1", "doctor"], /must be a whole number/],
      ["ce", ["--mount", "/data=none", "doctor"], /no folder "none"/],
      ["xp", ["doctor"], /not a profile/],
      ["broken.json", ["doctor"], /broken.json: A profile is JSON/],
    ];
    for (const [profile, args, message] of cases) {
      const { status, stderr } = await lichen(profile, args, { cwd: folder.path });
      assert.equal(status, 2, stderr);
      assert.match(stderr, message);
    }
  });

  it("takes a profile from a file, as an editor on Windows saves it", async () => {
    writeFileSync(folder.file("till.json"), '\ufeff{\r\n"target": "ce", "clockStart": "2040-01-02"\r\n}', "utf16le");
    assert.match((await lichen("till.json", ["doctor"], { cwd: folder.path })).stdout, /reads 2040-01-02/);
  });
});
