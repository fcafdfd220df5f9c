// The agent's own flags. `image build` takes them too, for the agent that a service's supervisor starts.
import type { AgentOptions } from "../../fleet/agent/agent.ts";
import { type Flags, type FlagValues, parseInteger } from "../../settings/flags.ts";

export const AGENT_FLAGS = {
  channel: { value: "URL", help: "The https:// or http:// address of the channel's folder." },
  report: { value: "URL", help: "Report to this MQTT broker, or by a POST to this https:// address." },
  topic: { value: "TOPIC", help: "What the device's id follows in its MQTT topic (lichen/reports)." },
  syslog: { value: "HOST[:PORT]", help: "Send the service's log to this collector, over TLS." },
  time: { value: "SOURCE", repeat: true, help: "Get the time from nts://HOST, ntp://HOST or https://URL." },
  interval: { value: "SECONDS", help: "The time between polls (3600)." },
  "limit-rate": { value: "BYTES", help: "Download no more than this in a second." },
  window: { value: "HH:MM-HH:MM", help: "Download only in these hours, in UTC." },
} as const satisfies Flags;

export async function readAgentFlags(
  flags: FlagValues<typeof AGENT_FLAGS> & { readonly channel: string },
): Promise<AgentOptions & { readonly intervalSeconds?: number }> {
  const { channel, report, topic, syslog, window } = flags;
  return {
    ...{ channel, report, topic, syslog, window },
    time: flags.time.length > 0 ? flags.time.map((await import("../../time/address.ts")).timeSource) : [],
    intervalSeconds: parseInteger("interval", flags.interval, 1, 30 * 86_400),
    maxBytesPerSecond: parseInteger("limit-rate", flags["limit-rate"], 1),
  };
}
