import { PollSchedule } from "../../src/fleet/agent/schedule.ts";
import assert from "../support/assert.js";

describe("the schedule of polls", () => {
  /** The middle of every spread. */
  const random = { bytes: () => Uint8Array.of(0x80, 0, 0, 0) };
  const [unreachable, refused] = [{ isFailure: true }, { isFailure: true, hasReached: true }];
  function secondsAfter(outcomes) {
    const schedule = new PollSchedule(random, 20);
    return outcomes.map((outcome) => schedule.next(outcome) / 1000);
  }

  it("doubles the wait after each failure, up to four intervals, until a poll succeeds", () => {
    for (const failure of [unreachable, refused])
      assert.deepEqual(secondsAfter([...Array(5).fill(failure), { isFailure: false }]), [10, 20, 40, 80, 80, 20]);
  });

  it("waits one interval when the channel is back, even with a release that is refused", () => {
    assert.deepEqual(secondsAfter([...Array(5).fill(unreachable), refused, refused]).slice(-3), [80, 20, 80]);
  });
});
