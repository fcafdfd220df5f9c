// What must work on every engine. The files beside this one go through each case on Node.
import { applyDelta } from "../../src/fleet/channel/delta.ts";
import { makeDelta } from "../../src/fleet/channel/delta-maker.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import assert from "../support/assert.js";
import { noise, serviceImage, useWorld } from "./support.js";

describe("a fleet's device", function () {
  this.timeout(300_000);
  const world = useWorld();

  it("applies a delta @core", () => {
    const old = noise(3000);
    const next = concatBytes(old.subarray(2000), noise(5, 7), old.subarray(0, 1500));
    const delta = makeDelta(old, next);
    assert.ok(delta.length < 30);
    assert.deepEqual(applyDelta(old, delta, next.length), next);
  });

  it("takes a good release and rejects a bad one by itself, and reports both", async () => {
    const device = await world.device(serviceImage(1, { agent: "works" }));
    await world.publish(serviceImage(2, { agent: "works" }));
    const bad = await serviceImage(3, { agent: "works", does: "crashes" });
    await device.serve(async () => {
      await world.pass(120_000);
      await world.publish(bad);
      await world.pass(1_600_000);
    });
    assert.deepEqual(
      device.starts.map(({ version }) => version),
      [1, 2, 3, 3, 3, 2],
    );
    const told = world.reports.map(({ version, onTrial, failure }) => `${version} ${onTrial} ${failure?.version}`);
    assert.deepEqual(
      [...new Set(told)],
      ["1 false undefined", "2 true undefined", "2 false undefined", "3 true undefined", "2 false 3"],
    );
    assert.match(
      world.reports.pop().failure.log.join("\n"),
      /program No printer.\n.* supervisor The program ended with 1/,
    );
  });
});
