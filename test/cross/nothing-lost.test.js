// What a command leaves behind, and says, when its storage, its memory or a signal stops it.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { createZipWriter } from "../../src/archive/index.ts";
import { encodeCertificates } from "../../src/x509/index.ts";
import { useFleet } from "../interop/deploy/fleet.js";
import { lichenCommandOn, lichenOn, runGuest } from "../support/engines.js";
import { platform } from "../support/platform.js";
import { run, start, useFolder } from "../support/workstation.js";
import { issueCa } from "../x509/support/pki.js";

for (const engine of ["node", "qjs-x64"]) {
  describe(`a command on ${engine}`, function () {
    this.timeout(120_000);
    const fleet = useFleet();
    const { file } = fleet.folder;
    const commandOf = (line) => lichenCommandOn(engine, ["--state", file("state"), ...line.split(" ")]);
    const attempt = (line) => run(...commandOf(line), { cwd: file() });
    const packed = gzipSync("stored");
    const server = createServer(({ url }, response) => {
      if (url === "/a.tar.gz") response.setHeader("Content-Encoding", "gzip").end(packed);
      else response.write("never ends");
    });
    const urlOf = (path) => `http://127.0.0.1:${server.address().port}/${path}`;
    before(() => once(server.listen(0, "127.0.0.1"), "listening"));
    after(() => server.close().closeAllConnections());

    async function interrupt(line, signal) {
      fs.rmSync(file("out"), { recursive: true, force: true });
      fs.mkdirSync(file("out"));
      const { child, exited } = start(...commandOf(line), { cwd: file() });
      while (!fs.readdirSync(file("out")).some((name) => name.endsWith(".tmp"))) await setTimeout(20);
      await setTimeout(100);
      child.kill(signal);
      assert.notEqual((await exited).status, 0);
      return fs.readdirSync(file("out"));
    }

    it("saves a body as it was sent, and unpacks only what it asked to have packed", async () => {
      assert.deepEqual((await attempt(`fetch ${urlOf("a.tar.gz")}`)).bytes, packed);
      assert.equal((await attempt(`fetch ${urlOf("a.tar.gz")} --compressed`)).stdout, "stored");
    });

    it("removes its temporary file at SIGTERM, and on the next run after SIGKILL", async () => {
      const line = `fetch ${urlOf("endless")} --out out/a`;
      assert.deepEqual(await interrupt(line, "SIGTERM"), []);
      assert.equal((await interrupt(line, "SIGKILL")).length, 1);
      await attempt(`fetch ${urlOf("a.tar.gz")} --out out/b`);
      assert.deepEqual(fs.readdirSync(file("out")), ["b"]);
    });

    it("stops a long archive at SIGTERM", async () => {
      fs.writeFileSync(file("sparse"), "");
      fs.truncateSync(file("sparse"), 2 ** 34);
      for (const line of ["zip create out/a.zip sparse", "tar create out/a.tar.gz sparse"])
        assert.deepEqual(await interrupt(line, "SIGTERM"), []);
    });

    it("fails at a name that is not UTF-8, and shows it", async () => {
      fs.mkdirSync(file("months"));
      fs.writeFileSync(Buffer.from(file("months", "M\xe4rz"), "latin1"), "x");
      for (const kind of ["zip", "tar"]) {
        const { status, stderr } = await attempt(`${kind} create a.${kind} months`);
        assert.equal(status, 1);
        assert.match(stderr, /months\/M.*its name is not UTF-8/);
      }
    });

    it("names the user's file at a limit on file size", async () => {
      fs.writeFileSync(file("large"), platform.random.bytes(60_000));
      const { status, stderr } = await run(
        "sh",
        ["-c", 'ulimit -f 8; exec "$@"', "sh", ...commandOf("zip create b.zip large").flat()],
        { cwd: file() },
      );
      assert.equal(status, 1);
      assert.match(stderr, /^[^~]*b\.zip[^~]*limit on a file's size/);
    });

    it("hands out no certificate that it could not record", async () => {
      fs.mkdirSync(file("state"), { recursive: true });
      fs.writeFileSync(file("state", "authorities"), "");
      const { status } = await attempt(
        "cert issue --kind server --host a.test --ca ca.pem --ca-key ca.key --out a.pem --key-out a.key",
      );
      assert.deepEqual([status === 0, fs.existsSync(file("a.pem"))], [false, false]);
    });
  });
}

describe("the ce profile", function () {
  this.timeout(120_000);
  const folder = useFolder();
  const onCe = (line) => lichenOn("ce", line.split(" "), { cwd: folder.path });

  it("states its limit on a ZIP archive's entries, and reads up to it", async () => {
    for (const [count, expected] of [
      [10_000, /^$/],
      [20_000, /20000 entries would take .* MiB of memory/],
    ]) {
      const chunks = [];
      const writer = createZipWriter(platform, { write: async (bytes) => void chunks.push(bytes) });
      for (let n = 0; n < count; n++) await writer.add({ name: `logs/${n}.txt` }, new Uint8Array(0));
      await writer.finish();
      fs.writeFileSync(folder.file("a.zip"), Buffer.concat(chunks));
      assert.match((await onCe("zip list a.zip")).stderr, expected);
    }
  });

  it("states its limit on roots, and reads up to it", async () => {
    const pem = encodeCertificates([issueCa("Root", undefined, { from: 0 })]);
    fs.writeFileSync(folder.file("one.pem"), pem);
    for (const [count, expected] of [
      [1800, /^$/],
      [3500, /3500 certificates would take .* MiB of memory/],
    ]) {
      fs.writeFileSync(folder.file("roots.pem"), pem.repeat(count));
      assert.match((await onCe("verify one.pem --roots roots.pem")).stderr, expected);
    }
  });

  it("fails when the device gives too little randomness", async () => {
    const source = `const real = globalThis.device;
      globalThis.device = { ...real, call: (name, args) => (name === "random.bytes" ? new Uint8Array(4) : real.call(name, args)) };
      const { platform } = await import("#test-target");
      platform.random.bytes(32);`;
    assert.match((await runGuest("ce", "short.js", { source })).stderr, /did not give the 32 random bytes/);
  });
});
