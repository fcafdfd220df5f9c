// A streaming HTTP/1.1 client. TLS and compression are passed in, so that a bundle without them stays small.
import { type Canceller, createCanceller, onCancel, throwIfCancelled } from "../base/cancel.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import { closedError, type Content } from "../base/streams.ts";
import { type Timers, type WaitOptions, withDeadline } from "../base/wait.ts";
import type { Platform } from "../hal/platform.ts";
import { type Framing, readBody, responseFraming, writeBody } from "./body.ts";
import { createConnections, type Link, readFinalHead, type Secure } from "./connections.ts";
import { type Field, itemsOf, keepsAlive, type ResponseHead } from "./head.ts";
import { canResend, encodeRequest, redirectOf, type Request } from "./request.ts";
import { parseUrl } from "./url.ts";

export type Decoder = (encoded: AsyncIterable<Uint8Array>) => AsyncIterable<Uint8Array>;

export interface HttpClientOptions {
  /** An HTTP proxy: `http://user:password@host:port`, or just `host:port`. */
  readonly proxy?: string;
  /** Without it, https URLs are `unsupported`. */
  readonly secure?: Secure;
  /** By content coding, in lower case: `{ gzip }`. */
  readonly decoders?: Readonly<Record<string, Decoder>>;
  /** 5 by default. With 0, a redirect is returned like any other response. */
  readonly maxRedirects?: number;
}

/**
 * `timeoutMs`, 30 s by default, bounds the wait for the response, redirects included, and then each wait for more of
 * its body. Progress in sending starts it anew. `signal` ends the request at any point, even while the body is read.
 */
export interface HttpRequestOptions extends WaitOptions {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** A stream is sent in chunks, unless `headers` has a Content-Length. */
  readonly body?: Content;
}

export interface HttpResponse {
  readonly status: number;
  readonly reason: string;
  /** Where the response came from, after redirects. */
  readonly url: string;
  /** By name in lower case. Repeats are joined with ", ", but those of Set-Cookie with a line feed. */
  readonly headers: ReadonlyMap<string, string>;
  /** Can be read once. Leaving the loop, for any reason, releases the connection. */
  readonly body: AsyncIterable<Uint8Array>;
  /** Needed only if the body is not read. */
  close(): Promise<void>;
}

export interface HttpClient {
  /** Any status resolves. */
  request(url: string, options?: HttpRequestOptions): Promise<HttpResponse>;
  /** Ends the kept connections and the requests under way. */
  close(): Promise<void>;
}

/** The deadline of one request and its redirects. Aborting it closes the connection in use. */
interface Watchdog extends Canceller {
  wait<T>(work: () => Promise<T>): Promise<T>;
  /** Gives the current wait its full time again. */
  extend(): void;
}

interface Exchange {
  readonly head: ResponseHead;
  readonly framing: Framing;
  readonly chunks: AsyncIterator<Uint8Array>;
  /** Keeps the connection if the body is `complete` and both sides allow it, and otherwise closes it. */
  release(complete: boolean): void;
}

const IDEMPOTENT = /^(?:GET|HEAD|PUT|DELETE|OPTIONS)$/;

function createWatchdog(timers: Timers, timeoutMs: number, host: string): Watchdog {
  const { signal, abort } = createCanceller();
  const expire = (): void =>
    abort(new LichenError("timeout", `Timed out after ${timeoutMs / 1000} s waiting for ${host}.`));
  let stopTimer: (() => void) | undefined;
  const restart = (): void => {
    stopTimer?.();
    if (timeoutMs !== Infinity) stopTimer = timers.setTimer(timeoutMs, expire);
  };
  return {
    signal,
    abort,
    extend: () => stopTimer && restart(),
    wait(work) {
      restart();
      return withDeadline(timers, { signal }, host, work).finally(() => {
        stopTimer?.();
        stopTimer = undefined;
      });
    },
  };
}

