import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { weakEncryption } from "../../../src/crypto/legacy/index.ts";
import { transfer } from "../../../src/files/index.ts";
import { dialSsh, encodeSshPublicKey, openSftp, readSshPrivateKey, readSshPublicKeys } from "../../../src/ssh/index.ts";
import { platform } from "../../support/platform.js";
import { lichen, needsPrograms, runOk, start, useFolder } from "../../support/workstation.js";
import { python, PYTHON } from "./peers.js";

describe("SFTP servers that allow or tell little", () => {
  needsPrograms(PYTHON, "ssh-keygen");
  const folder = useFolder();
  const read = (path) => readFileSync(folder.file(path), "utf8");
  let server, port;
  before(async () => {
    mkdirSync(folder.file("local/sub"), { recursive: true });
    for (const name of ["a", "sub/b"]) writeFileSync(folder.file("local", name), `new ${name}`);
    server = start(...python("odd-sftp-server.py", folder.file("root")));
    [, port] = await server.waitFor(/port (\d+)/);
  });
  after(() => server?.stop());
  beforeEach(() => {
    for (const name of ["root", "got"]) rmSync(folder.file(name), { recursive: true, force: true });
    mkdirSync(folder.file("root/in"), { recursive: true });
    writeFileSync(folder.file("root/in/a"), "a longer old text");
  });
  const dial = (habits, options) =>
    dialSsh(platform, `${habits}@127.0.0.1:${port}`, {
      password: "pw",
      knownHosts: folder.file("known"),
      trustOnFirstUse: true,
      ...options,
    });
  async function withSftp(habits, work) {
    const client = await dial(habits);
    try {
      return await work(await openSftp(platform, client));
    } finally {
      await client.close();
    }
  }
  const upload = (habits, options) =>
    withSftp(habits, (files) => transfer(platform, folder.file("local/*"), { files, path: "in" }, options));
  const BLIND = "deny-stat+deny-lstat+deny-list+deny-rename+deny-remove";

  for (const [habits, inPlace] of [
    ["deny-rename", true],
    ["lack-rename+deny-remove", true],
    [BLIND, true],
    ["lack-lstat"],
    ["vague"],
    ["zero"],
    ["bare"],
  ]) {
    it(`take uploads: ${habits}`, async () => {
      for (let i = 0; i < 2; i++) await upload(habits, { existing: "overwrite", inPlace });
      assert.deepEqual(
        [readdirSync(folder.file("root/in")), read("root/in/a"), read("root/in/sub/b")],
        [["a", "sub"], "new a", "new sub/b"],
      );
    });
  }

  it("lose no file to a rule that could not be applied", async () => {
    for (const options of [{ inPlace: true }, { existing: "skip", inPlace: true }, { existing: "resume" }, {}])
      await assert.rejects(upload(BLIND, options));
    const args = [
      "sftp",
      "put",
      "local/a",
      "deny-rename@127.0.0.1:in/a",
      "-p",
      port,
      "--password",
      "pw",
      "--trust-on-first-use",
    ];
    assert.match((await lichen("node", args, { cwd: folder.path })).stderr, /needs --in-place/);
    assert.deepEqual([readdirSync(folder.file("root/in")), read("root/in/a")], [["a"], "a longer old text"]);
  });

  it("that report less than was sent fail an upload, unless the check is turned off", async () => {
    const line = `sftp put local/a halved@127.0.0.1:in/new -p ${port} --password pw --trust-on-first-use`;
    const put = (...more) => lichen("node", [...line.split(" "), ...more], { cwd: folder.path });
    assert.match((await put()).stderr, /the server has 2 of 5 bytes/);
    assert.ok(!readdirSync(folder.file("root/in")).includes("new"));
    assert.equal((await put("--dangerously-skip-size-check")).status, 0);
    assert.equal(read("root/in/new"), "new a");
  });

  for (const habits of ["bare", "bare-list", "zero"]) {
    it(`give whole downloads: ${habits}`, async () => {
      await withSftp(habits, async (files) => {
        await files.keepAlive();
        await transfer(platform, { files, path: "." }, folder.file("got"));
      });
      assert.equal(read("got/in/a"), "a longer old text");
    });
  }

  it("are pinned by what OpenSSH's tools print, and a bad pin raises no false alarm", async () => {
    await (await dial("plain")).close();
    const printed = async (...more) => (await runOk("ssh-keygen", ["-lf", folder.file("known"), ...more])).stdout;
    const line = await printed();
    for (const pin of [line, /SHA256:(\S+)/.exec(line)[1], read("known")])
      await (await dial("plain", { pins: [pin] })).close();
    for (const pin of [await printed("-E", "md5"), "SHA256:short"])
      await assert.rejects(dial("plain", { pins: [pin] }), { code: "invalid-argument" });
    await assert.rejects(dial("plain", { pins: ["A".repeat(43)] }), { code: "untrusted-peer" });
  });
});

describe("SSH keys of small and old systems", () => {
  needsPrograms("dropbearkey", "ssh-keygen", "puttygen");
  const folder = useFolder();
  const publicOf = async (name, options) =>
    encodeSshPublicKey((await readSshPrivateKey(platform, readFileSync(folder.file(name)), options)).publicKey);

  it("are read in Dropbear's format", async () => {
    for (const [type, ...size] of [["ed25519"], ["ecdsa", "-s", "384"], ["rsa", "-s", "1024"], ["dss"]]) {
      const { stdout } = await runOk("dropbearkey", ["-t", type, ...size, "-f", folder.file(type)]);
      assert.ok(stdout.includes(await publicOf(type)), type);
    }
  });

  it("are read as a web page shows them, with no-break spaces", async () => {
    await runOk("ssh-keygen", ["-t", "ed25519", "-N", "", "-f", folder.file("web")]);
    const { stdout } = await runOk("ssh-keygen", ["-e", "-f", folder.file("web")]);
    assert.equal(encodeSshPublicKey(readSshPublicKeys(stdout.replaceAll(" ", "\xa0"))[0]), await publicOf("web"));
  });

  it("are read under 3DES, where that is allowed", async () => {
    const run = (program, line) => runOk(program, line.split(" "), { cwd: folder.path });
    writeFileSync(folder.file("pw"), "secret");
    for (const type of ["rsa", "dsa"]) {
      await run("ssh-keygen", `-t ${type} -b 1024 -a 1 -N secret -f ${type}.ssh`);
      await run("puttygen", `${type}.ssh --old-passphrase pw -O private-sshcom -o ${type}.com`);
      await run("ssh-keygen", `-p -a 1 -Z 3des-cbc -P secret -N secret -f ${type}.ssh`);
      for (const name of [`${type}.ssh`, `${type}.com`]) {
        const allow = [weakEncryption];
        assert.ok(
          readFileSync(folder.file(`${type}.ssh.pub`), "utf8").startsWith(
            await publicOf(name, { password: "secret", allow }),
          ),
        );
        await assert.rejects(publicOf(name, { password: "wrong", allow }), { code: "wrong-password" });
        await assert.rejects(publicOf(name, { password: "secret" }), { code: "weak-algorithm" });
      }
    }
  });
});
