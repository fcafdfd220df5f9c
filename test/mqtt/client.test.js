import { joinBytes } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { decodeLatin1 } from "../../src/base/text.ts";
import { defer } from "../../src/base/wait.ts";
import { connectMqtt, createMqttClient } from "../../src/mqtt/index.ts";
import { sleep } from "../../src/net/index.ts";
import assert from "../support/assert.js";
import { behindSlowLine, useSimulation } from "../support/simulation.js";
import { packet, short, startBroker, text, URL } from "./broker.js";

const upTo = (count) => Array.from({ length: count }, (_, index) => `${index}`);
const KEPT = { clientId: "till", persistent: true };

describe("the MQTT client", () => {
  const simulation = useSimulation();
  let broker, errors, payloads, clients;
  const pause = (ms = 1) => sleep(simulation.device.clock, ms);
  const listeners = () => ({
    onError: (error) => errors.push(error),
    onMessage: ({ payload }) => payloads.push(decodeLatin1(payload)),
  });
  async function connect(options, device = simulation.device) {
    clients.push(await connectMqtt(device, URL, { ...listeners(), ...options }));
    return clients[clients.length - 1];
  }
  async function restart(options) {
    await broker.close();
    broker = await startBroker(simulation.device, options);
  }
  beforeEach(async () => ([broker, errors, payloads, clients] = [await startBroker(simulation.device), [], [], []]));
  afterEach(async () => {
    simulation.device.clock.stop();
    await Promise.all([broker, ...clients].map((each) => each.close()));
  });

  for (const version of ["5", "3.1.1"]) {
    it(`publishes and receives at each QoS in ${version} @core`, async () => {
      const client = await connect({ version });
      assert.deepEqual(await client.subscribe("a/#", { qos: 2 }), [2]);
      for (const qos of [0, 1, 2]) await client.publish("a/b", `${qos}`, { qos });
      for (const qos of [0, 1, 2]) broker.client.publish("a/b", `${qos}`, qos, qos);
      await client.unsubscribe("a/#");
      await pause();
      assert.deepEqual([broker.delivered, payloads, errors], [upTo(3), upTo(3), []]);
      assert.deepEqual([broker.all("puback")[0].id, broker.all("pubrec")[0].id], [1, 2]);
    });
  }

  it("keeps the order of messages of mixed QoS", async () => {
    const client = await connect();
    await Promise.all(upTo(30).map((n) => client.publish("a", n, { qos: n % 3 ? 2 : 1 })));
    assert.deepEqual(broker.delivered, upTo(30));
  });

  it("delivers exactly once at QoS 2, whichever packet the link is cut at", async () => {
    for (let cutAt = 1; cutAt <= 8; cutAt++) {
      await restart();
      let count = 0;
      broker.on.publish = broker.on.pubrel = (_, client) => ++count === cutAt && client.cut();
      const client = await connect(KEPT);
      await Promise.all(upTo(4).map((n) => client.publish("a", n, { qos: 2 })));
      await client.close();
      assert.deepEqual([broker.delivered, broker.all("connect").length], [upTo(4), 2]);
    }
  });

  it("marks a repeat, and publishes again what a broker has forgotten", async () => {
    const client = await connect(KEPT);
    broker.on.publish = (_, link) => (delete broker.on.publish, link.cut());
    broker.on.pubrel = (_, link) => (delete broker.on.pubrel, broker.sessions.clear(), link.cut());
    await client.publish("a", "0", { qos: 2 });
    assert.deepEqual(
      [broker.delivered, broker.all("publish").map(({ isRepeat }) => isRepeat)],
      [["0"], [false, true, false]],
    );
  });

  it("handles a message of QoS 2 once, until its PUBREL", async () => {
    await connect(KEPT);
    broker.client.publish("a", "0", 2, 7);
    await pause();
    broker.client.cut();
    await pause(2000);
    broker.client.publish("a", "0", 2, 7);
    await pause();
    broker.client.send(0x62, short(7));
    broker.client.publish("a", "1", 2, 7);
    await pause();
    assert.deepEqual([payloads, broker.all("pubrec").length, broker.all("pubcomp").length], [upTo(2), 3, 1]);
  });

  it("acknowledges a message only once it is handled, and stops if that fails", async () => {
    const handling = defer();
    const client = await connect({ onMessage: () => handling.promise });
    broker.client.publish("a", "0", 1);
    await pause();
    handling.reject(new Error("The disk is full."));
    await assert.rejects(client.finished, { message: /disk is full/ });
    assert.deepEqual(broker.all("puback"), []);
  });

  it("has handled what came before an answer, once that is seen", async () => {
    const client = await connect();
    const messages = upTo(200).map((n) => packet(0x30, text("a"), [0], n));
    broker.on.unsubscribe = ({ id }, link) => !!link.write(joinBytes([...messages, packet(0xb0, short(id), [0, 0])]));
    await client.unsubscribe("a");
    assert.deepEqual(payloads, upTo(200));
  });

  it("lets a handler wait for the broker behind a flood, in bounded memory", async () => {
    const client = await connect(
      {
        onMessage: ({ topic }) =>
          topic === "first" ? client.publish("a", "reply", { qos: 1 }).then(() => payloads.push("done")) : undefined,
      },
      { ...simulation.device, memoryBytes: 1 },
    );
    const flood = packet(0x30, text("a"), [0], "x".repeat(10_000));
    broker.client.publish("first", "");
    for (let count = 0; count < 150; count++) void broker.client.write(flood);
    await pause();
    assert.deepEqual([payloads, errors.map(({ code }) => code)], [["done"], ["limit-exceeded"]]);
  });

  it("stops reading while the handler is behind, and stays connected", async () => {
    const handling = defer();
    await connect({ onMessage: () => handling.promise.then(() => payloads.push("")) });
    const flood = packet(0x30, text("a"), [0], "x".repeat(10_000));
    let written = 0;
    const writing = (async () => {
      for (; written < 40; written++) await broker.client.write(flood);
    })();
    await pause(300_000);
    assert.ok(written < 20 && broker.all("ping").length >= 4, `${written} were taken`);
    handling.resolve();
    await writing.then(() => pause());
    assert.deepEqual([payloads.length, errors], [40, []]);
  });

  it("skips a message that is too large, and ignores user properties past 256", async () => {
    const counts = [];
    await connect({
      maxPacketBytes: 2000,
      onMessage: ({ properties }) => counts.push(properties.userProperties.length),
    });
    broker.client.publish("big", "x".repeat(70_000), 1, 5);
    broker.client.publish(
      "a",
      "",
      0,
      0,
      upTo(300).flatMap(() => [38, 0, 0, 0, 0]),
    );
    await pause();
    assert.deepEqual([counts, broker.all("puback")[0].id, errors.length], [[256], 5, 1]);
    assert.match(errors[0].message, /"big" was skipped/);
  });

  it("keeps to the broker's limits", async () => {
    await restart({ stated: [33, 0, 3, 36, 1, 37, 0, 39, 0, 0, 0, 20, 19, 0, 5] });
    const client = await connect();
    await assert.rejects(client.publish("a", "", { qos: 2 }), { message: /no QoS above 1/ });
    await assert.rejects(client.publish("a", "", { retain: true }), { message: /retains no/ });
    await assert.rejects(client.publish("a", "x".repeat(13), { qos: 1 }), { code: "limit-exceeded" });
    await client.publish("a", "x".repeat(12), { qos: 1 });
    broker.on.publish = () => true;
    for (const n of upTo(9)) client.publish("a", n, { qos: 1 }).catch(() => {});
    await pause(11_000);
    assert.deepEqual([broker.all("publish").length, broker.all("ping").length], [1 + 3, 2]);
  });

  it("tells why a message or a filter was refused, and tries again after a quota", async () => {
    const client = await connect(KEPT);
    broker.on.publish = ({ id }, link) => link.send(0x40, short(id), [0x87, 6, 31], text("no\n"));
    await assert.rejects(client.publish("a", "", { qos: 1 }), {
      code: "refused-by-peer",
      message: /not authorized, "no[^\n]+"/,
    });
    await assert.rejects(client.subscribe(upTo(5001)), { code: "limit-exceeded" });
    broker.on.subscribe = ({ id }, link) => link.send(0x90, short(id), [0, 0, 0x87]);
    await assert.rejects(client.subscribe(["a", "b"]), { message: /filter "b": not authorized/ });
    broker.on.publish = ({ id }, link) => (delete broker.on.publish, link.send(0x50, short(id), [0x97]));
    await client.publish("a", "0", { qos: 2 });
    assert.deepEqual([broker.delivered, broker.all("publish").pop().isRepeat], [["0"], false]);
  });

  it("counts an answer that comes together with the broker's goodbye, and goes on afterwards", async () => {
    for (const reconnect of [false, {}]) {
      const client = await connect({ reconnect });
      broker.on.publish = ({ id }, link) => {
        delete broker.on.publish;
        void link.write(joinBytes([packet(0x40, short(id)), packet(0xe0, [0x8b])]));
        return true;
      };
      for (const payload of upTo(reconnect ? 2 : 1)) await client.publish("a", payload, { qos: 1, timeoutMs: 60_000 });
    }
    assert.deepEqual(broker.delivered, ["1"]);
  });

  it("goes on past a message that was answered out of turn, when the broker takes fewer at once", async () => {
    const client = await connect();
    broker.on.publish = ({ payload }) => payload === "0";
    const sent = Promise.all(upTo(2).map((payload) => client.publish("a", payload, { qos: 1 })));
    await pause();
    await restart({ stated: [33, 0, 1] });
    await sent;
    await client.publish("a", "2", { qos: 1, timeoutMs: 60_000 });
    assert.deepEqual(broker.delivered, ["0", "2"]);
  });

  it("sends no list of filters that is over the broker's limit", async () => {
    await restart({ stated: [39, 0, 0, 0, 50] });
    const client = await connect();
    await assert.rejects(client.subscribe(upTo(20)), { code: "limit-exceeded" });
    assert.deepEqual(await client.subscribe("a"), [0]);
  });

  it("keeps a link whose ping is answered before the write has ended", async () => {
    const { device } = simulation;
    async function connectSlowly(...args) {
      const link = await device.network.connect(...args);
      return { ...link, write: (bytes) => link.write(bytes).then(() => pause(100)) };
    }
    await connect({ keepAliveSeconds: 10 }, { ...device, network: { connect: connectSlowly } });
    await pause(45_000);
    assert.deepEqual([errors, broker.all("ping").length], [[], 4]);
  });

  it("goes down to 3.1.1 only if the broker asks, and no version was named", async () => {
    broker.on.connect = ({ isV5 }, link) => isV5 && link.send(0x20, [0, 1]);
    assert.equal((await connect()).broker.version, "3.1.1");
    await assert.rejects(connect({ version: "5" }), { message: /unsupported version/ });
    broker.on.connect = (_, link) => link.send(0x20, [0, 0x86, 0]);
    await assert.rejects(connect(), { code: "authentication-failed" });
  });

  it("subscribes again when the broker has forgotten, even if that is cut off", async () => {
    const client = await connect(KEPT);
    await client.subscribe("a", { qos: 1 });
    broker.client.cut();
    await pause(2000);
    assert.equal(broker.all("subscribe").length, 1);
    broker.sessions.clear();
    broker.on.subscribe = (_, link) => (delete broker.on.subscribe, link.cut());
    broker.client.cut();
    await pause(20_000);
    assert.deepEqual(
      broker.all("subscribe").map(({ body }) => [...body.subarray(3)]),
      Array(3).fill([0, 1, 97, 1]),
    );
  });

  it("comes back after pauses that double, up to a limit, and vary", async () => {
    await broker.close();
    const times = [];
    const onError = () => times.push(simulation.device.clock.monotonic());
    clients.push(createMqttClient(simulation.device, URL, { onError, reconnect: { maxDelayMs: 16_000 } }));
    const publishing = clients[0].publish("a", "0", { qos: 1 });
    await assert.rejects(clients[0].publish("a", ""), { code: "connection-lost" });
    await pause(150_000);
    const shares = times.slice(1).map((time, index) => (time - times[index]) / Math.min(1000 * 2 ** index, 16_000));
    assert.ok(
      shares.length > 10 && shares.every((share) => share >= 0.5 && share <= 1) && new Set(shares).size > 5,
      `${shares}`,
    );
    await restart();
    await publishing;
  });

  it("gives up a link that answers no ping, even while QoS 0 goes out", async () => {
    broker.on.ping = () => true;
    const client = await connect({ keepAliveSeconds: 10, reconnect: false });
    for (let second = 0; second < 19; second++) await client.publish("a", "").then(() => pause(1000));
    await assert.rejects(client.finished, { code: "timeout" });
    assert.equal(simulation.device.clock.monotonic(), 20_000);
  });

  it("gives up a broker that does not answer, but not a slow line", async () => {
    const client = await connect(
      { reconnect: false, timeoutMs: 10_000, keepAliveSeconds: 0 },
      behindSlowLine(simulation.device),
    );
    await client.publish("a", new Uint8Array(40_000), { qos: 1 });
    broker.on.publish = broker.on.connect = () => true;
    await assert.rejects(client.publish("a", "", { qos: 1 }), { code: "timeout" });
    await assert.rejects(connect(), { code: "timeout" });
  });

  it("ends the connection of a broker that breaks the protocol", async () => {
    const faults = [
      [0x36, text("a"), short(1), [0]],
      [0x32, text("a"), short(0), [0]],
      [0x30, text("#"), [0]],
      [0x41, short(1)],
      [0x20, [0, 0, 0]],
      [0x90, short(9), [0, 0]],
      [0xf0],
    ];
    for (const fault of faults) {
      const client = await connect({ reconnect: false });
      broker.client.send(...fault);
      await assert.rejects(client.finished, { code: "protocol-violation" });
    }
    const client = await connect({ reconnect: false });
    await broker.client.write(Uint8Array.of(0x90, 0xff, 0xff, 0xff, 0x7f));
    await assert.rejects(client.finished, { code: "limit-exceeded" });
  });

  it("says goodbye when it is closed, and not when it is cancelled", async () => {
    const { signal, abort } = createCanceller();
    const [closed, cancelled] = [await connect(), await connect({ signal })];
    broker.on.publish = () => true;
    const waiting = assert.rejects(closed.publish("a", "", { qos: 1 }), { code: "closed" });
    await assert.rejects(cancelled.publish("a", "", { qos: 1, timeoutMs: 5 }), { code: "timeout" });
    abort();
    await Promise.all([
      closed.close(),
      waiting,
      closed.finished,
      assert.rejects(cancelled.finished, { code: "cancelled" }),
    ]);
    assert.equal(broker.all("disconnect").length, 1);
  });

  it("refuses options that would not do what they say", () => {
    const wrong = [
      { roots: [] },
      { tls: { ca: [] } },
      { username: "a" },
      { persistent: true },
      { version: 4 },
      { keepAliveSeconds: 70_000 },
      { will: { topic: "#", payload: "" } },
    ];
    for (const options of wrong)
      assert.throws(() => createMqttClient(simulation.device, URL, options), { code: "invalid-argument" });
    assert.throws(() => createMqttClient(simulation.device, "ws://broker.test"), { message: /overWebSocket/ });
    assert.deepEqual(simulation.device.network.connections, []);
  });
});
