// A broker's URL, and the stream that leads to it.

import { type Address, parseAddress } from "../base/address.ts";
import type { CancelSignal } from "../base/cancel.ts";
import type { Duplex } from "../base/streams.ts";
import type { Progress } from "../net/progress.ts";
import { parseUrl, type Url } from "../net/url.ts";
import type { TlsPlatform } from "../tls/options.ts";
import { reach } from "../websocket/transport.ts";
import { invalid } from "./fields.ts";
import type { MqttOptions } from "./options.ts";

export interface BrokerAddress extends Address {
  readonly scheme: string;
  /** For a broker behind a WebSocket. */
  readonly url?: Url;
  readonly user?: string;
  readonly password?: string;
}

const URL_PARTS = /^(?:mqtt|(ws))(s?):\/\/(?:([^/:]*)(?::([^/]*))?@)?([^/@?]+)\/?(.*)$/i;

/** No message repeats the URL, which may hold a password. */
export function parseBrokerUrl(text: string): BrokerAddress {
  const [, isWebSocket, s = "", name, secret, place = "", path] = URL_PARTS.exec(text.trim()) ?? [];
  try {
    const [user, password] = [name, secret].map((part) => (part ? decodeURIComponent(part) : undefined));
    if (isWebSocket) {
      const url = parseUrl(`http${s}://${place}/${path || "mqtt"}`);
      return { host: url.host, port: url.port, scheme: url.scheme, url, user, password };
    }
    if (!path)
      return { ...parseAddress(place.toLowerCase(), s ? 8883 : 1883), scheme: s ? "mqtts" : "mqtt", user, password };
  } catch {
    // It is told below.
  }
  throw invalid("A broker's URL is mqtt://, mqtts://, ws:// or wss://, and then [USER@]HOST[:PORT].");
}

export function dialBroker(
  platform: TlsPlatform,
  to: BrokerAddress,
  { tls, proxy, webSocket }: MqttOptions,
  progress: Progress,
  signal: CancelSignal,
): Promise<Duplex> {
  const { scheme, url, port } = to;
  // A broker that shares its port with HTTPS tells the two apart by ALPN.
  const alpn = tls?.alpn ?? (!url && port === 443 ? ["mqtt"] : undefined);
  return reach(platform, to, { scheme, proxy, signal, tls: { ...tls, alpn } }, progress, async (stream) =>
    url && webSocket ? webSocket(platform, stream, url.href) : stream,
  );
}
