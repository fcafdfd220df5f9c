// The one way out. A gateway or an SSH server is a `Network`, so it needs nothing here.

import { type Address, formatAddress, parseAddress } from "../base/address.ts";
import { LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { closingOnFailure, type Duplex, readingFrom, type Sink } from "../base/streams.ts";
import { decodeLatin1, encodeLatin1, quote } from "../base/text.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { Connection } from "../hal/network.ts";
import type { Platform } from "../hal/platform.ts";
import { Progress } from "./progress.ts";
import { chooseProxy, type ProxyChoice, type ProxyServer } from "./proxy-choice.ts";
import { connectBySocks } from "./socks.ts";
import type { Url } from "./url.ts";

export type DialPlatform = Pick<Platform, "network" | "clock">;

/** `timeoutMs`, 30 s by default, bounds connecting, and the proxy's answer. */
export interface DialOptions extends WaitOptions {
  readonly proxy?: ProxyChoice;
  /** The protocol, such as "https", for a `proxy` that chooses by it. The default is "tcp". */
  readonly scheme?: string;
}

const MAX_LINE_BYTES = 8192;
const MAX_LINES = 128;

export function addressOf(address: Address | string, defaultPort?: number): Address {
  return typeof address === "string" ? parseAddress(address, defaultPort) : { host: address.host, port: address.port };
}

/** Reads up to the end of the final head, and returns its status line's code and reason. */
async function readStatus(reader: StreamReader, proxy: string): Promise<[status: number, reason: string]> {
  let statusLine: string | undefined;
  for (let count = 0; count < MAX_LINES; count++) {
    const line = await reader.readLine(MAX_LINE_BYTES);
    if (!line) throw new LichenError("connection-lost", `${proxy} closed the connection.`);
    const [, status, reason = ""] = /^HTTP\/1\.\d (\d{3})(?: (.*))?$/.exec((statusLine ??= decodeLatin1(line))) ?? [];
    if (!status)
      throw new LichenError("protocol-violation", `${proxy} does not speak HTTP: it said ${quote(statusLine)}.`);
    if (line.length > 0) continue;
    if (status >= "200") return [Number(status), reason];
    statusLine = undefined;
  }
  throw new LichenError("limit-exceeded", `${proxy} answered with more than ${MAX_LINES} lines.`);
}

/** RFC 9110 §9.3.6. */
async function connectByHttp(
  sink: Sink,
  reader: StreamReader,
  { authority, authorization }: Url,
  to: Address,
): Promise<void> {
  const target = formatAddress(to);
  const credentials = authorization ? `Proxy-Authorization: ${authorization}\r\n` : "";
  await sink.write(encodeLatin1(`CONNECT ${target} HTTP/1.1\r\nHost: ${target}\r\n${credentials}\r\n`));
  const [status, reason] = await readStatus(reader, `The proxy ${authority}`);
  if (status < 300) return;
  const message = `The proxy ${authority} refused to connect to ${target}: ${status} ${quote(reason)}.`;
  throw new LichenError(status === 407 ? "authentication-failed" : "refused-by-peer", message, { details: { status } });
}

async function openTunnel(connection: Duplex, proxy: ProxyServer, to: Address, speaksFirst: boolean): Promise<Duplex> {
  const reader = new StreamReader(connection, "The proxy's response");
  await (proxy.isSocks ? connectBySocks : connectByHttp)(connection, reader, proxy, to);
  if (speaksFirst && reader.available > 0)
    throw new LichenError("protocol-violation", `The proxy ${proxy.authority} sent data ahead of the handshake.`);
  // A server that speaks first may have done so already.
  return readingFrom(reader, connection);
}

/** Connects to `host:port`, directly or through an HTTP or SOCKS proxy. */
export async function dial(
  platform: DialPlatform,
  address: Address | string,
  options: DialOptions = {},
): Promise<Connection> {
  const to = addressOf(address);
  return dialThrough(platform, chooseProxy(options.proxy, to.host, options.scheme ?? "tcp"), to, options);
}

/** The same, once the proxy is chosen. If this side `speaksFirst`, nothing may follow the proxy's answer. */
export async function dialThrough(
  { network, clock }: DialPlatform,
  proxy: ProxyServer | undefined,
  to: Address,
  { signal, timeoutMs = 30_000, speaksFirst = false }: WaitOptions & { readonly speaksFirst?: boolean },
): Promise<Connection> {
  if (!proxy) return network.connect(addressOf(to), { signal, timeoutMs });
  // It goes into a request, so it must be nothing but an address.
  const target = parseAddress(formatAddress(to));
  const connection = await network.connect(addressOf(proxy), { signal, timeoutMs });
  const progress = new Progress(clock, timeoutMs);
  const opening = (): Promise<Duplex> => openTunnel(progress.observe(connection), proxy, target, speaksFirst);
  return closingOnFailure(connection, progress.wait(`waiting for the proxy ${proxy.authority}`, signal, opening));
}
