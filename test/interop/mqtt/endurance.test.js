import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { ENGINES, runGuest, startGuest } from "../../support/engines.js";
import { needsPrograms, runOk, start, useFolder } from "../../support/workstation.js";
import { startMosquitto, startRelay } from "./mosquitto.js";

const QUIET = "log_type error\nlog_type information\nset_tcp_nodelay true\nmax_queued_messages 0";

/** Park and Miller's generator, from `low` up to `high`. */
function seeded(seed) {
  return (low, high) => low + ((seed = (seed * 48_271) % 0x7fffffff) % (high - low));
}

describe("MQTT through broker restarts, link cuts and power cuts", function () {
  this.timeout(1_800_000);
  needsPrograms("mosquitto", "mosquitto_sub", "mosquitto_pub");
  const folder = useFolder();

  /** In the emulator the power fails during a write. A real engine is killed. */
  async function runUntilCut(engine, options, random, readings) {
    const isEmulated = !ENGINES[engine].launcher;
    const faults = [
      `powerCutAtWrite=${random(20, 20 + readings / 4)}`,
      `unsyncedData=${random(0, 2) ? "torn" : "lost"}`,
    ];
    const meter = await startGuest(engine, "test/interop/mqtt/meter.js", {
      ...options,
      emulate: faults.flatMap((fault) => ["--set", fault]),
    });
    if (!isEmulated)
      await meter
        .waitFor(new RegExp(`accepted ${10 * random(1, readings / 10)}\n`))
        .then(() => sleep(random(0, 10)))
        .then(meter.stop);
    const { status, stdout, stderr } = await meter.exited;
    assert.ok(status === "SIGKILL" || /power (failed|was cut)/i.test(stderr), stderr);
    return Number(/(\d+)\n$/.exec(stdout)?.[1] ?? 0);
  }

  async function endure(engine, version, qos, total) {
    const [home, random] = [folder.file(`${engine}-${version}-${qos}-${total}`), seeded(total + qos)];
    mkdirSync(home);
    const broker = await startMosquitto(home, {
      settings: `${QUIET}\npersistence true\npersistence_location ${home}/`,
    });
    const relay = await startRelay(broker.ports.plain, () => random(1, 5000));
    const collector = [...broker.words, "-t", "meter", "-q", "2", "-c", "-i", "collector"];
    const [accepted, state] = [[], `${home}/state`];
    const meterOf = (count) => ({ args: [relay.url, version, `${qos}`, `${accepted.length}`, `${count}`], state });
    let [restarts, isOver] = [0, false];
    await runOk("mosquitto_sub", [...collector, "-E"]);
    const restarting = (async () => {
      // Each comes soon after a cut, when the meter is back and has messages in flight.
      for (let cuts = 0; !isOver; await sleep(random(1, 20))) {
        if (relay.cuts < cuts + 3) continue;
        await broker.stop().then(broker.start);
        [restarts, cuts] = [restarts + 1, relay.cuts];
      }
    })();
    try {
      while (accepted.reduce((sum, count) => sum + count, 0) < total || restarts === 0)
        accepted.push(await runUntilCut(engine, meterOf(1e6), random, Math.min(total / 2, 1000)));
      const last = await runGuest(engine, "test/interop/mqtt/meter.js", meterOf(0));
      assert.equal(last.status, 0, last.stderr);
      isOver = true;
      await restarting;
      await runOk("mosquitto_pub", [...broker.words, "-t", "meter", "-q", "2", "-m", "end"]);
      const reader = start("mosquitto_sub", collector);
      await reader.waitFor(/end\n/);
      const lines = (await reader.stop()).stdout.split("\n").slice(0, -2);
      const arrived = qos === 2 ? lines : [...new Set(lines)];
      // A reading whose `publish` was cut off may be there too.
      const expected = accepted.flatMap((count, run) => {
        const length = Math.max(count, new Set(arrived.filter((line) => line.startsWith(`${run} `))).size);
        return Array.from({ length }, (_, index) => `${run} ${index}`);
      });
      assert.deepEqual(arrived, expected);
      const summary = `${lines.length} messages, ${accepted.length} power cuts, ${relay.cuts} link cuts, ${restarts} restarts`;
      if (total >= 10_000) console.log(`\n  ${engine}: ${summary}`);
    } finally {
      isOver = true;
      await restarting.then(broker.stop);
      relay.close();
    }
  }

  it("delivers 400 messages exactly once from ce", () => endure("ce", "5", 2, 400));

  for (const [engine, version, qos] of [
    ["ce", "5", 2],
    ["node", "3.1.1", 2],
    ["qjs-x64", "5", 2],
    ["quickjs", "3.1.1", 1],
  ])
    it(`delivers 10,000 messages from ${engine} in ${version} at QoS ${qos} @long`, () =>
      endure(engine, version, qos, 10_000));

  it("sends and receives a million messages in a heap of 6 MB on ce @long", async () => {
    const broker = await startMosquitto(folder.path, { settings: QUIET });
    const source = `import { platform } from "#test-target"; import { echo } from "../../test/interop/mqtt/echo.js";
      await echo(platform, "${broker.url}", 1e6);`;
    // Compiling the program takes most of that.
    const emulate = ["--set", "heapBytes=6000000"];
    const { status, stderr } = await runGuest("ce", "echo.js", { source, emulate, timeout: 1_800_000 }).finally(
      broker.stop,
    );
    assert.equal(status, 0, stderr);
  });
});
