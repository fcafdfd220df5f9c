// init, source maps, sizes, watch and repl.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { lichen, lichenCommand, PROJECT, runOk, start, TARGETS, useFolder } from "../support/workstation.js";

describe("a project from lichen init", function () {
  this.timeout(180_000);
  const folder = useFolder();
  const inProject = (...names) => folder.file("My Till", ...names);
  const run = (args, options) => lichen("node", args, { cwd: inProject(), state: folder.file("state"), ...options });

  /** Runs a script of package.json, with the links that `npm install` would make. */
  function script(name) {
    const { scripts } = JSON.parse(fs.readFileSync(inProject("package.json"), "utf8"));
    const PATH = [inProject("node_modules/.bin"), join(PROJECT, "node_modules/.bin"), process.env.PATH].join(":");
    return runOk("sh", ["-c", scripts[name]], { cwd: inProject(), env: { PATH, LICHEN_STATE: folder.file("state") } });
  }

  before(async () => {
    const { status, stderr } = await lichen("node", ["init", "My Till"], { cwd: folder.path });
    assert.equal(status, 0, stderr);
    const { name, dependencies } = JSON.parse(fs.readFileSync(inProject("package.json"), "utf8"));
    assert.equal(name, "my-till");
    fs.mkdirSync(inProject("node_modules/.bin"), { recursive: true });
    fs.symlinkSync(dependencies.lichen.replace("file:", ""), inProject("node_modules/lichen"));
    fs.symlinkSync("../lichen/dist/workstation/lichen.cjs", inProject("node_modules/.bin/lichen"));
    fs.symlinkSync(join(PROJECT, "node_modules/@types"), inProject("node_modules/@types"));
  });

  // Against the sources, since the tests' build has no types.
  it("type-checks", () => {
    const { config } = ts.readConfigFile(inProject("tsconfig.json"), ts.sys.readFile);
    const { fileNames, options, errors } = ts.parseJsonConfigFileContent(config, ts.sys, inProject());
    const paths = { "lichen/quickjs": [join(PROJECT, "targets/quickjs/index.ts")] };
    const program = ts.createProgram(fileNames, { ...options, paths });
    const problems = ts.getPreEmitDiagnostics(program, program.getSourceFile(inProject("src/main.ts")));
    assert.deepEqual(
      [fileNames, errors, problems.map(({ messageText }) => messageText)],
      [[inProject("src/main.ts")], [], []],
    );
  });

  it("tests, runs, and builds an image that a device takes, with no edits", async () => {
    const [tested, started] = await Promise.all(["test", "start", "image"].map(script));
    assert.match(tested.stdout, /pass 2/);
    assert.equal(started.stdout, "Hello, world, from quickjs.\n");
    assert.equal((await run(["image", "verify", "app.img", "--roots", "keys/root.pem"])).status, 0);
    assert.equal(fs.statSync(inProject("keys/signer.key")).mode & 0o077, 0);
  });

  it("is never made over another", async () => {
    const key = fs.readFileSync(inProject("keys/root.key"));
    const { status, stderr } = await run(["init", "."]);
    assert.deepEqual([status, fs.readFileSync(inProject("keys/root.key"))], [2, key]);
    assert.match(stderr, /"package.json" exists already/);
  });

  it("has a device's log read with its own lines, and a version that fails early sent back", async () => {
    const signing = ["--target", "ce", "--cert", "keys/signer.pem", "--key", "keys/signer.key"];
    const build = (app, version, ...more) =>
      run(["image", "build", app, ...signing, "--version", version, "--out", `${version}.img`, ...more]);
    const device = (...args) => lichen("ce", args, { cwd: inProject(), state: inProject("device") });
    await build("src/main.ts", "1");
    await run(["flash", "1.img", "--to", "emulator:device", "--roots", "keys/root.pem"]);
    await device("start");

    fs.writeFileSync(inProject("bad.ts"), 'atob("");\nasync function open() {\n  throw new Error("no");\n}\nopen();');
    const built = await build("bad.ts", "2", "--source-map", "2.map", "--sizes");
    assert.match(built.stderr, /KB {2}lichen: web\/base64\n.*KB {2}bad\.ts\n/s);
    await device("update", "2.img");
    const { stdout, stderr } = await device("start");
    assert.equal(stdout, "Hello, world, from ce.\n");
    assert.match(stderr, /app\.js:\d+.*Going back/s);
    const traced = await run(["image", "trace", "--source-map", "2.map"], { input: `\x1b[2J${stderr}` });
    assert.match(traced.stdout, /^\\x1b\[2JError: no\n +at \S+ \(bad\.ts:3:\d+\)/);
    assert.match((await run(["image", "trace", "--source-map", "bad.ts"])).stderr, /bad.ts: It is not a source map/);
  });
});

describe("run --watch", () => {
  const folder = useFolder();

  it("starts again when an imported file changes, even one that did not bundle", async () => {
    fs.writeFileSync(
      folder.file("app.ts"),
      'import { n } from "./n.ts"; console.log("n is", n); setInterval(() => {}, 50);',
    );
    fs.writeFileSync(folder.file("n.ts"), "export const n = ;");
    const guest = start(...lichenCommand("ce", ["--state", "state", "run", "--watch", "app.ts"]), { cwd: folder.path });
    try {
      await guest.waitFor(/n\.ts:1: .*Waiting for a change/);
      for (const n of [1, 2]) {
        fs.writeFileSync(folder.file("n.ts"), `export const n = ${n};`);
        await guest.waitFor(new RegExp(`n is ${n}`));
      }
    } finally {
      assert.equal((await guest.stop()).stdout, "n is 1\nn is 2\n");
    }
  });
});

describe("lichen repl", () => {
  const folder = useFolder();
  const LINES = [
    "const { name } = platform",
    "let n = await Promise.resolve(20);",
    "function next(a) {\n  return a + 1;\n}",
    "class Till {}",
    "{ name, n: next(n), till: new Till() }",
    "_.n * 2",
    "missing",
    "console.log([1])",
    ".exit",
    "'never'",
  ];

  for (const target of TARGETS) {
    it(`keeps declarations, awaits, and goes on after an error, on ${target}`, async () => {
      const { status, stdout, stderr } = await lichen(target, ["repl"], { cwd: folder.path, input: LINES.join("\n") });
      assert.deepEqual([status, stdout], [1, `{ name: '${target}', n: 21, till: Till {} }\n42\n[ 1 ]\n`]);
      assert.match(stderr, /^Uncaught ReferenceError: '?missing'? is not defined\n$/);
    });
  }
});
