// A device's life on simulated time. It wakes every few days, often in 1970, and its power fails at random writes.
import { DAY } from "../../src/base/time.ts";
import { httpsTime, syncTime, withKeptTime } from "../../src/time/index.ts";
import { validate } from "../../src/x509/index.ts";
import { createFlashMemory } from "../deploy/flash-memory.js";
import assert from "../support/assert.js";
import { identityAt, IN_STORE, IN_TWO_FILES, openPlant, START } from "./plant.js";

/** Halfway through, it sleeps for longer than a certificate lasts. Returns what happened, in counts. */
export async function live(years, seed) {
  const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
  const plant = await openPlant();
  const { office, ca, factory } = plant;
  const place = seed % 2 ? IN_TWO_FILES : IN_STORE;
  const counts = { boots: 0, clockResets: 0, powerCuts: 0, renewals: 0, lapses: 0 };
  const keys = new Set();
  let device = plant.boot(createFlashMemory({ renameReplaces: place === IN_STORE }));

  async function wake(cutAt) {
    const isReset = below(4) === 0;
    counts.boots++;
    counts.clockResets += Number(isReset);
    const flash = device.flash.restart({ cutAt, keepsNames: below(2) === 0 });
    device = await withKeptTime(plant.boot(flash, isReset ? { ...office.clock, now: () => 0 } : office.clock));
    // Before anything is mended, a program must find a key with its certificate.
    await identityAt({ ...device, files: flash.restart() }, place);
    if (isReset) await syncTime(device, { from: [httpsTime("https://ca.test")], trust: { roots: ca.chain } });
    assert.deepEqual((await plant.renew(device)).failed, []);
  }

  try {
    await plant.enrol(device, { ...place, factory });
    for (let hasSlept = false; office.clock.now() < START + years * 365.25 * DAY;) {
      const sleeps = !hasSlept && office.clock.now() > START + years * 182 * DAY;
      hasSlept ||= sleeps;
      plant.pass((sleeps ? 120 : 1 + below(10)) * DAY);
      const [before] = (await identityAt(device, place)).chain;
      counts.lapses += Number(before.notAfter < office.clock.now());
      for (let cutAt = 1 + below(50); ; cutAt = below(2) ? Infinity : 1 + below(50)) {
        const error = await wake(cutAt).catch((error) => error);
        if (error && error.code !== "power-cut") throw error;
        if (device.flash.changes < cutAt) break;
        counts.powerCuts++;
      }
      device = plant.boot(device.flash.restart({ keepsNames: false }));
      const { chain, key } = await identityAt(device, place);
      assert.ok(chain[0].notAfter - office.clock.now() > 25 * DAY);
      if (chain[0].equals(before)) continue;
      counts.renewals++;
      assert.deepEqual((await validate(device, chain, { roots: ca.chain, revocation: "require" })).problems, []);
      assert.equal(keys.add(`${key.publicKey.spki}`).size, counts.renewals);
    }
    return counts;
  } finally {
    await plant.close();
  }
}
