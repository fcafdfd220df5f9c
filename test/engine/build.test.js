// `lichen engine build`, and how its result starts.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { BEARSSL, QUICKJS } from "../../targets/workstation/engine/sources.ts";
import { cacheFolder } from "../../targets/workstation/engine/tools.ts";
import { buildStaticEngine } from "../support/engine-cache.js";
import { ARCHITECTURES } from "../support/engines.js";
import { lichen, needsPrograms, run, useFolder } from "../support/workstation.js";

describe("lichen engine build", function () {
  this.timeout(900_000);
  needsPrograms("micromamba");
  const folder = useFolder();
  before(() => void buildStaticEngine("x86-64"));
  const build = (architecture, env) =>
    lichen("node", ["engine", "build", "--arch", architecture, "--out", "engine", "--json"], { cwd: folder.path, env });

  /** Another cache, which shares the entries that match. Returns it, and the environment that selects it. */
  function cacheWith(pattern) {
    const home = fs.mkdtempSync(folder.file("cache-"));
    const cache = join(home, "lichen", "engine-build");
    fs.mkdirSync(cache, { recursive: true });
    for (const name of fs.readdirSync(cacheFolder()).filter((name) => pattern.test(name)))
      fs.symlinkSync(join(cacheFolder(), name), join(cache, name));
    return [cache, { XDG_CACHE_HOME: home }];
  }

  for (const architecture of ARCHITECTURES) {
    it(`puts no path of this machine into the engine for ${architecture}`, () => {
      const engine = fs.readFileSync(buildStaticEngine(architecture), "latin1");
      assert.ok(!engine.includes(cacheFolder()) && !engine.includes("targets/engine"));
    });
  }

  it("gives the same bytes from an empty cache in another place", async function () {
    if (process.env.LICHEN_TEST_ARCHITECTURES !== "all") {
      console.log("\n  Skipped a second build, which takes minutes. LICHEN_TEST_ARCHITECTURES=all includes it.");
      this.skip();
    }
    const [, env] = cacheWith(/^zig-|\.tar\.xz$/);
    const { status, stderr } = await build("armv5", env);
    assert.equal(status, 0, stderr);
    assert.ok(fs.readFileSync(folder.file("engine")).equals(fs.readFileSync(buildStaticEngine("armv5"))));
  });

  for (const { name, path } of [QUICKJS, BEARSSL]) {
    it(`refuses an archive of ${name} that is not the pinned one`, async () => {
      const [cache, env] = cacheWith(new RegExp(`^(?!${name}[-_])`));
      fs.writeFileSync(join(cache, basename(path)), "something else");
      const { status, stderr } = await build("x86-64", env);
      assert.equal(status, 1);
      assert.match(stderr, /does not have the pinned SHA-256/);
    });
  }

  it("refuses a compiler that is not the pinned one", async () => {
    const bin = fs.mkdtempSync(folder.file("bin-"));
    const record = '"$5/conda-meta/zig_impl_linux-64-0.15.2-h79395d0_15.json"';
    const script = `#!/bin/sh\n/bin/mkdir -p "$5/conda-meta"; echo '{"sha256":"00"}' >${record}\n`;
    fs.writeFileSync(join(bin, "micromamba"), script, { mode: 0o755 });
    const { status, stderr } = await build("x86-64", { ...cacheWith(/^$/)[1], PATH: bin });
    assert.equal(status, 1);
    assert.match(stderr, /zig_impl.* does not have the pinned SHA-256/);
  });

  it("says how to install a missing tool, and which processors there are", async () => {
    const { status, stderr } = await build("armv5", { ...cacheWith(/^$/)[1], PATH: folder.path });
    assert.equal(status, 1);
    assert.match(stderr, /needs micromamba\. Install it with: conda install/);
    const unknown = await build("sparc");
    assert.equal(unknown.status, 2);
    assert.match(unknown.stderr, /Choose from armv5, armv7, arm64, x86, x86-64, mips, mipsel/);
  });

  describe("makes an engine that", () => {
    const engine = (...args) => run(buildStaticEngine("x86-64"), args, { cwd: folder.path });

    it("passes its arguments on, and keeps timers going while the main module awaits", async () => {
      const code = 'import * as os from "os"; await new Promise((go) => os.setTimeout(go, 1)); print(scriptArgs);';
      fs.writeFileSync(folder.file("app.js"), code);
      assert.equal((await engine("app.js", "-h", "b")).stdout, "app.js,-h,b\n");
    });

    it("never ends with 0 when the program did not finish", async () => {
      for (const [args, status, message] of [
        [["-e", "throw new Error('no')"], 1, /Error: no/],
        [["-m", "-e", "await null; throw new Error('no')"], 1, /Error: no/],
        [["-m", "-e", "await new Promise(() => {})"], 1, /can no longer happen/],
        [["-m", "-e", "import 'none.js'"], 1, /none\.js/],
        [["-e", "(function f() { f(); })()"], 1, /stack overflow/],
        [["--memory-limit", "1000000", "-e", "new ArrayBuffer(2e6)"], 1, /out of memory/],
        [["none.js"], 1, /none\.js: No such file/],
        [["--fast", "app.js"], 2, /usage/],
        [[], 2, /usage/],
      ]) {
        const result = await engine(...args);
        assert.equal(result.status, status, args.join(" "));
        assert.match(result.stderr, message);
      }
    });

    describe("keeps bytecode", () => {
      let cache;
      const files = () => fs.readdirSync(cache).map((name) => join(cache, name));
      const show = async (value) => {
        fs.writeFileSync(folder.file("shows.mjs"), 'import value from "./value.mjs"; print(value);');
        fs.writeFileSync(folder.file("value.mjs"), `export default "${value}";`);
        const options = { cwd: folder.path, env: { LICHEN_BYTECODE: cache } };
        const { stdout, stderr } = await run(buildStaticEngine("x86-64"), ["shows.mjs"], options);
        return (stderr + stdout).trim();
      };
      beforeEach(() => void (cache = join(fs.mkdtempSync(folder.file("bytecode-")), "new")));

      it("and uses it until the source changes", async () => {
        assert.equal(await show("first"), "first");
        for (const path of files()) fs.utimesSync(path, 1, 1);
        const rewritten = () => files().filter((path) => fs.statSync(path).mtimeMs !== 1000).length;
        assert.deepEqual([await show("first"), files().length, rewritten()], ["first", 2, 0]);
        assert.deepEqual([await show("other"), files().length, rewritten()], ["other", 2, 1]);
      });

      it("but runs none that is changed or cut short", async () => {
        await show("first");
        for (const spoil of [(text) => text.replace("first", "wrong"), (text) => text.slice(0, 50), () => ""]) {
          for (const path of files()) fs.writeFileSync(path, spoil(fs.readFileSync(path, "latin1")), "latin1");
          assert.equal(await show("first"), "first");
        }
      });

      it("only in a folder that nobody else can write to", async () => {
        const target = fs.mkdtempSync(folder.file("target-"));
        for (const make of [
          () => (fs.mkdirSync(cache), fs.chmodSync(cache, 0o775)),
          () => (fs.mkdirSync(cache), fs.chmodSync(cache, 0o757)),
          () => fs.symlinkSync(target, cache),
          // Only root can give a folder away.
          ...(process.getuid() === 0 ? [() => (fs.mkdirSync(cache), fs.chownSync(cache, 1, 1))] : []),
        ]) {
          make();
          assert.match(await show("first"), /^LICHEN_BYTECODE is not used.*\nfirst$/);
          assert.deepEqual(files(), []);
          fs.rmSync(cache, { recursive: true });
        }
      });
    });

    it("opens no descriptor that select cannot wait for, or that is a closed standard stream's", async () => {
      const code =
        'import * as os from "os"; const all = []; for (let fd; (fd = os.open("/", 0)) >= 0;) all.push(fd); print(all[0], all.pop())';
      const shell = 'ulimit -n 2000 && exec "$@" <&-';
      assert.equal(
        (await run("sh", ["-c", shell, "sh", buildStaticEngine("x86-64"), "-m", "-e", code])).stdout,
        "3 1023\n",
      );
    });
  });
});
