import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { ENGINES } from "../../support/engines.js";
import { needsPrograms, runOk, start } from "../../support/workstation.js";
import { deviceBin, onDevice, snapshotOf, useFleet } from "./fleet.js";

for (const engine of ["node", "qjs-x64"]) {
  describe(`a flashed folder under ${engine}`, function () {
    this.timeout(120_000);
    needsPrograms("busybox", "tar");
    const fleet = useFleet();
    const { target } = ENGINES[engine];
    let bin, path;
    const flash = async (version, options) => fleet.flash(await fleet.build(target, version, options), `dir:${path}`);
    const runApp = (...args) => onDevice(bin, join(path, "run"), args);
    const command = (...args) => onDevice(bin, join(path, "lichen"), args);
    const startApp = () => start(join(path, "run"), [], { env: { PATH: bin } });
    const output = async () => (await runApp()).stdout.trim();

    before(async () => {
      [bin, path] = [deviceBin(fleet.folder.file("bin"), engine), fleet.folder.file("it's a $card")];
    });

    it("gets nothing from a dry run, or without an anchor", async () => {
      const image = await fleet.build(target, 2);
      const plan = await fleet.ok(["flash", image, "--to", `dir:${path}`, "--roots", "ca.pem", "--dry-run"]);
      assert.match(plan.stdout, /Space: .*\n.*trust anchor.*would be installed/s);
      assert.equal((await fleet.lichen(["flash", image, "--to", `dir:${path}`])).status, 2);
      assert.equal(fs.existsSync(path), false);
    });

    it("runs what was flashed, and does not change for the same version", async () => {
      const image = await fleet.build(target, 2);
      assert.equal((await fleet.flash(image, `dir:${path}`, "--roots", "ca.pem")).changed, true);
      assert.equal((await runApp("--state", "a b")).stdout, "v2 --state a b\n");
      const before = snapshotOf(path);
      assert.equal((await fleet.flash(image, `dir:${path}`)).changed, false);
      assert.deepEqual(snapshotOf(path), before);
    });

    it("refuses each bad image on the device, in its own words, and changes nothing", async () => {
      const good = await fleet.build(target, 3);
      const repacked = async (name, edit) => {
        await runOk("sh", ["-ec", `mkdir ${name}; cd ${name}; tar -xzf ${good}; ${edit}; tar -czf ../${name}.img .`], {
          cwd: fleet.folder.path,
        });
        return fleet.folder.file(`${name}.img`);
      };
      const before = snapshotOf(path);
      for (const [image, words] of [
        [await repacked("altered", "sed -i s/v3/v4/ app.*"), /has been altered/],
        [await repacked("unsigned", "rm manifest.p7s"), /is not signed/],
        [await fleet.build(target, 3, { signer: "stranger" }), /signer is not trusted/],
        [await fleet.build(target, 1), /is older/],
        [await fleet.build("ce", 3), /for the target ce/],
      ]) {
        for (const { status, stderr } of [
          await command("update", image),
          await fleet.lichen(["flash", image, "--to", `dir:${path}`]),
        ]) {
          assert.equal(status, 1);
          assert.match(stderr, words);
        }
      }
      assert.deepEqual(snapshotOf(path), before);
    });

    it("updates, confirms by ending with 0, and rolls back", async () => {
      assert.match((await command("update", await fleet.build(target, 3))).stdout, /on trial/);
      assert.equal((await runApp("--state", "--help")).stdout, "v3 --state --help\n");
      assert.match((await command("status")).stdout, /version 3 in slot b, confirmed\n.*version 2/);
      assert.equal((await command("rollback")).status, 0);
      assert.equal(await output(), "v2");
    });

    it("checks the signer's status whatever --revocation says of a server", async () => {
      const image = await fleet.build(target, 4, { signer: "unheard" });
      const { status, stderr } = await command("update", image, "--dry-run", "--offline", "--revocation", "skip");
      assert.deepEqual([status, /no known revocation status/.test(stderr)], [1, true]);
      assert.equal((await command("update", image, "--dry-run", "--signer-revocation", "skip")).status, 0);
    });

    it("refuses a version that fails its own self-test", async () => {
      fs.writeFileSync(fleet.folder.file("test.js"), 'throw new Error("No card reader.");');
      const { status, stderr } = await command(
        "update",
        await fleet.build(target, 4, { flags: ["--self-test", "test.js"] }),
      );
      assert.equal(status, 1);
      assert.match(stderr, /failed its self-test.*No card reader/);
    });

    it("goes back from a version that fails to start, or to confirm in time", async () => {
      await flash(5, { program: "broken" });
      const { stdout, stderr, status } = await runApp();
      assert.deepEqual([stdout, status], ["v2\n", 0]);
      assert.match(stderr, /No printer.*Going back/s);
      await flash(6, { program: "hanging", flags: ["--confirm-within", "2"] });
      assert.match(await output(), /v2$/);
    });

    it("lets a second start share a trial, and goes back once that was stopped unconfirmed", async () => {
      await flash(7, { program: "hanging" });
      const apps = [];
      for (let count = 0; count < 2; count++) await apps[apps.push(startApp()) - 1].waitFor(/hanging/);
      for (const app of apps) await (app.child.kill(), app.exited);
      assert.equal(await output(), "v2");
    });

    it("keeps a service that confirmed before it was stopped", async () => {
      await flash(8, { program: "serving" });
      const app = startApp();
      await app.waitFor(/serving v8/);
      await (app.child.kill(), app.exited);
      assert.match((await command("status")).stdout, /version 8 in slot b, confirmed/);
    });

    it("goes back from a confirmed version that is damaged, and mends it with the first updater", async () => {
      const card = fleet.folder.file("worn");
      const second = await fleet.build(target, 2, { flags: ["--commands", "update"] });
      for (const image of [await fleet.build(target, 1), second]) {
        await fleet.flash(image, `dir:${card}`, "--roots", "ca.pem");
        await onDevice(bin, join(card, "run"));
      }
      const spoil = (pattern) => {
        const names = fs.readdirSync(join(card, "slots/b"), { recursive: true }).filter((name) => pattern.test(name));
        assert.ok(names.length > 0);
        for (const name of names) fs.writeFileSync(join(card, "slots/b", name), "(");
      };
      spoil(/^lichen.chunks./);
      assert.match((await onDevice(bin, join(card, "lichen"), ["status"])).stdout, /version 2 in slot b.*damaged/i);
      spoil(/^app\./);
      assert.equal((await onDevice(bin, join(card, "run"))).stdout, "v1\n");
      assert.equal((await onDevice(bin, join(card, "lichen"), ["update", second])).status, 0);
      assert.equal((await onDevice(bin, join(card, "run"))).stdout, "v2\n");
    });

    it("runs the lichen command itself, whose answer no is not a failure", async () => {
      await flash(9, { program: "lichen", flags: ["--commands", "verify"] });
      const verify = (...flags) => runApp("verify", fleet.folder.file("server.pem"), ...flags);
      assert.equal((await verify()).status, 1);
      await fleet.flash(
        await fleet.build(target, 1, { program: "roots", flags: ["--roots", "web-ca.pem"] }),
        `dir:${path}`,
      );
      assert.equal((await verify()).status, 0);
      assert.match((await runApp("zip", "list", "x")).stderr, /lacks the files of "zip"/);
      fs.rmSync(join(path, "updater"), { recursive: true });
      assert.match((await command("status")).stdout, /version 9 in slot a, confirmed.*roots +version 1/s);
    });
  });
}
