// Which proxy a connection goes through.

import { LichenError } from "../base/errors.ts";
import { parseIp } from "../base/ip.ts";
import type { Platform } from "../hal/platform.ts";
import { parseUrl, percentDecode, type Url } from "./url.ts";

/**
 * `http://user:password@host:port`, the same with `socks5://` or `socks5h://`, or just `host:port`. A function chooses
 * for each connection, or gives none.
 */
export type ProxyChoice = string | ((host: string, scheme: string) => string | undefined);

export interface ProxyServer extends Url {
  readonly isSocks?: boolean;
  /** For SOCKS: the name and the password, with one character for each byte. */
  readonly login?: readonly string[];
}

const withDefaultPort = (proxy: string): string => (/:\d+\/?$/.test(proxy) ? proxy : proxy.replace(/\/?$/, ":1080"));

export function chooseProxy(choice: ProxyChoice | undefined, host: string, scheme: string): ProxyServer | undefined {
  const text = typeof choice === "function" ? choice(host, scheme) : choice;
  if (!text) return undefined;
  const [, kind = "http", rest = ""] = /^(?:(\w+):\/\/)?(.*)$/s.exec(text.trim()) ?? [];
  if (/^http$/i.test(kind)) return parseUrl(`http://${rest}`);
  if (!/^socks5h?$/i.test(kind))
    throw new LichenError("unsupported", "The proxy must have an http, socks5 or socks5h URL.");
  const account = /^([^:]*):?(.*)@/s.exec(rest);
  return { ...parseUrl(`http://${withDefaultPort(rest)}`), isSocks: true, login: account?.slice(1).map(percentDecode) };
}

/** An address matches itself or its network. A name matches itself or a domain above it. */
function exempts(entry: string, host: string): boolean {
  const [base = "", bits] = entry.split("/");
  const [address, network] = [parseIp(host), parseIp(base)];
  if (!address) return `.${host.replace(/\.$/, "")}`.endsWith(`.${entry.replace(/^\.|\.$/g, "")}`);
  const prefix = Number(bits ?? 8 * address.length);
  const agrees = (byte: number, i: number): boolean =>
    (byte ^ (address[i] ?? 0)) >> Math.min(8, Math.max(0, 8 * i + 8 - prefix)) === 0;
  return network?.length === address.length && network.every(agrees);
}

/** As curl chooses: by `SCHEME_proxy`, then `all_proxy`, less `no_proxy`. Each may be in upper case, but for HTTP's. */
export function proxyFromEnvironment({ process }: Pick<Platform, "process">): ProxyChoice {
  // A CGI request can set HTTP_PROXY.
  const read = (name: string): string | undefined =>
    process.env(name) || (name === "http_proxy" ? undefined : process.env(name.toUpperCase()));
  return (host, scheme) => {
    const exempt = (read("no_proxy") ?? "").toLowerCase();
    const entries = exempt.match(/[^\s,]+/g) ?? [];
    if (exempt === "*" || entries.some((entry) => exempts(entry, host.toLowerCase()))) return undefined;
    const proxy = read(`${scheme}_proxy`) || read("all_proxy");
    return proxy && withDefaultPort(proxy);
  };
}
