// What a device's three scripts do. The supervisor and the agent are the product's, and the till is written as a user would.
import { isLichenError } from "../../src/base/errors.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { MINUTE } from "../../src/base/time.ts";
import { confirm } from "../../src/deploy/index.ts";
import { est } from "../../src/enrol/index.ts";
import { removeTree } from "../../src/files/index.ts";
import { holdRestart, runAgentOnce } from "../../src/fleet/index.ts";
import { runService } from "../../src/fleet/service/main.ts";
import { createHttpsClient } from "../../src/https/client.ts";
import { createMqttClient, openOutbox } from "../../src/mqtt/index.ts";
import { sleep } from "../../src/net/timers.ts";
import { httpsTime, ntpTime, withKeptTime } from "../../src/time/index.ts";
import { credentialsFromStore } from "../../src/x509/index.ts";
import { AGENT, PROGRAM, SUPERVISOR } from "./releases.js";
import { GROUPS } from "./world.js";

export const OUTBOX = "/state/sales";
const BROKER = "mqtts://broker.test";
/** Long enough to turn the log over many times in ten years. */
const RECEIPT = "-".repeat(8000);

const say = (platform, text) => platform.process.stderr.write(encodeUtf8(`${text}\n`));
const tlsFor = (platform) => ({ groups: GROUPS, credentials: (request) => credentialsFromStore(platform, request) });
const forEver = () => new Promise(() => {});

async function openSales(platform) {
  try {
    return await openOutbox(platform, OUTBOX);
  } catch (error) {
    if (!isLichenError(error, "malformed")) throw error;
    await removeTree(platform.files, OUTBOX);
    return openOutbox(platform, OUTBOX);
  }
}

async function sell(platform, device, sales) {
  const tls = { ...tlsFor(platform), trust: { clockFloor: true } };
  const outbox = await openSales(platform);
  device.world.outboxIds.add(outbox.clientId);
  const [mqtt, web] = [
    createMqttClient(platform, BROKER, { outbox, tls, reconnect: { minDelayMs: MINUTE } }),
    createHttpsClient(platform, { tls }),
  ];
  try {
    for (let left = sales; left > 0; left--) {
      const sale = ++device.sales;
      await mqtt.publish("sales", JSON.stringify({ id: device.name, sale }), { qos: device.qos });
      device.accept(sale);
    }
    await (await web.request(`https://shop.test/${device.name}`)).close();
    await mqtt.flush({ timeoutMs: 2 * MINUTE });
  } finally {
    await web.close();
    await mqtt.close();
  }
}

async function till(base, { device, kind }) {
  if (kind === "crashes") return (await say(base, "No printer."), 1);
  if (kind === "hangs") return forEver();
  const [platform, { saleMs }] = [await withKeptTime(base), device.world.pace];
  await confirm(platform);
  if (saleMs === Infinity) return forEver();
  for (let retryMs = 10 * MINUTE; ;) {
    const release = await holdRestart(platform);
    const failure = await sell(platform, device, 2).catch((error) => {
      if (!isLichenError(error)) throw error;
      return error;
    });
    await release();
    await say(platform, failure?.message ?? RECEIPT);
    await sleep(platform.clock, failure ? Math.min(retryMs, saleMs) : saleMs);
    retryMs = failure ? 16 * Math.min(retryMs, saleMs) : 10 * MINUTE;
  }
}

/** As `lichen agent --once` does. */
async function agent(base, { device, kind, args, signal }) {
  if (kind === "breaks-agent") return 1;
  const platform = await withKeptTime(base);
  const { error, warnings } = await runAgentOnce(platform, {
    channel: kind === "loses-channel" ? "https://nowhere.test" : "https://updates.test/stable",
    report: BROKER,
    time: [httpsTime("https://time.test"), ntpTime("ntp.test")],
    tls: tlsFor(platform),
    renew: async () => ({ protocols: [est()] }),
    checkFiles: args.includes("--check-files"),
    signal,
  }).catch((error) => {
    if (!isLichenError(error)) throw error;
    return { error, warnings: [] };
  });
  for (const { message } of [...warnings, ...(error ? [error] : [])]) await say(platform, message);
  device.world.referee.count("work", "rounds of the agent");
  await device.checkTime(platform);
  return error ? 1 : 0;
}

function supervisor(platform, { device, args, signal }) {
  const onLine = (source, text) => RECEIPT.startsWith(text) || device.note(`${source}: ${text}`);
  return runService(platform, { args, signal, onLine, checkEveryMs: device.world.pace.checkMs });
}

export function runProgram(name, platform, context) {
  if (platform.process.env("LICHEN_SELF_TEST"))
    return Number(name === SUPERVISOR && context.kind === "fails-self-test");
  return { [SUPERVISOR]: supervisor, [PROGRAM]: till, [AGENT]: agent }[name](platform, context);
}
