// The flags that reach a broker and log in to it.
import type { Platform } from "../../hal/platform.ts";
import { parseBrokerUrl } from "../../mqtt/address.ts";
import type { MqttOptions, Qos } from "../../mqtt/options.ts";
import { overWebSocket } from "../../mqtt/over-websocket.ts";
import { type Flags, type FlagValues, parseChoice, parseInteger, splitList, usageError } from "../../settings/flags.ts";
import { givenPassword } from "../../settings/io.ts";
import { readTlsOptions, TLS_FLAGS } from "../../settings/tls.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { CLIENT_CREDENTIAL_FLAGS, readClientCredentials } from "../client-credentials.ts";
import { REACH_FLAGS, readReach } from "../reach-flags.ts";

export const BROKER_FLAGS = {
  qos: { value: "0|1|2", short: "q", help: "At most once, at least once, or exactly once." },
  "client-id": { value: "NAME", short: "i", help: "The name that the broker knows this client by." },
  user: { value: "NAME", short: "u", help: "Who logs in, if the URL does not say." },
  "mqtt-version": { value: "5|3.1.1", help: "The default is 5, or 3.1.1 if the broker says that it lacks 5." },
  "keep-alive": { value: "SECONDS", help: "The time between pings (60)." },
  "will-topic": { value: "TOPIC", help: "Where the broker says so if this client is cut off." },
  "will-message": { value: "TEXT", help: "What it says, with the QoS of --qos." },
  "will-retain": { help: "Have the broker retain that." },
  alpn: { value: "LIST", help: "The protocols to name in TLS. On port 443 the default is mqtt." },
  sni: { value: "NAME", help: "The name to ask for, if it is not the URL's host." },
  ...REACH_FLAGS,
  ...TLS_FLAGS,
  ...CLIENT_CREDENTIAL_FLAGS,
  "cert-password-file": { value: "FILE", help: "The password of a key, if it is not the login's." },
  ...TRUST_FLAGS,
} as const satisfies Flags;

type BrokerFlags = FlagValues<typeof BROKER_FLAGS>;

export const URL_HELP =
  "URL is mqtt://, mqtts://, ws:// or wss://, and then [USER@]HOST[:PORT], with a path for a WebSocket.";

export function readQos(flags: BrokerFlags): Qos | undefined {
  return parseInteger("qos", flags.qos, 0, 2) as Qos | undefined;
}

function readWill(flags: BrokerFlags): MqttOptions["will"] {
  const { "will-topic": topic, "will-message": payload, "will-retain": retain } = flags;
  if (topic !== undefined) return { topic, payload: payload ?? "", retain, qos: readQos(flags) };
  if (payload !== undefined || retain) throw usageError("A will needs --will-topic.");
  return undefined;
}

export async function readBrokerOptions(platform: Platform, url: string, flags: BrokerFlags): Promise<MqttOptions> {
  const address = parseBrokerUrl(url);
  const [user, keyPasswordFile] = [flags.user ?? address.user, flags["cert-password-file"]];
  // Without a user the password is a key's, and the broker must not get it.
  const password = user === undefined ? undefined : (address.password ?? (await givenPassword(platform, flags)));
  if (user === undefined && flags.cert === undefined && (flags.password ?? flags["password-file"]) !== undefined)
    throw usageError("Say who logs in: USER@HOST in the URL, or --user.");
  const keyFlags =
    keyPasswordFile === undefined ? flags : { ...flags, password: undefined, "password-file": keyPasswordFile };
  const trust = await readTrustOptions(platform, flags);
  const reach = readReach(platform, flags);
  return {
    ...{ user, password, ...reach },
    clientId: flags["client-id"],
    version: parseChoice("mqtt-version", flags["mqtt-version"], ["5", "3.1.1"] as const),
    keepAliveSeconds: parseInteger("keep-alive", flags["keep-alive"], 0, 65_535),
    will: readWill(flags),
    webSocket: overWebSocket(),
    proxy: flags.proxy ?? trust.proxy,
    tls: {
      ...(await readTlsOptions(flags)),
      trust: { ...trust, proxy: flags["http-proxy"] ?? reach.proxy },
      credentials: await readClientCredentials(platform, keyFlags),
      serverName: flags.sni,
      alpn: flags.alpn === undefined ? undefined : splitList(flags.alpn),
    },
  };
}
