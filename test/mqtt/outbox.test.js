import { LichenError } from "../../src/base/errors.ts";
import { encodeLatin1 } from "../../src/base/text.ts";
import { createMemoryFileSystem, readFile, writeFile } from "../../src/files/index.ts";
import { connectMqtt, createMqttClient, openOutbox } from "../../src/mqtt/index.ts";
import { sleep } from "../../src/net/index.ts";
import assert from "../support/assert.js";
import { platform, withInstantPauses } from "../support/platform.js";
import { useSimulation } from "../support/simulation.js";
import { short, startBroker, URL } from "./broker.js";

const upTo = (count) => Array.from({ length: count }, (_, index) => `${index}`.padEnd(60));

/**
 * `files`, whose power fails at the `cutAt`th write, sync or removal. `restore` then undoes what was not synced: all of it,
 * with the files whose folder was not, or else the second half of each write.
 */
function failing(files, cutAt, isTorn, onCut) {
  const [unsynced, unnamed] = [new Map(), new Set()];
  const disk = { steps: 0, written: 0, otherUpdates: 0 };
  const step = () => {
    if (++disk.steps === cutAt) onCut();
    if (disk.steps >= cutAt) throw new LichenError("power-cut", "The power failed.");
  };
  async function open(path, mode, options) {
    if (!path.endsWith(".log") && mode === "update") disk.otherUpdates++;
    if (!path.endsWith(".log") || mode === "read") return files.open(path, mode, options);
    if (mode === "create") (step(), unnamed.add(path));
    const file = await files.open(path, mode, options);
    const write = async (at, bytes) => (
      step(),
      (disk.written += bytes.length),
      unsynced.set(path, [at, bytes.length]),
      file.write(at, bytes)
    );
    return { ...file, write, sync: async () => (step(), void unsynced.delete(path)) };
  }
  const remove = async (path) => (path.endsWith(".log") && step(), files.remove(path));
  disk.files = { ...files, open, remove, syncFolder: async () => (step(), unnamed.clear()) };
  disk.restore = async () => {
    for (const [path, [at, length]] of unsynced) {
      const file = await files.open(path, "update");
      await (isTorn ? file.write(at + (length >> 1), new Uint8Array(length - (length >> 1))) : file.truncate(at));
    }
    if (!isTorn) for (const path of unnamed) await files.remove(path);
  };
  return disk;
}

