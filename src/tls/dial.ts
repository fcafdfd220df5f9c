import type { Address } from "../base/address.ts";
import { addressOf, dial, type DialOptions } from "../net/dial.ts";
import { connectTls } from "./client.ts";
import { checkClientOptions, withProxy } from "./option-checks.ts";
import type { TlsClientOptions, TlsConnection, TlsPlatform } from "./options.ts";

/** `host`, the name that the certificate must have, is the address's unless it is given. */
export interface DialTlsOptions extends Omit<TlsClientOptions, "host">, DialOptions {
  readonly host?: string;
}

/** Connects to `host:port`, with 443 as the default port, and starts TLS. */
export async function dialTls(
  platform: TlsPlatform,
  address: Address | string,
  options: DialTlsOptions = {},
): Promise<TlsConnection> {
  const to = addressOf(address, 443);
  const { proxy, scheme = "https", ...tls } = { ...options, host: options.host ?? to.host };
  checkClientOptions("dialTls", tls);
  return connectTls(platform, await dial(platform, to, { ...options, scheme }), withProxy(tls, proxy));
}
