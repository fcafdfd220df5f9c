// The SCP client, against OpenSSH's scp behind Dropbear.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { scpGet, scpPut, sshFingerprint } from "../../../src/ssh/index.ts";
import { platform } from "../../../targets/node/index.ts";
import { lichenOn } from "../../support/engines.js";
import { needsPrograms, runOk, useFolder } from "../../support/workstation.js";
import { startMicrosocks } from "../ftp/peers.js";
import { connectTo, HOST, makeAccount, makeKeys, startDropbear, USER, using } from "./peers.js";

const ODD = `-a b'"$(touch pwned);[x]`;

describe("the SCP client", function () {
  this.timeout(60_000);
  needsPrograms("dropbear", "scp", "microsocks");
  const folder = useFolder();
  let keys, server, socks;
  before(async () => {
    keys = await makeKeys(folder);
    server = await startDropbear(folder, await makeAccount(folder), ["ed25519"]);
    socks = await startMicrosocks("ann", "secret");
    fs.mkdirSync(folder.file("tree", "in", "empty"), { recursive: true });
    for (const name of [ODD, "in/é.txt", "z.txt"])
      fs.writeFileSync(folder.file("tree", name), randomBytes(50_000), { mode: 0o640 });
    fs.utimesSync(folder.file("tree", "z.txt"), 1e9, 1e9);
  });
  after(() => [server, socks].forEach((each) => each?.stop()));
  const checkSame = (...path) => runOk("diff", ["-r", folder.file("tree"), folder.file(...path)]);

  it("copies a tree both ways, with its times and modes, under a name that a shell would run", () =>
    using(connectTo(server, keys), async (client) => {
      await scpPut(platform, client, folder.file("tree"), ODD);
      await checkSame("home", ODD);
      await scpGet(platform, client, ODD, folder.file("back"));
      await checkSame("back", ODD);
      const { mtimeMs, mode } = fs.statSync(folder.file("back", ODD, "z.txt"));
      assert.deepEqual([mtimeMs, mode & 0o777, fs.existsSync(folder.file("home", "pwned"))], [1e12, 0o640, false]);
      await scpGet(platform, client, `${ODD}/.`, folder.file("inside"));
      await checkSame("inside");
      assert.equal((await scpGet(platform, client, `${ODD}/*.txt`, folder.file("some"))).files, 1);
    }));

  it("reports what the server refuses", () =>
    using(connectTo(server, keys), async (client) => {
      await assert.rejects(scpGet(platform, client, "gone", folder.path), { code: "not-found" });
      await assert.rejects(scpPut(platform, client, folder.file("tree", "z.txt"), "gone/z"), { code: "not-found" });
      await assert.rejects(scpPut(platform, client, folder.file("tree", "*"), "one-name"), { message: /one-name/ });
      await assert.rejects(scpPut(platform, client, folder.file("tree", "z.txt"), "/dev/full"), { code: "disk-full" });
    }));

  for (const engine of ["node", "qjs-x64", "ce"])
    it(`is a command on ${engine}, also through SOCKS`, async () => {
      const flags = ["-p", `${server.port}`, "-i", "ed25519", "--fingerprint", sshFingerprint(keys.ed25519.publicKey)];
      const remote = `${USER}@${HOST}:${engine}.txt`;
      for (const args of [
        ["tree/z.txt", remote],
        [remote, `from-${engine}`, "--proxy", `socks5://ann:secret@${HOST}:${socks.port}`],
      ]) {
        const { status, stderr } = await lichenOn(engine, ["scp", ...args, ...flags], { cwd: folder.path });
        assert.equal(status, 0, stderr);
      }
      await runOk("cmp", [folder.file("tree", "z.txt"), folder.file(`from-${engine}`)]);
      assert.match(socks.output(), new RegExp(`connected to ${HOST}:${server.port}`));
    });
});
