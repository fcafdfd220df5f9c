// The opening handshake, as a server answers it (RFC 6455 §4.2).

import { refuseStrayOptions } from "../base/options.ts";
import type { Duplex } from "../base/streams.ts";
import type { Platform } from "../hal/platform.ts";
import type { ServerRequest, ServerResponse } from "../http/exchange.ts";
import { itemsOf } from "../http/head.ts";
import { Progress } from "../net/progress.ts";
import { Channel } from "./channel.ts";
import { answerTo, VERSION } from "./handshake.ts";
import { DEFAULT_TIMEOUT_MS, Socket, type WebSocketConnection, type WebSocketOptions } from "./socket.ts";

export interface WebSocketServerOptions extends WebSocketOptions {
  /** The subprotocols that the server speaks, best first. A client that offers none of them gets none. */
  readonly protocols?: readonly string[];
  /** The sites whose pages may connect, such as "https://shop.example.org". The default is the server's own host. */
  readonly origins?: readonly string[];
}

const INTERNAL_ERROR = 1011;

/** §10.2: a browser lets any page connect, with the user's cookies and certificate, and only says which page it is. */
function isWelcome({ headers }: ServerRequest, origins: readonly string[] | undefined): boolean {
  const origin = headers.get("origin")?.toLowerCase();
  if (origin === undefined) return true;
  const host = headers.get("host")?.toLowerCase();
  return (origins ?? [`http://${host}`, `https://${host}`]).some((welcome) => welcome.toLowerCase() === origin);
}

function refusalOf(request: ServerRequest, origins: readonly string[] | undefined): ServerResponse | undefined {
  const { method, headers } = request;
  const has = (name: string, item: string): boolean => itemsOf([...headers], name).includes(item);
  if (method !== "GET") return { status: 405, headers: { Allow: "GET" } };
  if (!has("upgrade", "websocket") || !has("connection", "upgrade") || headers.get("sec-websocket-version") !== VERSION)
    return { status: 426, headers: { Upgrade: "websocket", "Sec-WebSocket-Version": VERSION } };
  if (!/^[a-z\d+/]{22}==$/i.test(headers.get("sec-websocket-key") ?? "")) return { status: 400 };
  return isWelcome(request, origins) ? undefined : { status: 403 };
}

/**
 * The response that an HTTP handler gives to open a WebSocket, or to refuse a request that is not fit for one. The
 * WebSocket is closed when `handle` settles.
 */
export function acceptWebSocket(
  platform: Pick<Platform, "clock" | "memoryBytes" | "nativeCrypto">,
  request: ServerRequest,
  handle: (socket: WebSocketConnection) => Promise<void>,
  options: WebSocketServerOptions = {},
): ServerResponse {
  refuseStrayOptions("acceptWebSocket", options, { takes: "origins maxMessageBytes" });
  const refusal = refusalOf(request, options.origins);
  if (refusal) return refusal;
  const offered = (request.headers.get("sec-websocket-protocol") ?? "").split(",").map((name) => name.trim());
  const protocol = options.protocols?.find((name) => offered.includes(name));
  async function run(connection: Duplex): Promise<void> {
    const progress = new Progress(platform.clock, options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    const socket = new Socket(
      platform,
      { channel: new Channel(progress.watch(connection)), protocol },
      progress,
      options,
    );
    try {
      await handle(socket);
    } catch (error) {
      await socket.close(INTERNAL_ERROR);
      throw error;
    }
    await socket.close();
  }
  const headers = {
    "Sec-WebSocket-Accept": answerTo(platform, request.headers.get("sec-websocket-key") ?? ""),
    "Sec-WebSocket-Protocol": protocol,
  };
  return { headers, upgrade: { protocol: "websocket", run } };
}
