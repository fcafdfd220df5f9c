import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { connectMqtt, openOutbox } from "lichen/mqtt";
import { platform } from "lichen/node";
import mqtt from "mqtt";
import { echo } from "../interop/mqtt/echo.js";
import { startMosquitto } from "../interop/mqtt/mosquitto.js";
import { race } from "./support.js";

const COUNT = 2000;
const PAYLOAD = Buffer.alloc(100);

/** `width` loops publish at once, each awaiting its message's PUBACK. */
async function publishing(url, version, width) {
  const ours = await connectMqtt(platform, url, { version });
  const theirs = await mqtt.connectAsync(url, { protocolVersion: version === "5" ? 5 : 4 });
  theirs.stream.setNoDelay(true);
  const loops = (publish) => () =>
    Promise.all(
      Array.from({ length: width }, async () => {
        for (let count = 0; count < COUNT / width; count++) await publish("meters/7", PAYLOAD, { qos: 1 });
      }),
    );
  const times = await race({ lichen: loops(ours.publish.bind(ours)), peer: loops(theirs.publishAsync.bind(theirs)) });
  await Promise.all([ours.close(), theirs.endAsync()]);
  const [lichen, peer] = [times.lichen, times.peer].map((ms) => (1000 * COUNT) / ms);
  return {
    name: `QoS 1 in ${version}, ${width} at a time`,
    unit: "messages/s",
    lichen,
    peers: { "MQTT.js": peer },
    goal: 1,
  };
}

async function growth(name, url, options) {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const measure = () => (collect(), collect(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
  const [early, late] = await echo(platform, url, 1e6, options, measure);
  return { name, unit: "KB", lichen: (late - early) / 1000, limit: 500 };
}

export default async function* () {
  const folder = mkdtempSync(join(tmpdir(), "lichen-"));
  const broker = await startMosquitto(folder, { settings: "log_type information\nset_tcp_nodelay true" });
  try {
    for (const [version, width] of [
      ["3.1.1", 1],
      ["5", 20],
      ["3.1.1", 100],
    ])
      yield await publishing(broker.url, version, width);
    yield await growth("heap growth over a million messages", broker.url);
    yield await growth("the same through an outbox", broker.url, {
      outbox: await openOutbox(platform, join(folder, "outbox")),
    });
  } finally {
    await broker.stop();
    rmSync(folder, { recursive: true, force: true });
  }
}
