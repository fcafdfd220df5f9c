// What release 0.1.0 leaves on a device, and test/formats has no sample of. The release itself makes it here.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { download } from "../../../src/deploy/download.ts";
import { platform } from "../../support/platform.js";
import { buildRelease, commandOf } from "../../support/release.js";
import { freePort, PROJECT, runOk, start, useFolder } from "../../support/workstation.js";

describe("the state that release 0.1.0 has left", function () {
  this.timeout(300_000);
  const folder = useFolder();
  const old = (line) => runOk(...commandOf(buildRelease(), line), { cwd: folder.path });
  const today = (line) => runOk(...commandOf(PROJECT, line), { cwd: folder.path });

  /** Runs `work` once the server has named its port. */
  async function whileServing(project, line, port, work) {
    const server = start(...commandOf(project, line), { cwd: folder.path });
    return server
      .waitFor(new RegExp(`:${port}`))
      .then(work)
      .finally(server.stop);
  }

  it("keeps an SSH server's host key, and a client's memory of it", async () => {
    const port = await freePort();
    fs.mkdirSync(folder.file("files"));
    const serve = `--state server serve --listen 127.0.0.1:${port} --root files --user ann --password secret`;
    const ssh = (flags) => `--state client ssh ${flags}--password secret --port ${port} ann@127.0.0.1 echo known`;
    await whileServing(buildRelease(), serve, port, () => old(ssh("--trust-on-first-use ")));
    assert.equal((await whileServing(PROJECT, serve, port, () => today(ssh("")))).stdout, "known\n");
  });

  it("opens a saved tunnel's key with its saved password", async () => {
    const port = await freePort();
    await old(
      "--state proxy cert issue --kind server --host till.test --out till.pfx --out-password secret --iterations 1000",
    );
    await old(
      `--state proxy proxy tunnel add --in 127.0.0.1:${port} -c till.pfx --password secret --out 127.0.0.1:${await freePort()}`,
    );
    assert.equal(fs.readdirSync(folder.file("proxy/ProxyPasswords")).length, 1);
    await whileServing(PROJECT, "--state proxy proxy run", port, async () =>
      (await platform.network.connect({ host: "127.0.0.1", port })).close(),
    );
  });

  it("goes on with a download that was cut off", async () => {
    const load = (name) => import(pathToFileURL(join(buildRelease(), "dist/lib", name)));
    const released = { ...(await load("src/deploy/download.js")), ...(await load("targets/node/index.js")) };
    const [device, whole] = [{ ...platform, stateFolder: folder.file("cut") }, platform.random.bytes(200_000)];
    const from = (bodyFrom) => ({
      name: "https://updates.test/till.img",
      onProgress() {},
      connect: async () => async (offset) => ({ tag: '"7"', offset, size: whole.length, body: bodyFrom(offset) }),
    });
    async function* half() {
      yield whole.subarray(0, 100_000);
      throw new Error("The line is down.");
    }
    await assert.rejects(released.download({ ...device, files: released.platform.files }, from(half)), /line is down/);
    const { path, wasResumed } = await download(
      device,
      from((offset) => whole.subarray(offset)),
    );
    assert.deepEqual([wasResumed, fs.readFileSync(path).equals(whole)], [true, true]);
  });

  it("starts on an emulated ce device, and takes today's image", async () => {
    const build = (version) =>
      `image build app.js --target ce --version ${version} --cert signer.pem --out ${version}.img`;
    fs.writeFileSync(folder.file("app.js"), 'console.log("v1");');
    await old("--state office cert issue --kind code --subject CN=Signer --out signer.pem");
    await old(build(1));
    await old("flash 1.img --to emulator:till --roots signer.pem");
    assert.equal((await today("emulate ce --state till start")).stdout, "v1\n");
    fs.writeFileSync(folder.file("app.js"), 'console.log("v2");');
    await today(build(2));
    await today("flash 2.img --to emulator:till");
    assert.equal((await today("emulate ce --state till start")).stdout, "v2\n");
  });
});
