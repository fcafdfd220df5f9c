// The commands on each target, and large transfers, always with OpenSSH at the other end.
import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { shellQuote } from "../../../src/ssh/index.ts";
import { lichenCommandOn, startGuest } from "../../support/engines.js";
import { lichen, needsPrograms, PROJECT, run, runOk, start, useFolder } from "../../support/workstation.js";
import * as peers from "./peers.js";

const { HOST, USER, PASSWORD, hashOfFile } = peers;
const AT = `${USER}@${HOST}`;

describe("SSH on the targets", function () {
  this.timeout(240_000);
  needsPrograms("/usr/sbin/sshd", "ssh", "sftp", "scp");
  const folder = useFolder();
  const running = [];
  let here, keys;
  before(async () => {
    keys = await peers.makeKeys(folder);
    peers.trustKeys(folder);
    here = { cwd: folder.path };
    fs.mkdirSync(folder.file("root"));
    fs.writeFileSync(folder.file("large"), randomBytes(20_000_000));
    fs.writeFileSync(folder.file("small"), randomBytes(200_000));
  });
  afterEach(() => Promise.all(running.splice(0).map((program) => program.stop())));

  const SERVE = ["serve", "--root", "root", "--user", USER, "--authorized-keys", "p256.pub", "--host-key", "ed25519"];
  const options = (...more) => peers.openSshOptions(folder, ...more, "IdentityFile=p256");
  const sftp = (input, ...more) => runOk("sftp", [...options(...more), "-b-", AT], { ...here, input });
  const same = (a, b) => assert.equal(hashOfFile(folder.file(a)), hashOfFile(folder.file(b)));
  const commandOn = (engine, args) => lichenCommandOn(engine, ["--state", folder.file(`state-${engine}`), ...args]);
  async function serveOn(engine, args) {
    const server = start(...commandOn(engine, [...args, "--listen", `${HOST}:0`]), here);
    running.push(server);
    return { ...server, port: Number((await server.waitFor(/Listening on \S+:(\d+)/))[1]) };
  }

  it("moves 20 MB through the server on ce both ways @long", async () => {
    const { port } = await serveOn("ce", SERVE);
    await sftp("put large\nget large large.copy\n", `Port=${port}`, "Ciphers=aes128-gcm@openssh.com");
    same("large", "large.copy");
  });

  it("moves 20 MB through the client on ce both ways @long", async () => {
    const server = await peers.startOpenSsh(folder, await peers.makeAccount(folder));
    running.push(server);
    for (const args of [
      ["put", "large", `${AT}:`],
      ["get", `${AT}:large`, "large.back"],
    ]) {
      const { status, stderr } = await lichen(
        "ce",
        ["sftp", ...args, "-p", `${server.port}`, "-i", "ed25519", "--trust-on-first-use"],
        here,
      );
      assert.equal(status, 0, stderr);
    }
    same("large", "large.back");
  });

  for (const engine of ["qjs-x64", "node"]) {
    it(`serves on standard input and output on ${engine}`, async () => {
      const proxy = `ProxyCommand=${commandOn(engine, [...SERVE, "--stdio"])
        .flat()
        .map(shellQuote)
        .join(" ")}`;
      assert.equal((await sftp(`put small ${engine}\n`, proxy)).stderr, "");
      await runOk("scp", [...options(proxy), "-O", `${AT}:${engine}`, `${engine}.copy`], here);
      same("small", `${engine}.copy`);
    });
  }

  it("streams 1 GB each way through a custom backend, in flat memory @long", async () => {
    const size = 2 ** 30;
    const guest = await startGuest("node", `${PROJECT}/test/interop/ssh/stream-guest.js`, {
      ...here,
      args: [`${size}`],
    });
    running.push(guest);
    const settings = [`Port=${(await guest.waitFor(/port (\d+)/))[1]}`, "Ciphers=aes128-gcm@openssh.com"];
    for (const [name, length] of [
      ["start", size / 8],
      ["whole", size],
    ]) {
      fs.writeFileSync(folder.file(name), "");
      fs.truncateSync(folder.file(name), length);
    }
    await sftp("put start in/\nput whole in/\n", ...settings);
    await runOk("scp", [...options(...settings), "-O", `${AT}:out/zeros`, "/dev/null"], here);
    const [, early, hash, late] = await guest.waitFor(/start \w+, peak (\d+).*whole (\w+).*sent, peak (\d+)/s);
    const expected = createHash("sha256");
    for (let i = 0, block = new Uint8Array(size / 1024); i < 1024; i++) expected.update(block);
    assert.equal(hash, expected.digest("hex"));
    assert.ok(late - early < 64 * 1024, `${early} KiB, then ${late} KiB`);
  });

  it("serves saved users under a host key of its own, and stops cleanly", async () => {
    const users = (...args) => lichen("node", ["users", ...args], here);
    assert.equal((await users("add", USER, "--root", "root", "--password", PASSWORD, "--read-only")).status, 0);
    assert.equal((await users("add", "bob", "--root", "root")).status, 2);
    assert.deepEqual(
      JSON.parse((await users("list", "--json")).stdout).users.map(({ name, root }) => [name, root]),
      [[USER, folder.file("root")]],
    );
    const [first, second] = [await serveOn("node", ["serve"]), await serveOn("node", ["serve"])];
    const [, fingerprint] = /Host key: \S+ (\S+)/.exec(first.output());
    const logIn = (command) =>
      peers.using(peers.connectTo(second, keys, { pins: [fingerprint], password: PASSWORD }), (client) =>
        client.run(command),
      );
    assert.match(String(Buffer.from((await logIn("mkdir a")).stderr)), /read-only/);
    assert.deepEqual([(await users("remove", USER)).status, (await users("remove", USER)).status], [0, 1]);
    await assert.rejects(logIn("ls"), { code: "authentication-failed" });
    assert.equal(fs.statSync(folder.file("state-node/ssh-host-ed25519.key")).mode & 0o777, 0o600);
    second.child.kill("SIGTERM");
    const { status, stderr } = await second.exited;
    assert.deepEqual(
      [status, /"tester": Logged in with a password/.test(stderr), stderr.includes(PASSWORD)],
      [0, true, false],
    );
  });

  it("keeps saved users from the host key, and limits their guesses", async () => {
    fs.mkdirSync(folder.file("keys"));
    fs.copyFileSync(folder.file("ed25519"), folder.file("keys/host"));
    const command = (...args) => run(...commandOn("node", args), here);
    const add = (root) => command("users", "add", USER, "--root", root, "--password", PASSWORD, "--replace");
    const serve = ["serve", "--host-key", "keys/host", "--max-wrong-passwords", "2"];
    await add("root");
    const server = await serveOn("node", serve);
    const logIn = (password) => peers.using(peers.connectTo(server, keys, { password }), () => {});
    await logIn(PASSWORD);
    await add("keys");
    await assert.rejects(logIn(PASSWORD), { code: "authentication-failed" });
    await server.waitFor(/holds "keys\/host"/);
    assert.match((await command(...serve, "--stdio")).stderr, /holds "keys\/host"/);
    await add("root");
    for (const password of ["wrong", PASSWORD])
      await assert.rejects(logIn(password), { code: "authentication-failed" });
    await server.waitFor(/too many wrong passwords/);
    await command("users", "remove", USER);
  });

  it("says what is wrong with a command line", async () => {
    for (const [engine, args, status, message] of [
      ["node", SERVE, 2, /either --listen/],
      ["node", ["serve", "--stdio", "--root", "root"], 2, /--root goes with --user/],
      ["node", ["serve", "--stdio", "--root", "root", "--user", USER], 2, /password is needed/],
      ["node", ["serve", "--stdio", "--root", "nowhere", "--user", USER], 2, /"nowhere"/],
      ["node", [...SERVE, "--stdio", "--authorized-keys", "rsa"], 2, /rsa: This is a private key/],
      ["node", [...SERVE, "--stdio", "--host-key", "dsa"], 2, /add --legacy/],
      ["node", [...SERVE, "--stdio", "--host-key", "root/key"], 2, /"root" holds "root\/key"/],
      ["node", [...SERVE, "--stdio", "--user-authority", "root/key"], 2, /"root" holds "root\/key"/],
      ["node", ["users", "add", "bob", "--root", "."], 2, /holds the state folder/],
      ["qjs-x64", ["serve", "--stdio", "--root", ".", "--user", USER], 2, /holds the state folder/],
      ["ce", ["serve", "--stdio", "--root", "..", "--user", USER], 2, /holds the state folder/],
      ["qjs-x64", [...SERVE, "--listen", `${HOST}:0`], 1, /listen/],
    ]) {
      const result = await run(...commandOn(engine, args), here);
      assert.match(result.stderr, message);
      assert.equal(result.status, status);
    }
  });
});
