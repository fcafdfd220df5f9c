import assert from "node:assert/strict";
import { loadSoak, substituting } from "./bundle.js";
import { SAFEGUARDS } from "./safeguards.js";

describe("the soak", function () {
  this.timeout(300_000);

  it("repeats every event from the same seed, and not from another", async () => {
    const run = await loadSoak();
    const outcomes = [];
    for (const seed of [7, 8, 7]) {
      const { failure, trace, counts } = await run({ seed, years: 0.3, devices: 1 });
      outcomes.push({ failure, trace, counts });
    }
    assert.equal(outcomes[0].failure, undefined);
    assert.deepEqual(outcomes[2], outcomes[0]);
    assert.notEqual(outcomes[1].trace, outcomes[0].trace);
  });

  it("still finds each safeguard that it is to take out", () => {
    assert.doesNotThrow(() => substituting(SAFEGUARDS));
    assert.throws(() => substituting([{ ...SAFEGUARDS[0], find: "no such line" }]), /exactly once/);
  });
});
