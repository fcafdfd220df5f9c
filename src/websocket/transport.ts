// The connection beneath a WebSocket or an MQTT session.

import type { Address } from "../base/address.ts";
import type { CancelSignal } from "../base/cancel.ts";
import { closingOnFailure, type Duplex } from "../base/streams.ts";
import { dial } from "../net/dial.ts";
import type { Progress } from "../net/progress.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import { connectTls } from "../tls/client.ts";
import { forHost, withProxy } from "../tls/option-checks.ts";
import type { TlsClientOptions, TlsPlatform } from "../tls/options.ts";

export interface Way {
  /** For a proxy that chooses by it. If it ends in "s", TLS is started. */
  readonly scheme: string;
  readonly tls?: Omit<TlsClientOptions, "host" | "signal">;
  readonly proxy?: ProxyChoice;
  readonly signal?: CancelSignal;
}

/** Dials, starts TLS, and runs `greet`, all within `progress`'s timeout. On a failure the connection is closed. */
export async function reach<T>(
  platform: TlsPlatform,
  to: Address,
  { scheme, tls = {}, proxy, signal }: Way,
  progress: Progress,
  greet: (stream: Duplex) => T | Promise<T>,
): Promise<T> {
  const { timeoutMs } = progress;
  const options = scheme.endsWith("s") && withProxy(forHost(tls, to.host), proxy);
  const transport = progress.watch(await dial(platform, to, { proxy, scheme, signal, timeoutMs }));
  const opening = progress.wait(`waiting for ${to.host}`, signal, async (stalled) => {
    if (!options) return greet(transport);
    const trust = { ...options.trust, onDownload: () => progress.note() };
    return greet(await connectTls(platform, transport, { ...options, trust, signal: stalled }));
  });
  return closingOnFailure(transport, opening);
}
