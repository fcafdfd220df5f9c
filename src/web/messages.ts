// The Fetch Standard, §5.4 and §5.5. There is no origin, so what concerns CORS, cookies and caches is only kept.
import type { CancelSignal } from "../base/cancel.ts";
import { quote } from "../base/text.ts";
import { AbortSignal } from "./abort.ts";
import { Blob } from "./blob.ts";
import { Body, type BodyInit } from "./body.ts";
import { type HeadersInit, TOKEN } from "./headers.ts";
import { byteTextOf, dictionaryOf, fixFields, hideFields, SHOWN_AS, tagOf, textOf } from "./idl.ts";
import { URL } from "./url.ts";

/** The values of each, with the default first. */
const CHOICES = {
  cache: ["default", "no-store", "reload", "no-cache", "force-cache", "only-if-cached"],
  credentials: ["same-origin", "omit", "include"],
  mode: ["cors", "no-cors", "same-origin"],
  redirect: ["follow", "error", "manual"],
} as const;

export interface RequestInit {
  readonly method?: string;
  readonly headers?: HeadersInit;
  readonly body?: BodyInit | null;
  readonly signal?: CancelSignal | null;
  readonly redirect?: "follow" | "error" | "manual";
  /** Hashes that the body of the response must have, as in Subresource Integrity. */
  readonly integrity?: string;
  /** Required with a body that is a stream. */
  readonly duplex?: "half";
  readonly cache?: string;
  readonly credentials?: string;
  readonly mode?: string;
  readonly keepalive?: boolean;
  readonly referrer?: string;
  readonly referrerPolicy?: string;
}

function choose<Name extends keyof typeof CHOICES>(name: Name, given: unknown): (typeof CHOICES)[Name][number] {
  const chosen = CHOICES[name].find((choice) => given === undefined || choice === textOf(given));
  if (chosen === undefined) throw new TypeError(`${name} must be one of ${CHOICES[name].join(", ")}.`);
  return chosen;
}

function methodOf(given: unknown = "GET"): string {
  const method = byteTextOf(given);
  if (!TOKEN.test(method) || /^(CONNECT|TRACE|TRACK)$/i.test(method))
    throw new TypeError(`${quote(method)} cannot be the method of a request.`);
  return /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i.test(method) ? method.toUpperCase() : method;
}

/** A device has no page. A program that wants relative URLs sets `globalThis.location`. */
const parse = (url: unknown): URL => new URL(textOf(url), (globalThis as { location?: URL }).location?.href);

function addressOf(given: unknown): string {
  const { href, username, password } = parse(given);
  if (username || password) throw new TypeError("A request's URL cannot hold credentials. Use a header.");
  return href;
}

export class Request extends Body {
  declare readonly url: string;
  declare readonly method: string;
  declare readonly signal: AbortSignal;
  declare readonly redirect: "follow" | "error" | "manual";
  declare readonly integrity: string;
  declare readonly cache: string;
  declare readonly credentials: string;
  declare readonly mode: string;
  declare readonly keepalive: boolean;
  declare readonly referrer: string;
  declare readonly referrerPolicy: string;
  declare readonly destination: string;
  declare readonly duplex: "half";

  constructor(input: string | { readonly href: string } | { readonly url: string }, options?: RequestInit) {
    const init = dictionaryOf(options);
    const base = tagOf(input) === "Request" ? (input as Request) : undefined;
    // Any other is Node's.
    const own = input instanceof Request ? input : undefined;
    const setting = <Name extends keyof RequestInit & keyof Request>(name: Name): RequestInit[Name] | Request[Name] =>
      init[name] === undefined ? base?.[name] : init[name];
    const [url, method] = [addressOf(base?.url ?? input), methodOf(setting("method"))];
    const inherits = (init.body ?? null) === null && (own ? own.hasBody : !!base?.body);
    if (/^(GET|HEAD)$/.test(method) && (inherits || (init.body ?? null) !== null))
      throw new TypeError(`A ${method} request cannot have a body.`);
    const { duplex } = init;
    if (duplex === undefined ? tagOf(init.body) === "ReadableStream" : duplex !== "half")
      throw new TypeError('A body that is a stream needs duplex: "half".');

    super(inherits ? (own ? own.takeContent() : base?.body) : init.body, setting("headers"));
    const signal = setting("signal");
    fixFields<Request>(this, {
      ...{ url, method, destination: "", duplex: "half" },
      signal: AbortSignal.any(signal ? [signal] : []),
      redirect: choose("redirect", setting("redirect")),
      cache: choose("cache", setting("cache")),
      credentials: choose("credentials", setting("credentials")),
      mode: choose("mode", setting("mode")),
      integrity: textOf(setting("integrity") ?? ""),
      keepalive: !!setting("keepalive"),
      referrer: textOf(setting("referrer") ?? "about:client"),
      referrerPolicy: textOf(setting("referrerPolicy") ?? ""),
    });
    hideFields(this);
  }

  clone(): Request {
    const copy = new Request(this.url, Object.create(this, { body: { value: null } }) as RequestInit);
    this.shareWith(copy);
    return copy;
  }

  [SHOWN_AS](): unknown {
    return { method: this.method, url: this.url, headers: this.headers };
  }

  get [Symbol.toStringTag](): string {
    return "Request";
  }
}

export interface ResponseInit {
  readonly status?: number;
  readonly statusText?: string;
  readonly headers?: HeadersInit;
}

export const BODILESS_STATUSES = [204, 205, 304];
export const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

export class Response extends Body {
  readonly status: number;
  readonly statusText: string;
  readonly type: "default" | "basic" | "error" = "default";
  readonly url: string = "";
  readonly redirected: boolean = false;

  constructor(body: BodyInit | null = null, options?: ResponseInit) {
    const { status: given = 200, statusText = "", headers } = dictionaryOf(options);
    const status = given & 0xffff;
    if (status < 200 || status > 599) throw new RangeError("The status must be from 200 to 599.");
    if (/[^\t -~\x80-\xff]/.test(textOf(statusText))) throw new TypeError("The status text is not valid.");
    if (body !== null && BODILESS_STATUSES.includes(status)) throw new TypeError(`A ${status} cannot have a body.`);
    super(body, headers);
    [this.status, this.statusText] = [status, textOf(statusText)];
    hideFields(this);
  }

  static json(data: unknown, options?: ResponseInit): Response {
    const text = JSON.stringify(data) as string | undefined;
    if (text === undefined) throw new TypeError("The value cannot be written as JSON.");
    return new Response(new Blob([text], { type: "application/json" }), options);
  }

  static redirect(url: string | { readonly href: string }, status = 302): Response {
    const location = parse(url).href;
    if (!REDIRECT_STATUSES.includes(status)) throw new RangeError(`${status} is not the status of a redirect.`);
    return sealed(new Response(null, { status, headers: { location } }), {});
  }

  static error(): Response {
    return sealed(new Response(), { type: "error", status: 0 });
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  clone(): Response {
    const { headers, status, statusText, type, url, redirected } = this;
    const copy = Object.assign(new Response(null, { headers }), { status, statusText, type, url, redirected });
    copy.headers.isImmutable = headers.isImmutable;
    this.shareWith(copy);
    return copy;
  }

  [SHOWN_AS](): unknown {
    return { status: this.status, url: this.url, headers: this.headers };
  }

  get [Symbol.toStringTag](): string {
    return "Response";
  }
}

/** Gives a response what its constructor cannot, and closes its headers to change. */
export function sealed(response: Response, facts: Partial<Response>): Response {
  response.headers.isImmutable = true;
  return Object.assign(response, facts);
}
