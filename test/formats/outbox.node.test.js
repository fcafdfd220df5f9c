// An outbox as the first release with MQTT left it, with one message delivered and two waiting.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { writeFile } from "../../src/files/index.ts";
import { connectMqtt, openOutbox } from "../../src/mqtt/index.ts";
import { startBroker, URL as BROKER } from "../mqtt/broker.js";
import { createSandbox } from "../support/platform.js";

describe("version 1 of the outbox", () => {
  it("opens, and is sent", async () => {
    const device = createSandbox();
    const sample = JSON.parse(readFileSync(new URL("outbox-1.json", import.meta.url), "utf8"));
    for (const [path, content] of Object.entries(sample))
      await writeFile(device.files, path, new Uint8Array(Buffer.from(content, "base64")));
    const broker = await startBroker(device);
    const client = await connectMqtt(device, BROKER, { outbox: await openOutbox(device, "/") });
    await client.flush().finally(client.close).finally(broker.close);
    const sent = broker.all("publish").map(({ topic, payload, qos, properties }) => [topic, payload, qos, properties]);
    assert.deepEqual(sent, [
      ["meters/7", "second", 1, []],
      ["meters/8", "third", 2, [3, 0, 1, 116]],
    ]);
  });
});
