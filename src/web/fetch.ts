// The Fetch Standard, §5.6, over Lichen's HTTP client, whose rules for redirects hold.
import { encodeBase64 } from "../base/base64.ts";
import { LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { collect } from "../base/streams.ts";
import { digest, sha256, sha384, sha512 } from "../crypto/hashes/hashes.ts";
import type { Platform } from "../hal/platform.ts";
import type { HttpClient, HttpResponse } from "../http/client.ts";
import { createHttpsClient, type HttpsClientOptions, type HttpsTlsOptions } from "../https/client.ts";
import { proxyFromEnvironment } from "../net/proxy-choice.ts";
import { Alarm } from "../net/timers.ts";
import { parseUrl } from "../net/url.ts";
import { checkClientOptions, MISPLACED_BESIDE_TLS } from "../tls/option-checks.ts";
import { createMemorySessionStore } from "../tls/session-stores.ts";
import { credentialsFromStore } from "../x509/store/credentials.ts";
import { fieldsOf, headersOf } from "./headers.ts";
import { BODILESS_STATUSES, REDIRECT_STATUSES, Request, Response, sealed } from "./messages.ts";
import { streamOf } from "./streams.ts";

export interface FetchOptions extends HttpsClientOptions {
  /** How long nothing may move. The default is 30 s. */
  readonly timeoutMs?: number;
}

/** The type that the program's own declarations give `fetch`: Node's, or the DOM's. */
export type Fetch = typeof globalThis extends { fetch: infer Declared } ? Declared : unknown;

/** A kept connection keeps the program running, so it is kept only for a request that follows soon. */
const KEEP_MS = 250;
/** A body up to this size frees its connection even if nobody reads it. */
const READ_AHEAD_BYTES = 65_536;
const MAX_REDIRECTS = 20;

/** Lends each request a client of its own, so that one which is never read to its end holds no other open. */
function createLender(platform: Platform, options: HttpsClientOptions): (request: Request) => [HttpClient, () => void] {
  const { tls = {}, proxy = proxyFromEnvironment(platform), maxRedirects = MAX_REDIRECTS } = options;
  const sessions = createMemorySessionStore({ maxSessions: 16 });
  const idle = new Set<{ readonly key: string; readonly client: HttpClient; readonly alarm: Alarm }>();

  /** As `lichen fetch` does: the store answers only the URL's own host, and only if that names its issuers. */
  const tlsFor = (host: string, ownHost: string): HttpsTlsOptions => ({
    sessions,
    credentials: async ({ issuers }) =>
      host === ownHost && issuers.length > 0 ? credentialsFromStore(platform, { issuers }) : [],
    ...(typeof tls === "function" ? tls(host) : tls),
  });

  return ({ url, redirect }) => {
    const { origin, host } = parseUrl(url);
    const key = `${origin} ${redirect}`;
    const loan = [...idle].find((other) => other.key === key) ?? {
      key,
      alarm: new Alarm(platform.clock),
      client: createHttpsClient(platform, {
        ...options,
        proxy,
        tls: (other) => tlsFor(other, host),
        maxRedirects: redirect === "follow" ? maxRedirects : 0,
      }),
    };
    idle.delete(loan);
    loan.alarm.clear();
    let isBack = false;
    const giveBack = (): void => {
      if (isBack) return;
      isBack = true;
      idle.add(loan);
      loan.alarm.set(KEEP_MS, () => void (idle.delete(loan), loan.client.close()));
    };
    return [loan.client, giveBack];
  };
}

/** Subresource Integrity §3.3, but that metadata with no known hash fails. Nothing is given out before the check. */
async function checked(platform: Platform, body: AsyncIterable<Uint8Array>, metadata: string): Promise<Uint8Array> {
  const claims = metadata.split(/\s+/).map((claim) => claim.replace(/=*(\?.*)?$/, ""));
  const hash = [sha512, sha384, sha256].find(({ name }) => claims.some((claim) => claim.startsWith(`${name}-`)));
  const bytes = await collect(body, platform.memoryBytes ?? Infinity, "The response");
  const actual = hash && `${hash.name}-${encodeBase64(digest(platform, hash, bytes)).replace(/=+$/, "")}`;
  if (actual && claims.includes(actual)) return bytes;
  throw new LichenError("integrity-failed", "The response does not have the hash that the request names.");
}

/** The messages are Node's, by which packages know a failure of the network. */
function failureOf({ signal }: Request, message: "fetch failed" | "terminated", cause: unknown): unknown {
  return signal.aborted ? signal.reason : Object.assign(new TypeError(message), { cause });
}

/** A `fetch` over Lichen's TLS. Without options it has the device's stores, revocation, proxy and certificate. */
export function createFetch(platform: Platform, { timeoutMs, ...options }: FetchOptions = {}): Fetch {
  refuseStrayOptions("createFetch", options, { takes: "tls proxy", misplaced: MISPLACED_BESIDE_TLS });
  if (typeof options.tls === "object") checkClientOptions("tls", options.tls);
  const lend = createLender(platform, options);

  async function responseOf(request: Request, answer: HttpResponse, release: () => Promise<void>): Promise<Response> {
    const { status, reason: statusText, url } = answer;
    if (request.redirect === "error" && REDIRECT_STATUSES.includes(status))
      throw new LichenError("unsupported", "The server redirects, which the request forbids.");
    async function* chunks(): AsyncGenerator<Uint8Array, void> {
      try {
        yield* answer.body;
      } catch (cause) {
        throw failureOf(request, "terminated", cause);
      } finally {
        await release();
      }
    }
    const whole = request.integrity ? await checked(platform, answer.body, request.integrity) : undefined;
    const isBodiless = request.method === "HEAD" || BODILESS_STATUSES.includes(status);
    if (whole || isBodiless) await release();
    const body = isBodiless ? null : (whole ?? streamOf(chunks(), { aheadBytes: READ_AHEAD_BYTES, onCancel: release }));
    const facts = { status, statusText, url, type: "basic", redirected: url !== parseUrl(request.url).href } as const;
    return sealed(new Response(body, { headers: headersOf(answer.headers) }), facts);
  }

  async function send(request: Request): Promise<Response> {
    const { url, method, signal } = request;
    const [client, giveBack] = lend(request);
    let answer: HttpResponse | undefined;
    const release = async (): Promise<void> => {
      await answer?.close();
      giveBack();
    };
    try {
      const headers = { accept: "*/*", ...fieldsOf(request.headers) };
      const body = request.takeContent();
      answer = await client.request(url, { method, headers, body, signal, timeoutMs });
      return await responseOf(request, answer, release);
    } catch (error) {
      await release();
      throw error;
    }
  }

  const fetch = async (...args: ConstructorParameters<typeof Request>): Promise<Response> => {
    const request = new Request(...args);
    return send(request).catch((cause: unknown) => {
      throw failureOf(request, "fetch failed", cause);
    });
  };
  return fetch as unknown as Fetch;
}

export const fetchGlobals = (platform: Platform): { fetch: Fetch } => ({ fetch: createFetch(platform) });
