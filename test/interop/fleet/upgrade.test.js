// The installer and the launcher of release 0.1.0 bring a device to a service, with the power cut at each write.
import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { createCanceller, onCancel } from "../../../src/base/cancel.ts";
import { decodeUtf8, encodeUtf8 } from "../../../src/base/text.ts";
import { readFile, writeFile } from "../../../src/files/index.ts";
import { imageOf } from "../../deploy/support.js";
import { serviceImage, useWorld } from "../../fleet/support.js";
import { buildRelease } from "../../support/release.js";

describe("the way from release 0.1.0 to a service", function () {
  this.timeout(300_000);
  const world = useWorld();
  const old = {};
  before(async () => {
    for (const name of ["base/errors", "deploy/install", "deploy/start", "deploy/launcher-script"])
      Object.assign(old, await import(pathToFileURL(join(buildRelease(), "dist/lib/src", `${name}.js`))));
  });

  /** The release knows its errors by their class, which is not today's. */
  function asReleased(device) {
    const retell = (error) => Promise.reject(new old.LichenError(error.code, error.message));
    const wrap = (object, then = (value) => value) =>
      Object.fromEntries(
        Object.entries(object).map(([name, value]) => [
          name,
          typeof value === "function" && name !== "list" ? (...args) => value(...args).then(then, retell) : value,
        ]),
      );
    const { restart, ...files } = device.files;
    const wrapped = wrap(files, (value) => (value?.read ? wrap(value) : value));
    return { ...device, files: wrapped, process: wrap(device.process), restart };
  }

  async function upgrade(device, image) {
    const { signal, abort } = createCanceller();
    await old.installImage(asReleased(device), image);
    const running = old.start(asReleased(device), { args: [], signal, onMessage: async () => {} }).finally(abort);
    const stop = world.clock.setTimer(40_000, abort);
    onCancel(signal, stop);
    await running;
  }

  it("always leaves a version that starts, and whole scripts, and ends well at the next try", async () => {
    const [base, image] = [await world.device(imageOf(1)), await serviceImage(2, { agent: "works" })];
    await world.publish(image);
    const scripts = { run: old.runScript("ce", "/opt/it's qjs"), lichen: old.commandScript("ce", "/opt/it's qjs") };
    for (const [name, text] of Object.entries(scripts))
      await writeFile(base.files, `/state/${name}`, encodeUtf8(text), { sync: true });
    const launchersOf = async ({ files }) => {
      const texts = await Promise.all(
        ["run", "lichen"].map((name) => readFile(files, `/state/${name}`).then(decodeUtf8)),
      );
      return texts
        .map((text) => /launcher (\d)[^]*ENGINE='\/opt\/it'\\''s qjs'\n[^]*"\$@"\n$/.exec(text)?.[1])
        .join("");
    };

    let cutAt = 0;
    for (let isDone = false; !isDone;) {
      const cut = world.restart(base, base.files.restart({ cutAt: ++cutAt }));
      await upgrade(cut, image).catch((error) => assert.equal(error.code, "power-cut"));
      isDone = cut.files.changes < cutAt;
      const device = world.restart(base, cut.files.restart({ keepsNames: cutAt % 2 === 0 }));
      assert.match(await launchersOf(device), /^[12][12]$/, `at write ${cutAt}`);
      const { signal, abort } = createCanceller();
      world.clock.setTimer(40_000, abort);
      await old.start(asReleased(device), { args: [], signal, onMessage: async () => {} });
      assert.equal(device.ran.length + device.starts.length, 1, `at write ${cutAt}`);
      if (device.ran.length > 0) await upgrade(device, image);
      assert.deepEqual(
        [await device.summary(), await launchersOf(device)],
        ["2 confirmed, 1 fallback", "22"],
        `at write ${cutAt}`,
      );
    }
    assert.ok(cutAt > 50, `${cutAt}`);
  });
});
