import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { lichenCommand, needsPrograms, start } from "../../support/workstation.js";
import { startCable } from "./cable.js";
import { deviceBin, useFleet, WITH_CHAIN } from "./fleet.js";

describe("flashing over a serial console, to BusyBox and ARMv5 qjs", function () {
  this.timeout(300_000);
  needsPrograms("socat", "busybox", "qemu-arm");
  const fleet = useFleet();
  let cable, home, image;
  const words = (path) => [
    "flash",
    path,
    "--to",
    `serial:${cable.path}`,
    "--user",
    "ann",
    "--password",
    "open sesame",
    "--json",
  ];

  before(async () => {
    fs.mkdirSync((home = fleet.folder.file("home")));
    cable = await startCable(home, deviceBin(fleet.folder.file("bin"), "qjs-armv5"));
    image = await fleet.build("quickjs", 1, { program: "validating", flags: WITH_CHAIN });
  });
  after(() => cable?.stop());

  it("says that a password is wrong, without repeating it", async () => {
    const { status, stdout, stderr } = await fleet.lichen([
      ...words(image).slice(0, -2),
      "hunter2",
      "--roots",
      "ca.pem",
    ]);
    assert.equal(status, 1);
    assert.match(stderr, /login as "ann" was refused/);
    assert.doesNotMatch(stdout + stderr, /hunter2/);
  });

  it("checks the engine before it writes", async () => {
    const { stdout } = await fleet.lichen([...words(image), "--roots", "ca.pem", "--engine", "true"]);
    assert.equal(JSON.parse(stdout).error.refusal, "no-engine");
    assert.equal(fs.existsSync(join(home, "lichen")), false);
  });

  it("goes on after a cut, through noise and kernel messages, and the program validates a chain @long", async () => {
    const first = start(...lichenCommand("node", [...words(image), "--roots", "ca.pem"]), { cwd: fleet.folder.path });
    const limit = cable.bytesSent + 650_000;
    cable.onSend = (bytes) => bytes > limit && first.stop();
    assert.equal((await first.exited).status, "SIGKILL");
    await cable.restartDevice();
    const incoming = join(home, "lichen/incoming");
    const held = fs.readdirSync(incoming).reduce((sum, name) => sum + fs.statSync(join(incoming, name)).size, 0);

    const loggedIn = cable.bytesSent + 100;
    cable.onSend = (bytes) => (cable.errorRate = bytes > loggedIn ? 1 / 5000 : 0);
    const { changed, bytesSent } = JSON.parse((await fleet.ok([...words(image), "--roots", "ca.pem"])).stdout);
    [cable.onSend, cable.errorRate] = [() => {}, 0];
    assert.ok(
      changed && cable.errors > 10 && held > 250_000 && bytesSent < held,
      `${cable.errors} errors, ${held} held, ${bytesSent} sent`,
    );
    assert.equal(fs.existsSync(incoming), false);
    await cable.type("\x15lichen/run\r", /v1 valid/);
  });

  it("sends nothing for the version that is there @long", async () => {
    const before = cable.bytesSent;
    assert.equal(JSON.parse((await fleet.ok(words(image))).stdout).changed, false);
    assert.ok(cable.bytesSent - before < 5000);
  });

  it("logs in again if the device restarts during an upload @long", async () => {
    fs.writeFileSync(fleet.folder.file("padding"), crypto.getRandomValues(new Uint8Array(40_000)));
    const next = await fleet.build("quickjs", 2, { flags: ["--settings", "padding"] });
    const limit = cable.bytesSent + 30_000;
    cable.onSend = (bytes) => bytes > limit && ((cable.onSend = () => {}), cable.restartDevice());
    assert.equal(JSON.parse((await fleet.ok(words(next))).stdout).previousVersion, 1);
    await cable.type("lichen/run ran\r", /v2 ran/);
  });
});
