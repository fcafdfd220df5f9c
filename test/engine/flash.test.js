// The engine reaches a device that has only BusyBox, inside an image. test/board does the same over a console.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { deviceBin, onDevice, useFleet, WITH_CHAIN } from "../interop/deploy/fleet.js";
import { HOST, makeAccount, makeKeys, startOpenSsh, USER } from "../interop/ssh/peers.js";
import { buildStaticEngine } from "../support/engine-cache.js";
import { needsPrograms, runOk } from "../support/workstation.js";

describe("flashing the engine over SSH", function () {
  this.timeout(900_000);
  needsPrograms("micromamba", "/usr/sbin/sshd", "busybox");
  const fleet = useFleet();
  const { folder } = fleet;
  let bin, server;

  before(async () => {
    bin = deviceBin(folder.file("bin"));
    // An old BusyBox.
    for (const name of ["tar", "truncate"]) fs.rmSync(join(bin, name));
    const tar = `#!/bin/sh\ncase $1 in *o*) echo "tar: invalid option -- o" >&2; exit 1;; esac\nexec busybox tar "$@"\n`;
    fs.writeFileSync(join(bin, "tar"), tar, { mode: 0o755 });
    await makeKeys(folder);
    server = await startOpenSsh(folder, await makeAccount(folder), [`SetEnv PATH=${bin}`]);
  });
  after(() => server?.stop());

  const flash = (image, path, ...more) =>
    fleet.flash(
      image,
      `ssh://${USER}@${HOST}:${server.port}${path}`,
      "-i",
      "ed25519",
      "--trust-on-first-use",
      "--roots",
      "ca.pem",
      ...more,
    );

  it("installs a first version, and a second", async () => {
    const [path, flags] = [folder.file("till"), [...WITH_CHAIN, "--engine", buildStaticEngine("x86-64")]];
    for (const version of [1, 2]) {
      await flash(await fleet.build("quickjs", version, { program: "validating", flags }), path);
      assert.equal((await onDevice(bin, join(path, "run"))).stdout, `v${version} valid\n`);
    }
  });

  it("takes one that is on the device already for its qjs", async () => {
    const [path, engine] = [folder.file("other"), buildStaticEngine("x86-64")];
    await flash(await fleet.build("quickjs", 1), path, "--engine", engine);
    assert.equal((await runOk(join(bin, "sh"), [join(path, "run")], { env: { PATH: bin } })).stdout, "v1\n");
  });
});
