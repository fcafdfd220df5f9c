// Downloads from addresses that certificates name. Those are unverified input, so each is bounded.
import { throwIfCancelled } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { collect, limitSize } from "../base/streams.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { Network } from "../hal/network.ts";
import { createHttpClient, type HttpRequestOptions } from "../http/client.ts";
import { Alarm, withDeadline } from "../net/timers.ts";
import { type Cache, openCache } from "./cache/cache.ts";
import type { DownloadTls } from "./options.ts";
import type { Run } from "./run.ts";

const MAX_DOWNLOADS = 24;
const MAX_REDIRECTS = 4;
const MAX_SMALL_BYTES = 128 * 1024;
const STALL_MS = 10 * SECOND;
/** Enough for 800 KB over a line of 9600 baud. */
const LARGE_DOWNLOAD_MS = 15 * MINUTE;

export type RequestHeaders = Readonly<Record<string, string>>;

/** RFC 5019 §6.2: only after an expired answer, which a cache on the way may have kept too long. */
export const PAST_HTTP_CACHES: RequestHeaders = { "Cache-Control": "no-cache", Pragma: "no-cache" };

export interface Downloaded {
  readonly bytes: Uint8Array;
  readonly headers: ReadonlyMap<string, string>;
}

type Request = Pick<HttpRequestOptions, "method" | "headers" | "body">;

interface Bounds {
  readonly maxBytes: number;
  readonly timeoutMs?: number;
}

/** The message of an error that only rules out one source. Any other error ends the validation. */
export function reasonOf(run: Run, error: unknown): string {
  throwIfCancelled(run.options.signal);
  if (!isLichenError(error) || error.code === "power-cut" || error.code === "out-of-memory") throw error;
  return error.message;
}

export function cacheOf({ platform, options: { maxCacheBytes } }: Run, kind: "crl" | "ocsp" | "issuer"): Cache {
  return openCache(platform, kind, { maxBytes: kind === "crl" || maxCacheBytes === 0 ? maxCacheBytes : undefined });
}

const refuseHttps: DownloadTls = async (_, transport) => {
  await transport.close();
  throw new LichenError("unsupported", "An https address needs the option https: httpsDownloads, from lichen/tls.");
};

/** Hands the body to `consume`, and closes the connection afterwards. */
export async function download<T>(
  run: Run,
  url: string,
  { maxBytes, timeoutMs = LARGE_DOWNLOAD_MS, ...request }: Request & Bounds,
  consume: (body: AsyncIterable<Uint8Array>, headers: Downloaded["headers"]) => Promise<T>,
): Promise<T> {
  const { offline, proxy, https, signal, onDownload, fetchTimeoutMs = STALL_MS } = run.options;
  if (offline) throw new LichenError("unavailable", "Nothing current is cached, and this check is offline.");
  if (++run.downloads > MAX_DOWNLOADS) {
    throw new LichenError("limit-exceeded", `A validation makes at most ${MAX_DOWNLOADS} downloads.`);
  }
  const client = createHttpClient(run.platform, {
    proxy,
    maxRedirects: MAX_REDIRECTS,
    secure: (transport, host, wait) => (https ?? refuseHttps)(run.platform, transport, { ...wait, host }),
  });
  // Closing the client at the deadline fails the read, so `consume` is never left running.
  let isLate = false;
  const deadline = new Alarm(run.platform.clock).set(timeoutMs, () => {
    isLate = true;
    void client.close();
  });
  try {
    const { status, headers, body } = await client.request(url, { ...request, signal, timeoutMs: fetchTimeoutMs });
    if (status !== 200) throw new LichenError("refused-by-peer", `The server answered with HTTP status ${status}.`);
    async function* noted(): AsyncGenerator<Uint8Array, void> {
      for await (const chunk of limitSize(body, maxBytes, "The download")) yield (onDownload?.(), chunk);
    }
    return await consume(noted(), headers);
  } catch (error) {
    throw isLate ? new LichenError("timeout", `The download took more than ${timeoutMs / SECOND} s.`) : error;
  } finally {
    deadline.clear();
    await client.close();
  }
}

export function downloadSmall(run: Run, url: string, request: Request = {}): Promise<Downloaded> {
  const bounds = { maxBytes: MAX_SMALL_BYTES, timeoutMs: 2 * (run.options.fetchTimeoutMs ?? STALL_MS) };
  return download(run, url, { ...request, ...bounds }, async (body, headers) => ({
    bytes: await collect(body, Infinity),
    headers,
  }));
}

/** The downloads under way on each network. An entry lives only as long as its download. */
const underWay = /* @__PURE__ */ new WeakMap<Network, Map<string, Promise<unknown>>>();

/**
 * Runs `work`, unless a validation on the same network is already running the work with this key: then its outcome is
 * shared. That validation may trust other roots, so the caller must still judge the value itself.
 */
export async function shareDownload<T>(run: Run, key: string, work: () => Promise<T>): Promise<T> {
  const { network, clock } = run.platform;
  if (run.options.offline) return work();
  const jobs = underWay.get(network) ?? new Map<string, Promise<unknown>>();
  underWay.set(network, jobs);
  for (let job = jobs.get(key); job; job = jobs.get(key)) {
    try {
      return await withDeadline(clock, { signal: run.options.signal }, key, () => job as Promise<T>);
    } catch (error) {
      throwIfCancelled(run.options.signal);
      // A dead server is dead for everyone. Other failures may be the owner's own: its signal, roots or limits.
      if (isLichenError(error, "timeout", "connection-refused", "unreachable", "host-not-found")) throw error;
    }
  }
  const job = work().finally(() => jobs.delete(key));
  jobs.set(key, job);
  return job;
}
