// Reads a meter on a serial port, and reports each reading by MQTT.
//
//   meter.ts PORT BROKER-URL ID [SECONDS]
//
// The meter answers the line "READ" with its count in watt-hours.
import { isLichenError } from "lichen";
import { joinPath } from "lichen/files";
import { createMqttClient, openOutbox } from "lichen/mqtt";
import { Conversation, sleep } from "lichen/net";
import { platform as system } from "lichen/node";
import { withKeptTime } from "lichen/time";

const platform = await withKeptTime(system);
const [port, broker, id, seconds = "900"] = platform.process.args;
if (!port || !broker || !id) throw new Error("Usage: meter PORT BROKER-URL ID [SECONDS]");

/** The port is opened for each reading, so that a late answer cannot pass for the next. */
async function readMeter(path: string): Promise<number | undefined> {
  const meter = new Conversation(platform, await platform.serial.open(path, { baudRate: 9600 }), { timeoutMs: 5000 });
  try {
    await meter.writeLine("READ");
    const answer = await meter.readLine();
    return /^\d{1,15}$/.test(answer) ? Number(answer) : undefined;
  } catch (error) {
    if (isLichenError(error, "timeout")) return undefined;
    throw error;
  } finally {
    await meter.close();
  }
}

const client = createMqttClient(platform, broker, {
  outbox: await openOutbox(platform, joinPath(platform.files, platform.stateFolder, "readings")),
  will: { topic: `meters/${id}/state`, payload: "lost", retain: true },
  onError: (error) => console.error(`${error}`),
});

for (;;) {
  const wattHours = await readMeter(port);
  const reading = { time: new Date(platform.clock.now()), wattHours: wattHours ?? null };
  // This returns once the reading is on flash, whether or not the broker is there.
  await client.publish(`meters/${id}/readings`, JSON.stringify(reading), { qos: 2 });
  console.log(wattHours === undefined ? "The meter did not answer." : `Read ${wattHours} Wh.`);
  await sleep(platform.clock, Number(seconds) * 1000);
}
