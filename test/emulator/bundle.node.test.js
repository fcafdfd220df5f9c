import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { bundleApp } from "../../emulator/bundle.ts";
import { GLOBALS } from "../../emulator/globals.ts";
import { run, useFolder } from "../support/workstation.js";
import { runApp } from "../web/run.js";

const NAMES = GLOBALS.flatMap(({ names }) => names);

describe("a program's bundle", () => {
  const folder = useFolder();
  function write(source, name = "app.js") {
    mkdirSync(dirname(folder.file(name)), { recursive: true });
    writeFileSync(folder.file(name), source);
    return folder.file(name);
  }
  async function outputOf(source, options) {
    const { stdout, stderr } = await runApp("ce", write(source), { folder, ...options });
    return `${stdout}${stderr}`.trim();
  }
  const LIST = `console.log(${JSON.stringify(NAMES)}.filter((name) => Reflect.has(globalThis, name)).join(" "));`;

  it("is at most 10 KB for hello world", async () => {
    for (const target of ["node", "quickjs", "ce"]) {
      const { code } = await bundleApp(write('console.log("Hello, world.");'), target, { forImage: {} });
      assert.ok(code.length <= 10_000, `${target}: ${code.length}`);
    }
  });

  it("has the globals that are named, in any of the usual ways, and no others", async () => {
    const source = `import { platform } from "lichen/ce"; import { createHttpsClient } from "lichen/http";
      createHttpsClient(platform); const Blob = 1, app = { fetch: Blob }; app.fetch++;
      const { atob: decode } = globalThis, root = globalThis; app.used = [decode, root.Headers, typeof DOMException, "performance" in root];`;
    // The engine's start-up supplies half a TextEncoder, for noble.
    assert.equal(await outputOf(source + LIST), "console performance atob btoa TextEncoder DOMException Headers");
  });

  it("can have every global", async () => {
    assert.equal(await outputOf(`globalThis.all = [${NAMES}]; ${LIST}`), NAMES.join(" "));
  });

  it("gives process the device's variables and exit", async () => {
    const source =
      'process.env.B = "b"; console.log(process.env.A, process.env.B, "C" in process.env); process.exit(3);';
    const { status, stdout } = await runApp("quickjs", write(source), { folder, env: { A: "a" } });
    assert.deepEqual([status, stdout], [3, "a b false\n"]);
  });

  it("has the stack of an error that it logs mapped to its source", async () => {
    assert.match(await outputOf('\n\nconsole.error(new Error("no"));'), /^Error: no\n.*app\.js:3:\d+\)/);
  });

  it("takes a package's build for browsers and workers", async () => {
    const exports = { node: "./none.js", worker: "./worker.js" };
    write(JSON.stringify({ exports, browser: { fs: false } }), "node_modules/a/package.json");
    write('require("fs"); module.exports = "worker";', "node_modules/a/worker.js");
    assert.equal(await outputOf('import a from "a"; console.log(a);'), "worker");
  });

  it("names a module of Node's, who imports it, and what to use", async () => {
    write('\nrequire("net");', "node_modules/b/index.js");
    write('require("os");', "node_modules/c/index.js");
    for (const [source, message] of [
      ['import "b"', /node_modules\/b\/index\.js:2: Could not resolve "net".* Use "lichen\/net"/],
      ['import "c"', /node_modules\/c\/index\.js:1: Could not resolve "os".* Use "platform"/],
      ['import "node:crypto"', /app\.js:1: Could not resolve "node:crypto".* Use crypto.subtle/],
    ])
      await assert.rejects(bundleApp(write(source), "quickjs"), { message });
  });

  it("on Node leaves what is there, and adds what Node 16 lacks", async () => {
    const source = `const { type } = await new Response(structuredClone("a")).blob();
      console.log(type.toLowerCase(), crypto.subtle instanceof SubtleCrypto, fetch === globalThis.before);`;
    write((await bundleApp(write(source), "node")).code, "out.mjs");
    const lacking = [
      "fetch",
      "Request",
      "Response",
      "Headers",
      "structuredClone",
      "crypto",
      "SubtleCrypto",
      "CryptoKey",
    ];
    for (const gone of [[], lacking]) {
      write(
        `globalThis.before = fetch; for (const name of ${JSON.stringify(gone)}) delete globalThis[name];`,
        "old.cjs",
      );
      const { stdout, stderr } = await run(process.execPath, ["-r", folder.file("old.cjs"), folder.file("out.mjs")]);
      assert.equal(stdout, `text/plain;charset=utf-8 true ${gone.length === 0}\n`, stderr);
    }
  });
});
