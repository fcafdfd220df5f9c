// Sends `count` messages to itself. Returns what `measure` gives after a tenth of them, and at the end.
import { connectMqtt } from "../../../src/mqtt/index.ts";

export async function echo(platform, url, count, options = {}, measure = () => {}) {
  let [received, caughtUp] = [0];
  const onMessage = () => ++received % 500 === 0 && caughtUp();
  const client = await connectMqtt(platform, url, { ...options, version: "3.1.1", reconnect: false, onMessage });
  await client.subscribe("echo", { qos: 1 });
  const figures = [];
  while (received < count) {
    const publishing = Array.from({ length: 500 }, () => client.publish("echo", "12.50", { qos: 1 }));
    await Promise.all([...publishing, new Promise((resolve) => (caughtUp = resolve))]);
    if (received === count / 10 || received === count) figures.push(measure());
  }
  await client.close();
  return figures;
}
