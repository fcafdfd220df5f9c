import { readFile, writeFile } from "../../../src/files/index.ts";
import { connectMqtt, createMqttClient, openOutbox } from "../../../src/mqtt/index.ts";
import { short, startBroker, text, URL } from "../../mqtt/broker.js";
import { demand } from "../device.js";

const STATED = [33, 0, 5, 36, 2, 39, 0, 1, 0, 0, 19, 0, 30, 18, ...text("id"), 38, ...text("a"), ...text("b")];
const PROPERTIES = [
  1,
  1,
  2,
  0,
  0,
  0,
  9,
  3,
  ...text("t"),
  8,
  ...text("r"),
  9,
  ...text("c"),
  11,
  0x81,
  1,
  38,
  ...text("k"),
  ...text("v"),
];

/** A broker that answers pings and nothing else may rightly be waited for without end. */
const WAIT = { timeoutMs: 600_000 };

const talking = (version) => async (device, alter) => {
  const broker = await startBroker(device, { stated: STATED, alter: (bytes) => alter(bytes) });
  let [count, client] = [0];
  try {
    client = await connectMqtt(device, URL, {
      version,
      reconnect: false,
      maxPacketBytes: 200,
      onMessage: () => count++,
    });
    await client.subscribe("a/#", { qos: 2, ...WAIT });
    for (const qos of [0, 1, 2]) broker.client.publish("a/b", "payload", qos, 3, PROPERTIES);
    broker.client.publish("a/b", "x".repeat(300), 1);
    broker.client.send(0x62, short(3));
    for (const qos of [0, 1, 2]) await client.publish("a", "payload", { qos, ...WAIT });
    await client.unsubscribe("a/#", WAIT);
    demand(count === 3);
  } finally {
    await client?.close();
    await broker.close();
  }
};

async function reopening(device, alter) {
  const offline = createMqttClient(device, URL, { outbox: await openOutbox(device, "/box"), reconnect: false });
  for (const qos of [1, 2, 2]) await offline.publish("a", "payload", { qos, properties: { contentType: "t" } });
  await offline.close();
  for (const path of ["/box/outbox", "/box/1.log"])
    await writeFile(device.files, path, alter(await readFile(device.files, path)));
  const broker = await startBroker(device);
  try {
    const client = await connectMqtt(device, URL, { outbox: await openOutbox(device, "/box"), reconnect: false });
    await client.flush().finally(client.close);
    demand(broker.delivered.length === 3);
  } finally {
    await broker.close();
  }
}

export const targets = {
  mqtt: () => [talking("5"), talking("3.1.1")],
  "mqtt-outbox": () => [reopening],
};
