// What could stop a flashed device for good, or mislead whoever looks after it. The scripts run under BusyBox.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { needsPrograms } from "../../support/workstation.js";
import { deviceBin, onDevice, useFleet } from "../deploy/fleet.js";
import { textIn } from "./peers.js";

describe("a flashed device", function () {
  this.timeout(300_000);
  needsPrograms("busybox");
  const fleet = useFleet();
  const file = (...names) => fleet.folder.file(...names);
  let bin;
  const on = (name, script, ...args) => onDevice(bin, file(name, script), args);
  const copyOfTill = (name) => fs.cpSync(file("till"), file(name), { recursive: true });

  // It has no engine but those of its two versions.
  before(async () => {
    bin = deviceBin(file("bin"));
    fs.writeFileSync(file("engine"), `#!/bin/sh\nexec ${process.execPath} "$@"\n`);
    const flags = ["--engine", "engine", "--settings", "server.pem"];
    await fleet.flash(await fleet.build("node", 1, { flags }), "dir:till", "--roots", "ca.pem");
    await fleet.flash(await fleet.build("node", 2, { flags: [...flags, "--commands", "update"] }), "dir:till");
    assert.equal((await on("till", "run")).stdout, "v2\n");
  });

  const DAMAGE = {
    "a damaged engine": (slot) => fs.writeFileSync(`${slot}/engine`, "#!/bin/sh\nexit 9\n"),
    "a lost engine": (slot) => fs.rmSync(`${slot}/engine`),
    "damaged settings": (slot) => fs.appendFileSync(`${slot}/settings/server.pem`, "rot"),
    "an empty manifest": (slot) => fs.writeFileSync(`${slot}/manifest.json`, ""),
  };
  for (const [what, spoil] of Object.entries(DAMAGE)) {
    it(`goes back from ${what}`, async () => {
      copyOfTill(what);
      spoil(file(what, "slots/b"));
      const { stdout, stderr } = await on(what, "run");
      assert.equal(stdout, "v1\n", stderr);
    });
  }

  it("refuses an image with no engine, and one that fails its self-test, and keeps both versions", async () => {
    fs.writeFileSync(file("test.js"), 'throw new Error("No printer.");');
    const failing = await fleet.build("node", 3, { flags: ["--engine", "engine", "--self-test", "test.js"] });
    const refusals = [];
    for (const image of [await fleet.build("node", 3), failing, failing])
      refusals.push(JSON.parse((await on("till", "lichen", "update", image, "--json")).stdout).error.refusal);
    assert.deepEqual(refusals, ["no-engine", "self-test", "failed-before"]);
    assert.match(
      (await on("till", "lichen", "status")).stdout,
      /version 2 .* confirmed\nother +version 1 .* gone back to\n/,
    );
    assert.deepEqual(fs.readdirSync(file("till/slots")), ["a", "b"]);
  });

  it("lists only the commands that it has", async () => {
    const listed = [...(await on("till", "lichen", "--help")).stdout.matchAll(/^ {2}(\w+) {2}/gm)].map(
      ([, name]) => name,
    );
    assert.deepEqual(listed.sort().join(" "), "agent confirm doctor logs rollback service start status update");
    assert.match((await on("till", "lichen", "zip")).stderr, /lacks the files of "zip"/);
  });

  it("keeps a version that must confirm on trial through short runs, as under inetd", async () => {
    copyOfTill("inetd");
    await fleet.flash(await fleet.build("node", 3, { flags: ["--engine", "engine", "--must-confirm"] }), "dir:inetd");
    assert.deepEqual([(await on("inetd", "run")).stdout, (await on("inetd", "run")).stdout], ["v3\n", "v3\n"]);
    assert.match(textIn(file("inetd/boot")), /a new fallback/);
  });

  it("is not given a new anchor in silence", async () => {
    const image = await fleet.build("node", 3, { flags: ["--engine", "engine"] });
    const flash = (...roots) =>
      fleet.ok(["flash", image, "--to", "dir:till", "--dry-run", "--json", "--roots", "ca.pem", ...roots]);
    const { stdout, stderr } = await flash("--roots", "web-ca.pem");
    assert.match(stderr, /keeps its anchors, so .*CN=web-ca.* is not installed/);
    assert.deepEqual([JSON.parse(stdout).ignoredAnchors.length, (await flash()).stderr], [1, ""]);
  });

  it("installs a proxy that follows updates", async () => {
    const flags = ["--engine", "engine", "--commands", "proxy"];
    await fleet.flash(await fleet.build("node", 1, { program: "lichen", flags }), "dir:proxy", "--roots", "ca.pem");
    await on("proxy", "run", "proxy", "install", "--init", "systemd", "--file", file("unit"));
    assert.match(
      textIn(file("unit")),
      /^ExecStart="\/bin\/sh" "[^"]*\/proxy\/run" "--state" "[^"]*\/proxy" "proxy" "run"$/m,
    );
  });

  it("checks a signer by the time that Lichen keeps, and not by a clock that is far ahead", async () => {
    await fleet.flash(await fleet.build("ce", 1), "emulator:ahead", "--roots", "ca.pem");
    const image = await fleet.build("ce", 2);
    const update = () =>
      fleet.lichen(["emulate", "ce", "--set", "clockStart=2099-01-01T00:00:00Z", "update", image], { state: "ahead" });
    assert.match((await update()).stderr, /expired/);
    const [boot, uptime] = [
      textIn("/proc/sys/kernel/random/boot_id").trim(),
      parseFloat(textIn("/proc/uptime")) * 1000,
    ];
    const fix = { bootTime: Date.now() - uptime, foundAtUptime: uptime, source: "a receiver", authenticated: true };
    fs.writeFileSync(file("ahead/disk/Program Files/Lichen/time.json"), JSON.stringify({ version: 1, boot, fix }));
    assert.match((await update()).stdout, /Version 2 is installed/);
  });

  it("has the emulator count the program's heap with the launcher's", async () => {
    fs.writeFileSync(file("big.js"), "console.log(new Uint8Array(8e6).fill(1).length);");
    await fleet.ok([
      "image",
      "build",
      "big.js",
      "--target",
      "quickjs",
      "--version",
      "1",
      "--cert",
      "signer.pem",
      "--key",
      "signer.key",
      "--out",
      "big.img",
    ]);
    await fleet.flash("big.img", "emulator:big", "--roots", "ca.pem");
    const { stderr } = await fleet.ok(["emulate", "quickjs", "--stats", "start"], { state: "big" });
    assert.ok(Number(/peak heap (\d+)/.exec(stderr)[1]) > 8e6, stderr);
  });
});
