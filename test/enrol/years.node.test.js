import assert from "node:assert/strict";
import { createFlashMemory } from "../deploy/flash-memory.js";
import { contentsOf, identityAt, IN_STORE, IN_TWO_FILES, openPlant } from "./plant.js";
import { live } from "./years.js";

describe("a device left alone", function () {
  this.timeout(300_000);

  for (const seed of [7, 8]) {
    it(`keeps a 90-day certificate through ten years of power cuts and clock resets, from the seed ${seed}`, async () => {
      const counts = await live(10, seed);
      assert.equal(counts.lapses, 1);
      assert.ok(counts.renewals >= 55 && counts.renewals <= 66, JSON.stringify(counts));
      assert.ok(counts.powerCuts > 100 && counts.clockResets > 100, JSON.stringify(counts));
    });
  }

  for (const [place, renameReplaces] of [
    [IN_STORE, true],
    [IN_TWO_FILES, true],
    [IN_TWO_FILES, false],
    [{ out: "/both.pem" }, false],
  ]) {
    it(`survives a power cut at each write to ${Object.values(place)}, where rename ${renameReplaces ? "replaces" : "does not"}`, async () => {
      const plant = await openPlant();
      /** Cuts `work` off at each write in turn, and has `check` look at what is left. */
      async function atEachWrite(flash, work, check) {
        for (let cutAt = 1; ; cutAt++) {
          const device = plant.boot(flash.restart({ cutAt }));
          await work(device).catch((error) => assert.equal(error.code, "power-cut", error.stack));
          if (device.flash.changes < cutAt) return (assert.ok(cutAt > 15), device.flash);
          await check(plant.boot(device.flash.restart({ keepsNames: cutAt % 3 > 0 })));
        }
      }
      try {
        let password;
        const enrolled = await atEachWrite(
          createFlashMemory({ renameReplaces }),
          async (device) => plant.enrol(device, { ...place, password: (password = await plant.token()) }),
          async (device) => {
            // The token serves once, and must still be enough.
            await plant
              .enrol(device, { ...place, password })
              .catch((error) => assert.match(error.message, /enrolled already/));
            await identityAt(device, place);
          },
        );
        const [old] = (await identityAt(plant.boot(enrolled), place)).chain;
        plant.pass(70 * 86_400_000);
        await atEachWrite(enrolled, plant.renew, async (device) => {
          await identityAt(device, place);
          assert.deepEqual((await plant.renew(device)).failed, []);
          assert.ok((await identityAt(device, place)).chain[0].notAfter > old.notAfter);
          const paths = Object.keys(await contentsOf(device.files));
          assert.ok(!paths.some((path) => path.endsWith(old.sha256)));
        });
      } finally {
        await plant.close();
      }
    });
  }
});
