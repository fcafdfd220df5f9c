import { createCanceller } from "../../src/base/cancel.ts";
import { LichenError } from "../../src/base/errors.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { sleep } from "../../src/net/timers.ts";
import { confirm, deviceStatus, rollBack } from "../../src/deploy/index.ts";
import { writeFile } from "../../src/files/index.ts";
import assert from "../support/assert.js";
import { flashedDevice, imageOf, skipWhenHanging, withFiles } from "./support.js";

async function onTrial(options, install) {
  const device = await flashedDevice([1]);
  await device.install(await imageOf(2, options), install);
  return device;
}

async function summary(device) {
  const { current, other } = await deviceStatus(device);
  return `${current.version} ${current.state}, ${other ? `${other.version} ${other.state}` : "nothing"}`;
}

/** Starts the device, and stops its program after `delayMs`. */
function startAndStop(device, delayMs = 20) {
  const { signal, abort } = createCanceller();
  device.onStart = () => sleep(device.clock, delayMs).then(abort);
  return device.start(signal);
}

describe("the launcher", function () {
  this.timeout(60_000);

  it("keeps a version that ends with 0 @core", async () => {
    const device = await onTrial();
    assert.deepEqual([await device.start(), await device.start()], [0, 0]);
    assert.deepEqual(device.ran, [2, 2]);
    assert.equal(await summary(device), "2 confirmed, 1 fallback");
  });

  it("starts the old version at once when the new one fails, and never tries that again @core", async () => {
    const device = await onTrial({ does: "crashes" });
    assert.deepEqual([await device.start(), await device.start()], [0, 0]);
    assert.deepEqual(device.ran, [2, 1, 1]);
    assert.match(device.messages.join(), /Going back.*ended with 1/);
    assert.equal(await summary(device), "1 confirmed, 2 failed");
  });

  it("keeps a version that confirmed, whatever its status", async () => {
    const device = await onTrial({ does: "confirms-and-crashes" });
    assert.equal(await device.start(), 1);
    assert.equal(await summary(device), "2 confirmed, 1 fallback");
  });

  it("goes back at the next start if a version was stopped before it confirmed", async () => {
    const device = await onTrial({ does: "hangs" });
    assert.equal(await startAndStop(device), 143);
    await device.start();
    assert.deepEqual(device.ran, [2, 1]);
  });

  it("stops a version that does not confirm in time, and only that", async () => {
    const [late, prompt] = [
      await onTrial({ does: "hangs", confirmWithinSeconds: 1 }),
      await onTrial({ does: "confirms-and-serves", confirmWithinSeconds: 1 }),
    ];
    const { signal, abort } = createCanceller();
    let isServing = true;
    const serving = prompt.start(signal).finally(() => (isServing = false));
    assert.equal(await late.start(), 0);
    assert.match(late.messages.join(), /did not confirm within 1 s/);
    await sleep(late.clock, 300);
    assert.ok(isServing);
    abort();
    await serving;
  });

  it("runs a self-test that was put off, and checks the files, before it starts a version", async () => {
    const untested = await onTrial({ does: "fails-self-test" }, { deferSelfTest: true });
    const rotten = await onTrial();
    await writeFile(rotten.files, "/state/slots/b/app.js", encodeUtf8("works 7"));
    for (const device of [untested, rotten]) {
      await device.start();
      assert.deepEqual(device.ran, [1]);
    }
  });

  it("starts the old version if a self-test that was put off never ends", async () => {
    const device = await onTrial({ does: "hangs-in-self-test" }, { deferSelfTest: true });
    skipWhenHanging(device, 120_000);
    await device.start();
    assert.deepEqual(device.ran, [1]);
    assert.match(device.messages.join(), /did not end within 120 s/);
  });

  it("starts the old version if storage is too full to record a trial", async () => {
    const base = await onTrial();
    const open = (path, mode) =>
      mode === "read" ? base.files.open(path, mode) : Promise.reject(new LichenError("disk-full", "Full."));
    const device = withFiles(base, { ...base.files, open });
    assert.equal(await device.start(), 0);
    assert.deepEqual(device.ran, [1]);
  });

  it("makes a damaged boot record anew", async () => {
    const device = await flashedDevice([1, 2]);
    await writeFile(device.files, "/state/boot", new Uint8Array(30));
    await device.start();
    assert.equal(await summary(device), "2 confirmed, 1 fallback");
  });

  it("cannot confirm a version that has not run", async () => {
    assert.equal(await confirm(await onTrial()), false);
  });
});

