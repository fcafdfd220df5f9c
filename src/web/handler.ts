// Lets `serveHttp` run a handler that was written for the web: Hono's, say.
import { type CancelSignal, onCancel } from "../base/cancel.ts";
import type { Duplex } from "../base/streams.ts";
import type { HttpHandler, ServerRequest } from "../http/exchange.ts";
import { AbortController } from "./abort.ts";
import { fieldsOf, headersOf } from "./headers.ts";
import { Request, Response } from "./messages.ts";
import { chunksFrom, streamOf } from "./streams.ts";

/** The types that the program's own declarations give them: Node's, or the DOM's. */
export type WebRequest = typeof globalThis extends { Request: { prototype: infer Declared } } ? Declared : unknown;
export type WebResponse = typeof globalThis extends { Response: { prototype: infer Declared } } ? Declared : unknown;

/** `served` has what a `Request` cannot: the client's address, and under TLS its certificate. */
export type WebHandler<Stream extends Duplex = Duplex> = (
  request: WebRequest,
  served: ServerRequest<Stream>,
) => WebResponse | Promise<WebResponse>;

/** A handler may pass its request on to the global `fetch` or `Request`, which on Node know only their own. */
const globalOr = <T>(name: string, own: T): T => (Reflect.get(globalThis, name) as T | undefined) ?? own;

/** Undefined for what a `Request` cannot hold, such as TRACE, or a host that is no host. */
function requestOf(
  { method, target, headers, body, connection }: ServerRequest,
  signal: CancelSignal,
): Request | undefined {
  const origin = `${"info" in connection ? "https" : "http"}://${headers.get("host") || "localhost"}`;
  const hasBody = !/^(GET|HEAD)$/.test(method) && (headers.has("content-length") || headers.has("transfer-encoding"));
  if (!target.startsWith("/")) return undefined;
  try {
    const init = { method, headers: headersOf(headers), signal, duplex: "half" } as const;
    return new (globalOr("Request", Request))(origin + target, { ...init, body: hasBody ? streamOf(body) : null });
  } catch {
    return undefined;
  }
}

/** Turns a function from `Request` to `Response` into a handler for `serveHttp` or `serveHttps`. */
export function webHandler<Stream extends Duplex = Duplex>(handle: WebHandler<Stream>): HttpHandler<Stream> {
  return async (served) => {
    const controller = new (globalOr("AbortController", AbortController))();
    const request = requestOf(served, controller.signal);
    if (!request) return { status: 400 };
    // The server's signal lasts as long as the connection, which may carry any number of requests.
    const stopListening = onCancel(served.signal, () => controller.abort());
    const respond = async (): Promise<unknown> => handle(request as unknown as WebRequest, served);
    const response = (await respond().finally(stopListening)) as Response;
    const { status, headers } = response;
    return {
      status,
      headers: fieldsOf(headers),
      cookies: [...headers].flatMap(([name, value]) => (name === "set-cookie" ? value : [])),
      body: response instanceof Response ? response.takeContent() : foreignBody(response),
    };
  };
}

const foreignBody = ({ body }: Response): AsyncIterable<Uint8Array> | undefined =>
  body ? chunksFrom(body) : undefined;
