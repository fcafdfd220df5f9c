// A device that has no engine is flashed over its console, works, loses power during an update, and is updated after all.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { serve } from "../hal/peers.js";
import { useFleet, WITH_CHAIN } from "../interop/deploy/fleet.js";
import { buildStaticEngine } from "../support/engine-cache.js";
import { PROJECT } from "../support/workstation.js";
import { IS_SHORT, useBoard, WORKSTATION } from "./board.js";

describe("a board without an engine", function () {
  this.timeout(1_200_000).bail(true);
  const [board, fleet] = [useBoard(), useFleet()];
  const till = (words) => board.ok(`sh till/run ${words}`);
  let first, server;

  async function build(version) {
    fs.writeFileSync(fleet.folder.file("version"), `v${version}`);
    await fleet.ok([
      ...["image", "build", join(PROJECT, "test/board/till.js"), "--target", "quickjs", "--version", `${version}`],
      ...["--engine", buildStaticEngine("armv5"), ...WITH_CHAIN, "--settings", "version"],
      ...["--cert", "signer.pem", "--key", "signer.key", "--out", `${version}.img`],
    ]);
    return fs.readFileSync(fleet.folder.file(`${version}.img`));
  }

  before(async () => {
    first = await build(1);
    // The short form goes on from a flash that was cut off near the end of the image.
    board.assemble({ "2.img": await build(2), ...(IS_SHORT && { "till/incoming/image": first.subarray(0, -5000) }) });
    server = await serve((socket) => socket.end("hello"));
    await board.boot({ ports: [server.port] });
  });
  after(() => server?.stop());

  it("starts in 1970, with 64 MB and nothing that runs JavaScript", async () => {
    const facts = await board.ok("date +%Y; grep MemTotal /proc/meminfo; ! command -v qjs && ! command -v node");
    assert.match(facts, /^1970\nMemTotal: +[2-6]\d{4} kB$/);
  });

  it("is flashed over its console", async () => {
    const flags = ["--path", "/data/till", "--roots", "ca.pem", "--json"];
    const { stdout } = await fleet.ok(["flash", "1.img", "--to", await board.lendConsole(), ...flags], { timeout: 0 });
    const { changed, bytesSent } = JSON.parse(stdout);
    assert.ok(changed && bytesSent > (IS_SHORT ? 5000 : first.length));
    assert.equal(await till("version"), "v1");
  });

  it("sets its clock, also past 2038, and validates a chain by it", async () => {
    assert.equal(await till("validate 2040-01-01"), "2040 expired");
    const now = new Date();
    assert.equal(await till(`validate ${now.toISOString()}`), `${now.getUTCFullYear()} valid`);
  });

  it("has randomness and a network", async () => {
    assert.equal(await till("random"), "16");
    assert.equal(await till(`read ${WORKSTATION} ${server.port}`), "hello");
  });

  it("runs the old version after a power cut in the middle of an update", async () => {
    // The update is frozen once it has begun to write, so that the cut finds it there however slow this machine is.
    await board.ok(`sh till/lichen update 2.img >update.log 2>&1 &
      until [ -s till/slots/b/engine ]; do kill -0 $! || { cat update.log; exit 1; }; usleep 20000; done; kill -STOP $!`);
    await board.cutPower();
    await board.boot();
    assert.equal(await board.ok("date +%Y"), "1970");
    assert.equal(await till("version"), "v1");
  });

  it("takes the update at the next try", async () => {
    await board.ok("sh till/lichen update 2.img");
    assert.equal(await till("version"), "v2");
    assert.match(await board.ok("cat till/boot"), /b confirmed fallback/);
  });

  it("is reset by its watchdog, unless that was stopped", async () => {
    assert.equal(await board.ok("sh till/run watchdog 2 stop && sleep 3"), "2000");
    await board.ok("(sleep 1; sh till/run watchdog 1) >/dev/null 2>&1 &");
    await board.untilReset();
    assert.match(board.log(), /softdog: Initiating system reboot/);
  });
});
