// Stock qjs on systems that are older or stranger than the workstation.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { serve } from "../hal/peers.js";
import { ENGINES, lichenOn, runGuest } from "../support/engines.js";
import { needsPrograms, PROJECT, run, runOk, useFolder } from "../support/workstation.js";
import { largeCrl } from "../x509/support/large-crl.js";
import { issue, issueCa, NOW } from "../x509/support/pki.js";

const PLATFORM = 'import { platform } from "#test-target";';
const BOOT = fs.readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();

describe("stock QuickJS on an odd system", () => {
  needsPrograms("busybox");
  const folder = useFolder();
  let busybox;
  before(async () => void (busybox = (await runOk("sh", ["-c", "command -v busybox"])).stdout.trim()));

  /** A folder to be the whole PATH. */
  function pathWith(scripts) {
    const path = fs.mkdtempSync(folder.file("bin-"));
    for (const [name, script] of Object.entries(scripts)) fs.writeFileSync(join(path, name), script, { mode: 0o755 });
    return path;
  }
  const busyboxWithout = (applet) =>
    `#!/bin/sh\n[ "$1" != ${applet} ] || { echo "$1: applet not found" >&2; exit 127; }\nexec ${busybox} "$@"\n`;
  const doctor = async (only, PATH) =>
    (await lichenOn("qjs-x64", ["doctor", "--only", only], { cwd: folder.path, env: { PATH } })).stdout;

  /** Bundles `source`, and runs it where the `os` module is the real one, but for what `changes` exports. */
  async function runWithOs(changes, source, options) {
    const os = `import * as real from "os"; export * from "os"; ${changes}`;
    const wrap = (words) => {
      const app = words.find((word) => word.endsWith("app.mjs"));
      fs.writeFileSync(app.replace(/app\.mjs$/, "os.js"), os);
      fs.writeFileSync(app, fs.readFileSync(app, "utf8").replaceAll('from "os"', 'from "./os.js"'));
      return words;
    };
    return runGuest("qjs-x64", "app.js", { source: PLATFORM + source, wrap, ...options });
  }

  it("refuses quickjs-ng, and a QuickJS without os.now, naming the oldest that works", async () => {
    const [qjs, ...words] = ENGINES["qjs-x64"].launcher();
    fs.cpSync(join(PROJECT, "dist/quickjs"), folder.file("old"), { recursive: true });
    fs.writeFileSync(folder.file("ng.js"), 'globalThis.navigator = { userAgent: "quickjs-ng/0.17.0" };');
    const ng = await run(qjs, [...words, "-I", "ng.js", "old/lichen.js", "doctor"], { cwd: folder.path });

    fs.writeFileSync(folder.file("old/chunks/os.js"), 'export { O_CREAT, Worker, open, signal } from "os";');
    for (const path of fs.readdirSync(folder.file("old/chunks")).map((name) => folder.file("old/chunks", name)))
      fs.writeFileSync(path, fs.readFileSync(path, "utf8").replace('from"os"', 'from"./os.js"'));
    const old = await run(qjs, [...words, "old/lichen.js", "doctor"], { cwd: folder.path });
    for (const { status, stderr } of [ng, old]) {
      assert.equal(status, 1);
      assert.match(stderr, /This qjs is (quickjs-ng|too old)\. Use QuickJS 2024-01-13 or later/);
    }
  });

  it("hashes a large CRL with the system's tool, unless that is missing or wrong, and still notices a change", async () => {
    const root = issueCa("Root");
    const list = largeCrl(root, 2000, "01");
    const changed = list.map((byte, i) => byte ^ (i === 40_000 + list.subarray(40_000).indexOf(0x40)));
    const leaf = issue("Leaf", root, { crls: ["http://127.0.0.1/list"] }).der;
    for (const [name, bytes] of Object.entries({ root: root.der, leaf, list, changed }))
      fs.writeFileSync(folder.file(name), bytes);
    const args = `verify leaf --roots root --offline --at ${new Date(NOW).toISOString()} --crl`.split(" ");
    const verdicts = (PATH) =>
      Promise.all(
        ["list", "changed"].map(
          async (crl) => (await lichenOn("qjs-x64", [...args, crl], { cwd: folder.path, env: { PATH } })).status,
        ),
      );
    const counting = `#!/bin/sh\necho >> ${folder.file("calls")}\nexec ${busybox} sha256sum\n`;
    for (const scripts of [{ sha256sum: counting }, { sha256sum: `#!/bin/sh\necho "${"0".repeat(64)}  -"\n` }, {}])
      assert.deepEqual(await verdicts(pathWith(scripts)), [0, 1]);
    assert.ok(fs.statSync(folder.file("calls")).size >= 4);
  });

  it("ends with 1 when its folder is incomplete", async () => {
    const [qjs, ...words] = ENGINES["qjs-x64"].launcher();
    fs.copyFileSync(join(PROJECT, "dist/quickjs/lichen.js"), folder.file("alone.js"));
    const { status, stderr } = await run(qjs, [...words, folder.file("alone.js"), "verify", "none.pem"]);
    assert.equal(status, 1);
    assert.match(stderr, /could not load module/);
  });

  it("sees a program fail, though its own parent ignores SIGCHLD", async () => {
    const engine = join(pathWith({ qjs: "#!/bin/sh\nexit 3\n" }), "qjs");
    const source = `${PLATFORM} const { process } = platform;
      console.log((await process.runScript("x", [], { engine: ${JSON.stringify(engine)} })).status);
      console.log((await process.system.run("false", [])).ok);`;
    const wrap = (words) => ["env", "--ignore-signal=CHLD", ...words];
    assert.equal((await runGuest("qjs-x64", "app.js", { source, wrap })).stdout, "3\nfalse\n");
  });

  it("does not take a status that it could not get for success", async () => {
    const source = `console.log((await platform.process.system.run("true", [])).ok);
      console.log(await platform.process.runScript("x", [], { engine: "true" }).catch(({ code }) => code));`;
    assert.equal((await runWithOs("export const waitpid = () => [-10, 0];", source)).stdout, "false\nunavailable\n");
  });

  it("passes over a folder that cannot be synced, but not such a file", async () => {
    const PATH = pathWith({ sync: "#!/bin/sh\necho \"sync: error syncing '$1': Invalid argument\" >&2; exit 1\n" });
    const source = `${PLATFORM} await platform.files.syncFolder(".");
      console.log(await (await platform.files.open("file", "create")).sync().catch(({ code }) => code));`;
    assert.equal((await runGuest("qjs-x64", "app.js", { source, env: { PATH } })).stdout, "io-failed\n");
  });

  it("does without truncate, and has the doctor try what it vouches for", async () => {
    assert.match(await doctor("storage", pathWith({ busybox: busyboxWithout("truncate") })), /^storage +ok/);
    assert.match(await doctor("storage", pathWith({ busybox: busyboxWithout("dd") })), /^storage +failed/);
    assert.match(
      await doctor("network", pathWith({ busybox: busyboxWithout("nc") })),
      /^network +warning .*applet not found/,
    );
  });

  it("sees the other side end through an nc that waits for its own input to end too", async () => {
    const nc = `#!${process.execPath}
      const socket = require("net").connect({ host: process.argv[3], port: process.argv[4], allowHalfOpen: true });
      process.stdin.pipe(socket).pipe(process.stdout);`;
    const server = await serve((socket) => socket.end(Buffer.alloc(300_000)));
    const source = `${PLATFORM} const connection = await platform.network.connect({ host: "127.0.0.1", port: ${server.port} });
      let count = 0;
      for (let chunk; (chunk = await connection.read());) count += chunk.length;
      await connection.end();
      await connection.close();
      console.log(count);`;
    const options = { source, env: { PATH: pathWith({ busybox: nc }) }, timeout: 20_000 };
    assert.equal((await runGuest("qjs-x64", "app.js", options).finally(server.stop)).stdout, "300000\n");
  });

  describe("whose /dev/random is not ready", () => {
    /** Time passes only in `sleep`. The kernel calls itself `release`. */
    async function askForRandomness({
      readyAtMs = Infinity,
      release = "3.2.0",
      state = fs.mkdtempSync(folder.file("state-")),
    }) {
      fs.writeFileSync(folder.file("release"), release);
      const changes = `let time = 0, gate;
        export const now = () => time, sleep = (ms) => (time += ms);
        export function open(path, ...more) {
          const fd = real.open(path.endsWith("/osrelease") ? ${JSON.stringify(folder.file("release"))} : path, ...more);
          gate = path === "/dev/random" ? fd : undefined;
          return fd;
        }
        export const read = (fd, ...more) => (fd === gate && time < ${readyAtMs} ? -11 : real.read(fd, ...more));`;
      const source = `const ask = () => { try { return platform.random.bytes(8).length; } catch ({ code }) { return code; } };
        console.log(ask(), ask(), platform.clock.monotonic());`;
      return (await runWithOs(changes, source, { state })).stdout.trim();
    }

    it("waits for it once, with a deadline, and never falls back", async () => {
      assert.equal(await askForRandomness({ readyAtMs: 3000 }), "8 8 3000");
      assert.equal(await askForRandomness({}), "unavailable unavailable 10000");
    });

    it("remembers until the next boot that an old kernel was seeded", async () => {
      const state = fs.mkdtempSync(folder.file("state-"));
      await askForRandomness({ readyAtMs: 0, release: "5.10.0", state });
      assert.deepEqual(fs.readdirSync(state), []);
      await askForRandomness({ readyAtMs: 0, state });
      assert.equal(fs.readFileSync(join(state, "seeded"), "utf8"), `lichen seeded 1 ${BOOT}\n`);
      assert.equal(await askForRandomness({ state }), "8 8 0");
      fs.writeFileSync(join(state, "seeded"), "lichen seeded 1 00000000-0000-4000-8000-000000000000\n");
      assert.equal(await askForRandomness({ state }), "unavailable unavailable 10000");
    });
  });
});
