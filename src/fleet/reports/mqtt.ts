// Reports as retained MQTT messages, one topic for each device. So the broker holds the latest of each, and is the database.
import type { WaitOptions } from "../../base/wait.ts";
import { encodeRecord, parseRecord } from "../../deploy/records.ts";
import { connectMqtt } from "../../mqtt/client.ts";
import type { MqttMessage, MqttOptions } from "../../mqtt/options.ts";
import { sleep, withDeadline } from "../../net/timers.ts";
import type { TlsPlatform } from "../../tls/options.ts";
import { asReport, type DeviceReport, type LinkOptions, MAX_REPORT_BYTES } from "./report.ts";

const DEFAULT_TOPIC = "lichen/reports";
/** MQTT has no mark for the last retained message. A broker that sends them in batches may pause between two. */
const QUIET_MS = 300;
const DEFAULT_TIMEOUT_MS = 60_000;

const isSecure = (url: string): boolean => /^(mqtts|wss):/i.test(url);

export interface ReadReportsOptions extends Pick<MqttOptions, "tls" | "proxy" | "user" | "password">, WaitOptions {
  /** What each device's id follows, after a slash. The default is "lichen/reports". */
  readonly topic?: string;
  /** How long the broker must have sent no retained message, for all to have come. The default is 300 ms. */
  readonly quietMs?: number;
}

export interface Reports {
  readonly reports: readonly DeviceReport[];
  /** The topics that hold something else, or another device's report. */
  readonly unreadable: readonly string[];
}

export async function publishReports(
  platform: TlsPlatform,
  url: string,
  reports: readonly DeviceReport[],
  { tls, proxy, signal, topic = DEFAULT_TOPIC }: LinkOptions,
): Promise<void> {
  const client = await connectMqtt(platform, url, {
    tls: isSecure(url) ? tls : undefined,
    proxy,
    signal,
    reconnect: false,
  });
  try {
    for (const report of reports)
      await client.publish(`${topic}/${report.id}`, encodeRecord(report), { qos: 1, retain: true });
  } finally {
    await client.close();
  }
}

/** The latest report of each device. `timeoutMs`, a minute by default, bounds it all. */
export function readReports(platform: TlsPlatform, url: string, options: ReadReportsOptions = {}): Promise<Reports> {
  const { topic = DEFAULT_TOPIC, quietMs = QUIET_MS, timeoutMs = DEFAULT_TIMEOUT_MS, signal, ...link } = options;
  const found = new Map<string, DeviceReport | undefined>();
  let retained = 0;
  function onMessage({ topic: own, payload, retain }: MqttMessage): void {
    const report = payload.length > MAX_REPORT_BYTES ? undefined : asReport(parseRecord<DeviceReport>(payload));
    retained += Number(retain);
    // The broker's rules say who may write to a topic, so only the topic vouches for an id.
    if (payload.length === 0) found.delete(own);
    else found.set(own, own === `${topic}/${report?.id}` ? report : undefined);
  }

  return withDeadline(platform.clock, { signal, timeoutMs }, "reading the reports", async (signal) => {
    const client = await connectMqtt(platform, url, { ...link, signal, onMessage, reconnect: false });
    try {
      // At QoS 1 a broker would queue only so many, and drop the rest.
      await client.subscribe(`${topic}/+`, { qos: 0 });
      for (let before = -1; before < retained;) {
        before = retained;
        await sleep(platform.clock, quietMs, signal);
        // Its answer comes behind all that was on its way, and shows that the quiet was not a dead link's.
        await client.unsubscribe(`${topic}/unused/+`);
      }
    } finally {
      await client.close();
    }
    const unreadable = [...found].flatMap(([name, report]) => (report ? [] : name));
    return { reports: [...found.values()].flatMap((report) => report ?? []), unreadable };
  });
}
