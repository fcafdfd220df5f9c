// MQTT 5.0 §6. It is a value that a program names, so that no other pays for it.

import type { Duplex } from "../base/streams.ts";
import type { SecretPlatform } from "../crypto/hashes/hashes.ts";
import { parseUrl } from "../net/url.ts";
import { streamOf } from "../websocket/channel.ts";
import { requestUpgrade } from "../websocket/handshake.ts";

/** Opens a WebSocket on `transport`. `url` is that of the handshake, with http or https. */
export type WebSocketCarrier = (platform: SecretPlatform, transport: Duplex, url: string) => Promise<Duplex>;

/** For the option `webSocket`. */
export function overWebSocket(options: { readonly headers?: Readonly<Record<string, string>> } = {}): WebSocketCarrier {
  const fields = Object.entries(options.headers ?? {});
  return async (platform, transport, url) =>
    streamOf((await requestUpgrade(platform, transport, parseUrl(url), ["mqtt"], fields)).channel);
}
