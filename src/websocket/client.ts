import { type CancelSignal, onCancel } from "../base/cancel.ts";
import { LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { quote } from "../base/text.ts";
import { type Field, TOKEN, valuesOf } from "../http/head.ts";
import { Progress } from "../net/progress.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import { parseUrl, type Url } from "../net/url.ts";
import { checkClientOptions, MISPLACED_BESIDE_TLS } from "../tls/option-checks.ts";
import type { TlsClientOptions, TlsPlatform } from "../tls/options.ts";
import { requestUpgrade } from "./handshake.ts";
import { DEFAULT_TIMEOUT_MS, Socket, type WebSocketConnection, type WebSocketOptions } from "./socket.ts";
import { reach } from "./transport.ts";

export interface WebSocketClientOptions extends WebSocketOptions {
  /** The subprotocols to offer, best first. */
  readonly protocols?: readonly string[];
  readonly headers?: Readonly<Record<string, string>>;
  /** For wss. */
  readonly tls?: Omit<TlsClientOptions, "host" | "signal">;
  readonly proxy?: ProxyChoice;
  /** Ends the connection at once, then or later. */
  readonly signal?: CancelSignal;
}

const invalid = (message: string): LichenError => new LichenError("invalid-argument", message);

/** It comes back with the scheme of its handshake, http or https. */
export function parseWebSocketUrl(text: string): Url {
  if (/^\s*(ws|http)s?:\/\/[^#]*$/i.test(text)) return parseUrl(text.replace(/^\s*ws/i, "http"));
  throw invalid("A WebSocket's URL starts with ws:// or wss://, and has no #.");
}

export function checkProtocols(protocols: readonly string[]): void {
  const wrong = protocols.find((name, index) => !TOKEN.test(name) || protocols.indexOf(name) < index);
  if (wrong !== undefined) throw invalid(`The subprotocol ${quote(wrong)} is not one word, or is given twice.`);
}

export function checkOptions(owner: string, options: WebSocketClientOptions): void {
  refuseStrayOptions(owner, options, { takes: "tls proxy", misplaced: MISPLACED_BESIDE_TLS });
  checkClientOptions("tls", options.tls ?? {});
}

function fieldsOf({ authorization }: Url, headers: Readonly<Record<string, string>>): Field[] {
  const fields: Field[] = Object.entries(headers);
  const own = fields.find(([name]) =>
    /^(host|upgrade|connection|sec-websocket-.*|content-length|transfer-encoding)$/i.test(name),
  );
  if (own) throw invalid(`The header ${quote(own[0])} is the handshake's own.`);
  if (authorization && valuesOf(fields, "authorization").length === 0) fields.push(["Authorization", authorization]);
  return fields;
}

/** Opens a WebSocket. It follows no redirect, and offers no extension. */
export async function connectWebSocket(
  platform: TlsPlatform,
  url: string,
  options: WebSocketClientOptions = {},
): Promise<WebSocketConnection> {
  checkOptions("connectWebSocket", options);
  const { protocols = [], headers = {}, tls, proxy, signal, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  checkProtocols(protocols);
  const to = parseWebSocketUrl(url);
  const [fields, progress] = [fieldsOf(to, headers), new Progress(platform.clock, timeoutMs)];
  const opened = await reach(platform, to, { scheme: to.scheme, tls, proxy, signal }, progress, (stream) =>
    requestUpgrade(platform, stream, to, protocols, fields),
  );
  const socket = new Socket(platform, opened, progress, options);
  void socket.ended.promise.then(onCancel(signal, (error) => socket.abort(error)));
  return socket;
}