describe("the outbox", function () {
  this.timeout(60_000);
  const simulation = useSimulation();
  let device, broker;
  beforeEach(async () => {
    const programs = { self: "00000000", isRunning: () => false };
    device = { ...simulation.device, files: { ...simulation.device.files, programs } };
    broker = await startBroker(device);
  });
  afterEach(() => broker.close());

  async function queue(payloads, options, folder = "/box") {
    const client = createMqttClient(device, "mqtt://away.test", {
      outbox: await openOutbox(device, folder, options),
      reconnect: false,
    });
    try {
      for (const payload of payloads) await client.publish("a", payload, options);
    } finally {
      await client.close();
    }
  }
  async function send(options, from = device) {
    const client = await connectMqtt(from, URL, { outbox: await openOutbox(from, "/box"), ...options });
    await client.flush().finally(client.close);
  }
  async function logs() {
    const names = [];
    for await (const { name } of device.files.list("/box")) if (name.endsWith(".log")) names.push(name);
    return names;
  }

  it("keeps messages through days offline, and sends them in order", async () => {
    await broker.close();
    const outbox = await openOutbox(device, "/state/deep/box");
    const client = createMqttClient(device, URL, { outbox, reconnect: { maxDelayMs: 40e6, minDelayMs: 10e6 } });
    for (const n of upTo(6))
      await client.publish("a", n, { properties: { contentType: "t" } }).then(() => sleep(device.clock, 43_200_000));
    assert.equal(outbox.length, 6);
    broker = await startBroker(device);
    await client.flush().finally(client.close);
    assert.deepEqual(
      [broker.delivered, outbox.length, broker.all("publish")[0].properties],
      [upTo(6), 0, [3, 0, 1, 116]],
    );
    assert.deepEqual([broker.seen[0].clientId, broker.seen[0].isClean], [outbox.clientId, false]);
  });

  for (const [qos, isTorn] of [
    [2, true],
    [2, false],
    [1, true],
  ]) {
    it(`survives a power cut at any write, at QoS ${qos}, with what is unsynced ${isTorn ? "torn" : "lost"}`, async () => {
      const stride = platform.name === "node" ? 1 : 9;
      for (let cutAt = 1, wasCut = true; wasCut; cutAt += stride) {
        broker.delivered.length = 0;
        const [files, accepted] = [createMemoryFileSystem(device, device.files.traits), []];
        const disk = failing(files, cutAt, isTorn, () => broker.client?.cut());
        const before = { ...device, files: disk.files };
        let client;
        try {
          client = await connectMqtt(before, URL, {
            outbox: await openOutbox(before, "/box", { maxBytes: 1200 }),
            reconnect: false,
          });
          for (const n of upTo(9)) await client.publish("a", n, { qos }).then(() => accepted.push(n));
          await client.flush();
        } catch (error) {
          assert.ok(disk.steps >= cutAt, error.stack);
        }
        await client?.close();
        await disk.restore();
        wasCut = disk.steps >= cutAt;
        await send({}, { ...device, files });
        const delivered = qos === 2 ? broker.delivered : [...new Set(broker.delivered)];
        assert.deepEqual(delivered, upTo(Math.max(accepted.length, delivered.length)), `a cut at step ${cutAt}`);
        assert.ok(wasCut || (accepted.length === 9 && cutAt > 20));
      }
    });
  }

  it("refuses new messages when it is full, and has room again once they are sent", async () => {
    await assert.rejects(queue(upTo(50), { maxBytes: 2048 }), { code: "limit-exceeded", message: /no room/ });
    await send();
    assert.deepEqual([broker.delivered, (await logs()).length], [upTo(20), 1]);
    await queue(["x".repeat(2000)], { maxBytes: 2048 });
  });

  it("writes once for a message at QoS 1, and once for many that come together", async () => {
    const disk = failing(device.files, Infinity);
    const counted = { ...device, files: disk.files };
    const client = await connectMqtt(counted, URL, { outbox: await openOutbox(counted, "/box") });
    await client.publish("a", "");
    [disk.steps, disk.written] = [0, 0];
    for (const n of upTo(10)) await client.publish("a", n).then(() => client.flush());
    assert.deepEqual([disk.steps, disk.written], [10 * 2, 10 * (38 + 2 + 60)]);
    await Promise.all(upTo(50).map((n) => client.publish("a", n)));
    await client.flush();
    await sleep(device.clock, 600_000);
    assert.deepEqual([disk.steps, disk.otherUpdates], [11 * 2, 0]);
    await client.close();
    await send();
    assert.equal(broker.delivered.length, 61);
  });

  it("goes on when storage is slower than reconnecting", async () => {
    await queue(upTo(2), { qos: 2 });
    const slowly = (file) => ({ ...file, sync: () => sleep(device.clock, 10_000) });
    const files = { ...device.files, open: (...args) => device.files.open(...args).then(slowly) };
    broker.on.pubrel = (_, link) => (delete broker.on.pubrel, broker.sessions.clear(), link.cut());
    broker.on.connect = (_, link) => void (broker.all("connect").length === 2 && sleep(device.clock, 1).then(link.cut));
    await send({}, { ...device, files });
    assert.deepEqual([broker.delivered, broker.all("connect").length], [upTo(2), 3]);
  });

  it("loses nothing to a full disk", async () => {
    device = { ...device, files: createMemoryFileSystem(device, { maxFileBytes: 350 }) };
    await assert.rejects(queue(upTo(4)), { code: "disk-full" });
    await send();
    assert.deepEqual(broker.delivered, upTo(3));
  });

  it("loses nothing when the disk is full just as the broker has lost the session", async () => {
    let failures = 0;
    const open = async (path, mode, options) => {
      if (path.endsWith(".log") && mode !== "read" && failures-- > 0) throw new LichenError("disk-full", "It is full.");
      return device.files.open(path, mode, options);
    };
    broker.on.pubrel = (_, link) => (delete broker.on.pubrel, broker.sessions.clear(), (failures = 1), link.cut());
    await queue(upTo(1), { qos: 2 });
    await send({}, { ...device, files: { ...device.files, open } });
    assert.deepEqual(broker.delivered, upTo(1));
  });

  it("steps over damage, and says how much is lost", async () => {
    await queue(upTo(5));
    const bytes = await readFile(device.files, "/box/1.log");
    bytes[250] ^= 1;
    await writeFile(device.files, "/box/1.log", bytes);
    await assert.rejects(send(), { code: "integrity-failed", message: /lost 1 of/ });
    assert.deepEqual(
      broker.delivered,
      upTo(5).filter((_, index) => index !== 2),
    );
  });

  it("does not take a payload in a torn write for a record", async () => {
    await queue(["forged"], {}, "/other");
    await queue([await readFile(device.files, "/other/1.log")]);
    const bytes = await readFile(device.files, "/box/1.log");
    bytes[0] = 0;
    await writeFile(device.files, "/box/1.log", bytes);
    await send();
    assert.deepEqual(broker.delivered, []);
  });

  it("hands back what the broker refuses, and goes on", async () => {
    await queue(["retained"], { retain: true });
    await queue(["forbidden", "fine"]);
    await broker.close();
    broker = await startBroker(device, { stated: [37, 0] });
    broker.on.publish = ({ id, payload }, link) => payload === "forbidden" && link.send(0x40, short(id), [0x87]);
    const refused = [];
    await assert.rejects(send({ onError: (_, { payload }) => refused.push(payload) }), { message: /retains no/ });
    assert.deepEqual([refused, broker.delivered], [["retained", "forbidden"].map(encodeLatin1), ["fine"]]);
  });

  it("is open in one program at a time", async () => {
    const first = await openOutbox(device, "/box");
    await assert.rejects(
      openOutbox({ ...device, clock: withInstantPauses(device.clock) }, "/box", { timeoutMs: 500 }),
      { code: "timeout" },
    );
    await first.close();
    await (await openOutbox(device, "/box")).close();
  });

  it("is left alone if it is damaged or newer", async () => {
    await queue(["0"]);
    for (const [line, code] of [
      ["lichen-outbox 2 a", "unsupported"],
      ["lichen-outbox 1 a 1 2", "malformed"],
      ["", "malformed"],
    ]) {
      await writeFile(device.files, "/box/outbox", encodeLatin1(line));
      await assert.rejects(openOutbox(device, "/box"), { code });
    }
    assert.deepEqual(await logs(), ["1.log"]);
  });
});
