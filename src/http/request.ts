// What the client sends for a request, and how a redirect changes it.
import { LichenError } from "../base/errors.ts";
import type { Content } from "../base/streams.ts";
import { parseUrl, percentEncode, type Url } from "../net/url.ts";
import { declaredFraming, type Framing } from "./body.ts";
import type { Route } from "./connections.ts";
import { type Field, type ResponseHead, valuesOf, writeRequestHead } from "./head.ts";

export interface Request {
  readonly url: Url;
  readonly method: string;
  readonly fields: readonly Field[];
  readonly body: Content | undefined;
  /** The protocol that it asks to switch to. */
  readonly upgrade?: string;
}

/** Any header can hold a credential, so only those known not to follow a redirect to another origin. */
const HARMLESS = /^(?:accept(?:-\w+)?|cache-control|content-\w+|if-[\w-]+|range|user-agent)$/i;

/** What goes when the body does (RFC 9110 §15.4). */
const ABOUT_CONTENT = /^(?:content-.*|(?:repr-)?digest|last-modified|expect)$/i;

/** A stream can be read only once. */
export function canResend({ body }: Request): boolean {
  return !body || body instanceof Uint8Array;
}

export function encodeRequest(
  { url, method, fields: given, body, upgrade }: Request,
  { proxy, needsTunnel }: Route,
  encodings: string,
): { head: Uint8Array; framing: Framing } {
  const fields = [...given];
  const has = (name: string): boolean => valuesOf(fields, name.toLowerCase()).length > 0;
  const supply = (name: string, value: string | undefined): unknown =>
    value && !has(name) && fields.push([name, value]);

  if (has("Transfer-Encoding")) throw new LichenError("invalid-argument", "Transfer-Encoding is set by the client.");
  // RFC 9110 §9.3.6, §9.3.8: one turns the connection into a tunnel, and the other echoes credentials.
  if (/^(?:CONNECT|TRACE)$/.test(method)) throw new LichenError("invalid-argument", `The client sends no ${method}.`);
  // In a tunnel it would reach the server.
  if (proxy && has("Proxy-Authorization")) {
    throw new LichenError("invalid-argument", "Put the proxy's credentials in its URL, not in a header.");
  }
  if (!has("Host")) fields.unshift(["Host", url.authority]);
  supply("Upgrade", upgrade);
  supply("Connection", upgrade && "Upgrade");
  supply("User-Agent", "Lichen");
  // §14.1.2: a range counts the bytes of the coded content.
  supply("Accept-Encoding", (!has("Range") && encodings) || "identity");
  supply("Authorization", url.authorization);
  if (body instanceof Uint8Array) supply("Content-Length", `${body.length}`);
  else if (!body && /^(?:POST|PUT|PATCH)$/.test(method)) supply("Content-Length", "0");
  else if (body && !has("Content-Length")) supply("Transfer-Encoding", "chunked");

  // Inside a tunnel the request goes to the server itself, which must not see the proxy's credentials.
  const toProxy = proxy && !needsTunnel;
  if (toProxy) supply("Proxy-Authorization", proxy.authorization);
  const head = { method, target: toProxy ? url.href : url.target, version: "1.1", fields } as const;
  return { head: writeRequestHead(head), framing: declaredFraming(head) ?? 0 };
}

/** The request that `response` asks for instead, if it is a redirect (RFC 9110 §15.4). */
export function redirectOf(request: Request, { status, fields }: ResponseHead): Request | undefined {
  const [location] = valuesOf(fields, "location");
  if (![301, 302, 303, 307, 308].includes(status) || location === undefined) return undefined;
  const refuse = (code: "protocol-violation" | "unsupported", reason: string): LichenError =>
    new LichenError(code, `Cannot follow the redirect from ${request.url.origin}. ${reason}`);

  let url: Url;
  try {
    url = parseUrl(percentEncode(location), request.url);
  } catch (error) {
    throw refuse("protocol-violation", (error as Error).message);
  }
  if (request.url.scheme === "https" && url.scheme === "http") throw refuse("unsupported", "It leads to plain HTTP.");

  const isSameOrigin = url.origin === request.url.origin;
  // §4.2.4: credentials come from the caller's URL alone, and hold for its whole origin (§11.5).
  url = { ...url, authorization: isSameOrigin ? request.url.authorization : undefined };
  const kept = request.fields.filter(([name]) => isSameOrigin || HARMLESS.test(name));
  if (status === 303 ? request.method !== "HEAD" : status < 303 && request.method === "POST") {
    return { url, method: "GET", fields: kept.filter(([name]) => !ABOUT_CONTENT.test(name)), body: undefined };
  }
  if (!canResend(request)) throw refuse("unsupported", "A streamed body cannot be sent twice.");
  return { ...request, url, fields: kept };
}