describe("the launcher, on damaged storage", function () {
  this.timeout(60_000);
  const spoil = (device, name) => writeFile(device.files, `/state/${name}`, encodeUtf8("crashes 0"));

  for (const name of ["app.js", "manifest.json"]) {
    it(`goes back from a confirmed version whose ${name} is damaged`, async () => {
      const device = await flashedDevice([1, 2]);
      await spoil(device, `slots/b/${name}`);
      assert.deepEqual([await device.start(), device.ran], [0, [1]]);
      assert.match(device.messages.join(), /Going back.*damaged/);
    });
  }

  it("does not give up a whole version for a damaged one", async () => {
    const device = await onTrial({ does: "hangs" });
    await spoil(device, "slots/a/app.js");
    for (let count = 0; count < 2; count++) await startAndStop(device);
    assert.deepEqual(device.ran, [2, 2]);
  });

  it("makes a lost boot record anew, but not for a first version that failed its self-test", async () => {
    for (const versions of [[1], [1, 2]]) {
      const device = await flashedDevice(versions);
      await device.files.remove("/state/boot");
      await assert.rejects(device.install(await imageOf(0)), /is older/);
      await device.start();
      assert.deepEqual(device.ran, versions.slice(-1));
    }
    const fresh = await flashedDevice([]);
    await assert.rejects(fresh.install(await imageOf(1, { does: "fails-self-test" })), /self-test/);
    await assert.rejects(fresh.start(), /No version is installed/);
  });

  it("starts though the boot record can be neither read nor written", async () => {
    const base = await flashedDevice([1]);
    const open = async (path, mode) => {
      if (mode === "read" && path !== "/state/boot") return base.files.open(path, mode);
      throw new LichenError(mode === "read" ? "io-failed" : "read-only", "Worn out.");
    };
    const device = withFiles(base, { ...base.files, open });
    assert.deepEqual([await device.start(), device.ran], [0, [1]]);
  });
});

describe("rolling back", function () {
  this.timeout(60_000);

  it("goes back one version, once", async () => {
    const device = await flashedDevice([1, 2]);
    assert.equal((await rollBack(device)).version, 1);
    await device.start();
    assert.deepEqual(device.ran, [1]);
    await assert.rejects(rollBack(device), /no earlier version/);
  });

  it("refuses a version that is damaged", async () => {
    const device = await flashedDevice([1, 2]);
    await writeFile(device.files, "/state/slots/a/app.js", encodeUtf8("rot"));
    await assert.rejects(rollBack(device), { code: "integrity-failed" });
  });
});

describe("a power cut at each write", function () {
  this.timeout(300_000);

  for (const renameReplaces of [true, false]) {
    it(`leaves the old version or the new, where rename does ${renameReplaces ? "" : "not "}replace`, async () => {
      const [base, image] = [await flashedDevice([1, 2], { renameReplaces }), await imageOf(3)];
      const seen = new Set();
      for (let cutAt = 1, isDone = false; !isDone; cutAt++) {
        const cut = withFiles(base, base.files.restart({ cutAt }));
        await cut
          .install(image)
          .then(() => cut.start())
          .catch((error) => assert.equal(error.code, "power-cut"));
        isDone = cut.files.changes < cutAt;
        for (const keepsNames of [true, false]) {
          const device = withFiles(base, cut.files.restart({ keepsNames }));
          const { current } = await deviceStatus(device);
          assert.ok(current.whole, `at write ${cutAt}`);
          assert.equal(await device.start(), 0);
          assert.match(device.ran.join(), isDone ? /^3$/ : /^[23]$/, `at write ${cutAt}`);
          seen.add(device.ran.join());
          if (cutAt % 5 === 0 && keepsNames) assert.equal((await device.install(image)).version, 3);
        }
      }
      assert.deepEqual([...seen], ["2", "3"]);
    });
  }
});
