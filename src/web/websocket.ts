// The WebSockets Standard, over Lichen's client.
import { copyBytes } from "../base/bytes.ts";
import { createCanceller } from "../base/cancel.ts";
import { ignoreError, messageOf } from "../base/errors.ts";
import { encodeUtf8 } from "../base/text.ts";
import type { Platform } from "../hal/platform.ts";
import { proxyFromEnvironment } from "../net/proxy-choice.ts";
import { NO_STATUS, NORMAL_CLOSURE } from "../websocket/channel.ts";
import {
  checkOptions,
  checkProtocols,
  connectWebSocket,
  parseWebSocketUrl,
  type WebSocketClientOptions,
} from "../websocket/client.ts";
import type { WebSocketConnection } from "../websocket/socket.ts";
import { credentialsFromStore } from "../x509/store/credentials.ts";
import { Blob } from "./blob.ts";
import { DOMException } from "./dom-exception.ts";
import { Event, EventTarget } from "./events.ts";
import * as idl from "./idl.ts";
import { CloseEvent, MessageEvent } from "./socket-events.ts";

/** The type that the program's own declarations give `WebSocket`: Node's, or the DOM's. */
export type WebSocketClass = typeof globalThis extends { WebSocket: infer Declared } ? Declared : unknown;

type Open = (url: string, options: WebSocketClientOptions) => Promise<WebSocketConnection>;
type Handler = ((event: Event) => unknown) | null;

const [CONNECTING, OPEN, CLOSING, CLOSED] = [0, 1, 2, 3] as const;
const ABNORMAL_CLOSURE = 1006;
const MAX_REASON_BYTES = 123;

/** Node's own Blob can only be read later. */
function contentOf(data: unknown): [size: number, content: string | Uint8Array | Promise<Uint8Array>] {
  if (idl.isBufferSource(data)) return [data.byteLength, copyBytes(idl.bytesOf(data))];
  if (/^(Blob|File)$/.test(idl.tagOf(data)))
    return [(data as Blob).size, (data as Blob).arrayBuffer().then(idl.bytesOf)];
  const text = idl.scalarTextOf(data);
  return [encodeUtf8(text).length, text];
}

class WebSocketBase extends EventTarget {
  static readonly CONNECTING = CONNECTING;
  static readonly OPEN = OPEN;
  static readonly CLOSING = CLOSING;
  static readonly CLOSED = CLOSED;
  readonly CONNECTING = CONNECTING;
  readonly OPEN = OPEN;
  readonly CLOSING = CLOSING;
  readonly CLOSED = CLOSED;
  readonly url: string;
  readonly extensions = "";
  protocol = "";
  readyState: number = CONNECTING;
  bufferedAmount = 0;
  binaryType = "blob";
  onopen: Handler = null;
  onmessage: Handler = null;
  onerror: Handler = null;
  onclose: Handler = null;
  private readonly canceller = createCanceller();
  private connection: WebSocketConnection | undefined = undefined;
  /** The last of the sends, which go out in order. */
  private sent: Promise<unknown> = Promise.resolve();

  constructor(open: Open, url: unknown, offered: unknown = []) {
    super();
    const protocols = idl.isObject(offered)
      ? [...(offered as Iterable<unknown>)].map(idl.textOf)
      : [idl.textOf(offered)];
    try {
      this.url = parseWebSocketUrl(idl.textOf(url)).href.replace("http", "ws");
      checkProtocols(protocols);
    } catch (error) {
      throw new DOMException(messageOf(error), "SyntaxError");
    }
    for (const type of ["open", "message", "error", "close"] as const)
      this.addEventListener(type, (event) => this[`on${type}`]?.(event));
    idl.hideFields(this);
    void this.run(open(idl.textOf(url), { protocols, signal: this.canceller.signal }));
  }

  override get [Symbol.toStringTag](): string {
    return "WebSocket";
  }

  send(...args: [data: unknown]): void {
    idl.requireArguments(args, 1);
    if (this.readyState === CONNECTING) throw new DOMException("The WebSocket is not open yet.", "InvalidStateError");
    const [size, content] = contentOf(args[0]);
    this.bufferedAmount += size;
    if (this.readyState !== OPEN) return;
    const send = async (): Promise<void> => {
      await this.connection?.send(await content);
      this.bufferedAmount -= size;
    };
    // A failure shows in the reading.
    this.sent = this.sent.then(send).catch(ignoreError);
  }

  close(code?: number, reason?: string): void {
    const [number, words] = [Math.round(Number(code)), reason === undefined ? "" : idl.scalarTextOf(reason)];
    if (code !== undefined && number !== NORMAL_CLOSURE && !(number >= 3000 && number <= 4999))
      throw new DOMException("The code must be 1000, or from 3000 to 4999.", "InvalidAccessError");
    if (encodeUtf8(words).length > MAX_REASON_BYTES) throw new DOMException("The reason is too long.", "SyntaxError");
    if (this.readyState >= CLOSING) return;
    this.readyState = CLOSING;
    const { connection } = this;
    if (connection) void this.sent.then(() => connection.close(number || (words ? NORMAL_CLOSURE : NO_STATUS), words));
    else this.canceller.abort();
  }

  private async run(opening: Promise<WebSocketConnection>): Promise<void> {
    try {
      const connection = await opening;
      if (this.readyState === CONNECTING) {
        [this.connection, this.protocol, this.readyState] = [connection, connection.protocol ?? "", OPEN];
        this.dispatchEvent(new Event("open"));
      }
      for (let message; (message = await connection.receive()) !== null;) this.deliver(message);
    } catch (error) {
      this.readyState = CLOSED;
      this.dispatchEvent(Object.assign(new Event("error"), { error, message: messageOf(error) }));
    }
    this.readyState = CLOSED;
    const closure = this.connection?.closure;
    this.dispatchEvent(new CloseEvent("close", { code: ABNORMAL_CLOSURE, ...closure, wasClean: !!closure }));
  }

  private deliver(message: string | Uint8Array): void {
    if (this.readyState !== OPEN) return;
    const { Blob: OwnBlob = Blob } = globalThis as unknown as { Blob?: typeof Blob };
    const isBlob = this.binaryType !== "arraybuffer";
    const data = typeof message === "string" ? message : isBlob ? new OwnBlob([message]) : message.buffer;
    this.dispatchEvent(new MessageEvent("message", { data, origin: this.url.split("/", 3).join("/") }));
  }
}

/** A `WebSocket` over Lichen's TLS. Without options it has the device's stores, revocation, proxy and certificate. */
export function createWebSocketClass(
  platform: Platform,
  options: Omit<WebSocketClientOptions, "protocols" | "signal"> = {},
): WebSocketClass {
  checkOptions("createWebSocketClass", options);
  const tls: WebSocketClientOptions["tls"] = {
    credentials: async ({ issuers }) => (issuers.length > 0 ? credentialsFromStore(platform, { issuers }) : []),
    ...options.tls,
  };
  const open: Open = (url, own) =>
    connectWebSocket(platform, url, { proxy: proxyFromEnvironment(platform), ...options, tls, ...own });
  return class WebSocket extends WebSocketBase {
    constructor(...args: [url: unknown, protocols?: unknown]) {
      idl.requireArguments(args, 1);
      super(open, ...args);
    }
  } as unknown as WebSocketClass;
}

export const webSocketGlobals = (platform: Platform): { WebSocket: WebSocketClass } => ({
  WebSocket: createWebSocketClass(platform),
});
