import assert from "node:assert/strict";
import { encodeUtf8 } from "../../src/base/text.ts";
import { DAY, HOUR, MINUTE } from "../../src/base/time.ts";
import { readFailures } from "../../src/deploy/failures.ts";
import { rollBack } from "../../src/deploy/index.ts";
import { readFile, writeFile } from "../../src/files/index.ts";
import { holdRestart } from "../../src/fleet/index.ts";
import { LogWriter, readLog } from "../../src/fleet/service/log.ts";
import { serviceImage, useWorld } from "./support.js";

const versionsOf = (device) => device.starts.map(({ version }) => version);

describe("the supervisor", function () {
  this.timeout(60_000);
  const world = useWorld();
  async function onTrial(options) {
    const device = await world.device(serviceImage(1));
    await device.install(await serviceImage(2, options));
    return device;
  }

  it("restarts a program ever later, logs each cause, and stops with 0", async () => {
    const device = await world.device(serviceImage(1, { does: "crashes" }));
    assert.equal(await device.serve(() => world.pass(20 * MINUTE)), 0);
    const pauses = device.starts.slice(1).map(({ at }, index) => (at - device.starts[index].at) / 1000);
    assert.deepEqual(pauses, [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]);
    assert.match(
      await device.log(),
      /No printer.\nThe program ended with 1 after 0 s. Next start in 4 s.[^]*told to stop/,
    );
    assert.deepEqual(
      (await readFailures(device)).map(({ strikes }) => strikes),
      [0],
    );
  });

  it("restarts a program only once its heartbeat stops", async () => {
    const device = await world.device(serviceImage(1, { does: "beats", service: { heartbeatSeconds: 10 } }));
    await device.serve(() => world.pass(100_000));
    assert.equal(device.starts[1].at - device.starts[0].at, 83_000);
    assert.match(await device.log(), /gave no heartbeat for 10 s, and was ended by SIGTERM/);
  });

  it("takes no text that a program passes on for a message, and finds a message within a line", async () => {
    const device = await onTrial({ mustConfirm: true });
    await device.serve(async () => {
      await world.pass(1000);
      const say = (text) => device.program.process.stderr.write(encodeUtf8(text));
      await say("0123456789abcdef confirm\n\x1b[2Jhalf ");
      await world.pass(5 * MINUTE);
      assert.equal(await device.summary(), "2 started, 1 fallback");
      await say(`${device.program.process.env("LICHEN_SUPERVISOR")} conf`);
      await say(`irm\nand half\n${"x".repeat(3000)}`);
      await world.pass(1000);
    });
    assert.equal(await device.summary(), "2 confirmed, 1 fallback");
    assert.match(await device.log(), /^\\x1b\[2Jhalf and half\nx{1024}\nx{1024}\n[^]*^x{952}$/m);
  });

  it("feeds the watchdog and stops it, unless it is told to leave it", async () => {
    for (const watchdog of [true, false]) {
      const [device, calls] = [await world.device(serviceImage(1, { service: { watchdog } })), []];
      const running = { timeoutMs: 40_000, feed: () => calls.push("feed"), stop: () => calls.push("stop") };
      device.watchdog = { start: async () => running };
      await device.serve(() => world.pass(35_000));
      assert.deepEqual(calls, watchdog ? ["feed", "feed", "feed", "feed", "stop"] : []);
    }
  });

  for (const [does, summary] of Object.entries({ serves: "2 started", confirms: "2 confirmed" })) {
    it(`has a program that ${does} as "${summary}" at first, and keeps it`, async () => {
      const device = await onTrial({ does });
      await device.serve(async () => {
        await world.pass(20_000);
        assert.equal(await device.summary(), `${summary}, 1 fallback`);
        await world.pass(20_000);
      });
      assert.equal(await device.summary(), "2 confirmed, 1 fallback");
    });
  }

  for (const does of ["crashes", "ends"]) {
    it(`goes back from a program that ${does} again and again on trial`, async () => {
      const device = await onTrial({ does });
      await device.serve(() => world.pass(MINUTE));
      assert.deepEqual([versionsOf(device), await device.summary()], [[2, 2, 2, 1], "1 confirmed, 2 failed"]);
      await assert.rejects(
        device.install(await serviceImage(2, { does })),
        /has failed on this device.*3 times in a row/,
      );
    });
  }

  it("goes on with a trial that a clean stop has interrupted", async () => {
    const device = await onTrial();
    await device.serve(() => world.pass(10_000));
    assert.equal(await device.summary(), "2 new, 1 fallback");
  });

  for (const [agent, reason, strikes] of [
    ["broken", /agent broke down/, 3],
    ["lost", /did not confirm within 3600 s/, 1],
  ]) {
    it(`goes back from a version whose agent is ${agent}, though its program has confirmed`, async () => {
      const device = await onTrial({ does: "confirms", agent });
      await device.serve(() => world.pass(HOUR + MINUTE));
      assert.equal(await device.summary(), "1 confirmed, 2 failed");
      const [failure] = await readFailures(device);
      assert.match(failure.reason, reason);
      assert.equal(failure.strikes, strikes);
    });
  }

  it("follows an update and a rollback by hand, also with no launcher above it", async () => {
    const device = await world.device(serviceImage(1));
    const work = async () => {
      await world.pass(1000);
      await device.install(await serviceImage(2));
      await world.pass(3 * MINUTE);
      await rollBack(device);
      await world.pass(2 * MINUTE);
    };
    assert.equal(await device.serve(work, { directly: "a" }), 0);
    assert.deepEqual(versionsOf(device), [1, 2, 1]);
  });

  it("holds a restart off during a sale, but for no more than an hour", async () => {
    const device = await world.device(serviceImage(1));
    await device.serve(async () => {
      await world.pass(1000);
      const release = await holdRestart(device.program);
      await device.install(await serviceImage(2));
      await world.pass(30 * MINUTE);
      assert.deepEqual(versionsOf(device), [1]);
      await release();
      await world.pass(MINUTE);
      await holdRestart(device.program);
      await device.install(await serviceImage(3));
      await world.pass(59 * MINUTE);
      assert.deepEqual(versionsOf(device), [1, 2]);
      await world.pass(4 * MINUTE);
    });
    assert.deepEqual(versionsOf(device), [1, 2, 3]);
  });

  it("does not start beside another", async () => {
    const device = await world.device(serviceImage(1));
    device.files.programs = { self: "second00", isRunning: (name) => name === "first000" };
    await writeFile(device.files, "/state/supervisor", encodeUtf8("first000"));
    await assert.rejects(device.start(), /is running already/);
    await assert.rejects(
      device.serve(() => {}, { directly: "a" }),
      /is running already/,
    );
  });

  it("has its agent mend the only version, when that is damaged", async () => {
    const image = await serviceImage(1, { agent: "works" });
    const device = await world.device(image);
    await world.publish(image);
    await writeFile(device.files, "/state/slots/a/service.js", encodeUtf8("rot 0"));
    await device.serve(() => world.pass(5 * MINUTE));
    assert.deepEqual([versionsOf(device)[0], versionsOf(device).pop(), await readFailures(device)], [0, 1, []]);
  });

  it("goes back for a whole agent when its own is damaged, and then takes the version again", async () => {
    const image = await serviceImage(2, { agent: "works" });
    const device = await world.device(serviceImage(1, { agent: "works" }));
    await world.publish(image);
    await device.serve(async () => {
      await world.pass(10 * MINUTE);
      await writeFile(device.files, "/state/slots/b/lichen/lichen.js", encodeUtf8("broken"));
      await world.pass(HOUR);
    });
    assert.deepEqual([versionsOf(device), await device.summary()], [[1, 2, 1, 2], "2 confirmed, 1 fallback"]);
  });

  it("writes nothing through hours of idle polls", async () => {
    const image = await serviceImage(1, { agent: "works" });
    const device = await world.device(image);
    await world.publish(image);
    await device.serve(async () => {
      await world.pass(MINUTE);
      const [changes, polls] = [device.files.changes, world.requests.length];
      await world.pass(3 * HOUR);
      assert.equal(device.files.changes, changes);
      assert.ok(world.requests.length - polls > 12, "it has polled");
    });
  });
});

describe("a service's log", function () {
  this.timeout(60_000);
  const world = useWorld();

  it("stays within its size and its daily writes, and keeps the causes", async () => {
    const device = await world.device();
    const [log, { open }] = [new LogWriter(device), device.files];
    let written = 0;
    device.files.open = async (...args) => {
      const file = await open(...args);
      return { ...file, write: (at, bytes) => ((written += Math.max(4096, bytes.length)), file.write(at, bytes)) };
    };
    for (let step = 0; step < 96; step++) {
      log.add("supervisor", `cause ${step}`);
      for (let line = 0; line < 100; line++) log.add("program", "x".repeat(1000));
      await world.pass(DAY / 96);
    }
    await log.flush();
    let size = 0;
    for await (const entry of device.files.list("/state/logs")) size += entry.size;
    assert.ok(size > 100_000 && size <= 256 * 1024, `${size}`);
    assert.ok(written < 1.7 * 2 ** 20, `${written}`);
    assert.match(await device.log(), /lines were dropped[^]*cause 93[^]*cause 94[^]*cause 95/);
  });

  it("is read from a position on, past a line that was torn", async () => {
    const device = await world.device();
    const log = new LogWriter(device);
    const write = (text) => (log.add("program", text), log.flush());
    await write("one");
    const { end } = await readLog(device);
    const path = "/state/logs/1.log";
    await writeFile(device.files, path, [await readFile(device.files, path), new Uint8Array(9)]);
    await write("two\nlines");
    assert.deepEqual(
      (await readLog(device, end)).lines.map(({ text }) => text),
      ["two\\x0alines"],
    );
  });
});