function mapOf(fields: readonly Field[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (const [given, value] of fields) {
    const name = given.toLowerCase();
    headers.set(name, headers.has(name) ? headers.get(name) + (name === "set-cookie" ? "\n" : ", ") + value : value);
  }
  return headers;
}

/** Empty items do not count (RFC 9110 §5.6.1.2), nor does "identity", and "x-gzip" is gzip (§8.4.1.3). */
function codingOf(fields: readonly Field[]): string {
  const codings = itemsOf(fields, "content-encoding").filter((coding) => coding && coding !== "identity");
  return codings.join().replace(/^x-gzip$/, "gzip");
}

/** A coding that was not asked for belongs to the stored file, as with a .tar.gz. */
function asksFor({ fields }: Request, coding: string): boolean {
  const own = itemsOf(fields, "accept-encoding");
  return own.length === 0 || own.some((item) => item.startsWith(coding));
}

export function createHttpClient(
  platform: Pick<Platform, "network" | "clock">,
  { proxy: proxyText, secure, decoders = {}, maxRedirects = 5 }: HttpClientOptions = {},
): HttpClient {
  const proxy = proxyText ? parseUrl(proxyText.includes("://") ? proxyText : `http://${proxyText}`) : undefined;
  if (proxy?.scheme === "https") throw new LichenError("unsupported", "The proxy must have an http URL.");
  const connections = createConnections(platform, proxy, secure);
  const decodersByName = new Map(Object.entries(decoders));
  const lifetime = createCanceller();

  async function exchange(request: Request, watchdog: Watchdog, mayReuse = true): Promise<Exchange> {
    const { signal } = watchdog;
    throwIfCancelled(signal);
    const sending = encodeRequest(request, proxy, Object.keys(decoders).join(", "));
    const kept = mayReuse ? connections.reuse(request.url) : undefined;
    const link: Link = kept ?? (await connections.open(request.url, signal));
    const { connection, reader } = link;
    const stopListening = onCancel(signal, () => void connection.close());

    // The answer is read meanwhile, because a server may refuse a body early. That read also reports a broken link.
    let sent = false;
    const write = (bytes: Uint8Array): Promise<boolean | undefined> =>
      connection.write(bytes).then(() => true, ignoreError);
    const send = async (): Promise<void> => {
      if (!(await write(sending.head))) return;
      for await (const chunk of writeBody(request.body ?? [], sending.framing)) {
        if (!(await write(chunk))) return;
        watchdog.extend();
      }
      sent = true;
    };
    let failure: unknown;
    send().catch((error: unknown) => {
      failure = error;
      return connection.close();
    });

    let answered = false;
    try {
      answered = (await link.firstByte).length > 0;
      const head = await readFinalHead(reader);
      const framing = responseFraming(head, request.method);
      const reusable = framing !== "close" && keepsAlive(head) && keepsAlive({ ...head, fields: request.fields });
      let released = false;
      const release = (complete: boolean): void => {
        if (released) return;
        released = true;
        stopListening();
        if (complete && reusable && sent && !signal.aborted && reader.available === 0) connections.keep(link);
        else void connection.close();
      };
      return { head, framing, chunks: readBody(reader, framing, connection), release };
    } catch (error) {
      stopListening();
      await connection.close();
      // RFC 9112 §9.3.1: the server may have closed a kept connection just as the request went out.
      if (kept && !answered && !failure && IDEMPOTENT.test(request.method) && canResend(request)) {
        return exchange(request, watchdog, false);
      }
      throw failure ?? error;
    }
  }

  async function follow(first: Request, watchdog: Watchdog): Promise<[Request, Exchange]> {
    for (let request = first, count = 0; ; count++) {
      const answer = await exchange(request, watchdog);
      const next = maxRedirects > 0 ? redirectOf(request, answer.head) : undefined;
      if (!next) return [request, answer];
      answer.release(answer.framing === 0);
      if (count >= maxRedirects) {
        throw new LichenError("limit-exceeded", `${first.url.origin} redirects more than ${maxRedirects} times.`);
      }
      request = next;
    }
  }

  return {
    async request(text, { method = "GET", headers = {}, body, signal, timeoutMs = 30_000 } = {}) {
      const first = { url: parseUrl(text), method, fields: Object.entries(headers), body };
      const watchdog = createWatchdog(platform.clock, timeoutMs, first.url.authority);
      const listening = [signal, lifetime.signal].map((source) => onCancel(source, watchdog.abort));
      const close = async (): Promise<void> => {
        for (const stop of listening) stop();
        watchdog.abort(closedError("The HTTP response"));
      };
      const [{ url }, answer] = await watchdog
        .wait(() => follow(first, watchdog))
        .catch(async (error: unknown) => {
          await close();
          throw error;
        });

      async function* receive(): AsyncGenerator<Uint8Array, void> {
        for (;;) {
          const step = await watchdog.wait(() => answer.chunks.next());
          if (step.done) return answer.release(true);
          yield step.value;
        }
      }
      const { status, reason, fields } = answer.head;
      const received = mapOf(fields);
      const isEmpty = answer.framing === 0;
      // A part of coded content cannot be decoded alone.
      const coding = codingOf(fields);
      const decode = isEmpty || status === 206 || !asksFor(first, coding) ? undefined : decodersByName.get(coding);
      if (decode) for (const name of ["content-encoding", "content-length"]) received.delete(name);
      if (isEmpty) {
        answer.release(true);
        await close();
      }
      async function* content(): AsyncGenerator<Uint8Array, void> {
        try {
          if (!isEmpty) yield* decode ? decode(receive()) : receive();
        } finally {
          await close();
        }
      }
      return { status, reason, url: url.href, headers: received, body: content(), close };
    },

    close() {
      lifetime.abort(closedError("The HTTP client"));
      return connections.close();
    },
  };
}
