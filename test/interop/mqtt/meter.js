// Publishes `count` readings through an outbox, and prints how many have been accepted.
import { platform } from "#test-target";
import { encodeUtf8 } from "../../../src/base/text.ts";
import { joinPath } from "../../../src/files/index.ts";
import { createMqttClient, openOutbox } from "../../../src/mqtt/index.ts";

const [url, version, qos, run, count] = platform.process.args;
const BATCH = 10;

const outbox = await openOutbox(platform, joinPath(platform.files, platform.stateFolder, "outbox"));
const client = createMqttClient(platform, url, { outbox, version, reconnect: { minDelayMs: 10, maxDelayMs: 100 } });
for (let done = 0; done < count; done += BATCH) {
  const publish = (_, index) => client.publish("meter", `${run} ${done + index}`, { qos: Number(qos) });
  await Promise.all(Array.from({ length: BATCH }, publish));
  await platform.process.stdio.write(encodeUtf8(`accepted ${done + BATCH}\n`));
  if (outbox.length > 100) await client.flush();
}
await client.flush();
await client.close();
