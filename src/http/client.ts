// A streaming HTTP/1.1 client. TLS and compression are passed in, so that a bundle without them stays small.
import { type Canceller, createCanceller, onCancel, throwIfCancelled } from "../base/cancel.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { closedError, closingOnFailure, type Content, type Duplex, readingFrom } from "../base/streams.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { DialPlatform } from "../net/dial.ts";
import { chooseProxy, type ProxyChoice } from "../net/proxy-choice.ts";
import { parseUrl } from "../net/url.ts";
import { type Framing, readBody, responseFraming, writeBody } from "./body.ts";
import { createConnections, type HttpConnection, type Secure } from "./connections.ts";
import {
  type Field,
  itemsOf,
  keepsAlive,
  mapOf,
  readResponseHead,
  type ResponseHead,
  SWITCHING_PROTOCOLS,
  violation,
} from "./head.ts";
import { canResend, encodeRequest, redirectOf, type Request } from "./request.ts";

export type Decoder = (encoded: AsyncIterable<Uint8Array>) => AsyncIterable<Uint8Array>;

export interface HttpClientOptions {
  /** It is chosen anew for each URL of a redirect. */
  readonly proxy?: ProxyChoice;
  /** Without it, https URLs are `unsupported`. */
  readonly secure?: Secure;
  /** By content coding, in lower case: `{ gzip }`. */
  readonly decoders?: Readonly<Record<string, Decoder>>;
  /** 5 by default. With 0, a redirect is returned like any other response. */
  readonly maxRedirects?: number;
}

/** `timeoutMs`, 30 s by default, is how long nothing may move. `signal` ends the request, even while the body is read. */
export interface HttpRequestOptions extends WaitOptions {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** A stream is sent in chunks, unless `headers` has a Content-Length. */
  readonly body?: Content;
  /** A protocol to switch to, such as "websocket". If the server agrees, the response has the `connection`. */
  readonly upgrade?: string;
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
  /** With the status 101: the stream, which now speaks the other protocol and is the caller's to close. */
  readonly connection?: Duplex;
  /** Needed only if the body is not read. */
  close(): Promise<void>;
}

export interface HttpClient {
  /** Any status resolves. */
  request(url: string, options?: HttpRequestOptions): Promise<HttpResponse>;
  /** Ends the kept connections and the requests under way. */
  close(): Promise<void>;
}

/** The bounds of one request and its redirects. Aborting it closes the connection in use. */
type Bounds = Canceller & { readonly timeoutMs: number };

interface Exchange {
  readonly head: ResponseHead;
  readonly framing: Framing;
  readonly connection: HttpConnection;
  /** Keeps the connection if the body is `complete` and both sides allow it, and otherwise closes it. */
  release(complete: boolean): void;
}

const IDEMPOTENT = /^(?:GET|HEAD|PUT|DELETE|OPTIONS)$/;
const MAX_INTERIM_RESPONSES = 16;

/** RFC 9110 §7.8: a server may switch only to a protocol that was asked for. */
async function readFinalHead({ reader }: HttpConnection, upgrade = ""): Promise<ResponseHead> {
  for (let count = 0; count <= MAX_INTERIM_RESPONSES; count++) {
    const head = await readResponseHead(reader, true);
    if (head.status >= 200) return head;
    if (head.status !== SWITCHING_PROTOCOLS) continue;
    if (upgrade && itemsOf(head.fields, "upgrade").join() === upgrade.toLowerCase()) return head;
    throw violation("the server switched protocols");
  }
  throw violation("there are too many interim responses");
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

/** A streaming HTTP/1.1 client. Close it when done, since it keeps connections for reuse. */
export function createHttpClient(
  platform: DialPlatform,
  { proxy, secure, decoders = {}, maxRedirects = 5 }: HttpClientOptions = {},
): HttpClient {
  if (typeof proxy === "string") chooseProxy(proxy, "", "");
  const connections = createConnections(platform, secure);
  const decodersByName = new Map(Object.entries(decoders));
  const lifetime = createCanceller();

  async function exchange(request: Request, bounds: Bounds, mayReuse = true): Promise<Exchange> {
    const [{ signal }, { url, upgrade }] = [bounds, request];
    throwIfCancelled(signal);
    const via = chooseProxy(proxy, url.host, url.scheme);
    const route = { url, proxy: via, needsTunnel: url.scheme === "https" || !!upgrade || !!via?.isSocks };
    const sending = encodeRequest(request, route, Object.keys(decoders).join(", "));
    const kept = mayReuse ? connections.reuse(route) : undefined;
    const connection = kept ?? (await connections.open(route, { signal, timeoutMs: bounds.timeoutMs }));
    const { stream, reader, progress } = connection;
    progress.timeoutMs = bounds.timeoutMs;
    const stopListening = onCancel(signal, () => void stream.close());

    // The answer is read meanwhile, because a server may refuse a body early. That read also reports a broken link.
    let sent = false;
    const write = (bytes: Uint8Array): Promise<boolean | undefined> =>
      stream.write(bytes).then(() => true, ignoreError);
    const send = async (): Promise<void> => {
      if (!(await write(sending.head))) return;
      for await (const chunk of writeBody(request.body ?? [], sending.framing)) if (!(await write(chunk))) return;
      sent = true;
    };
    let failure: unknown;
    send().catch((error: unknown) => {
      failure = error;
      return stream.close();
    });

    let answered = false;
    try {
      const head = await progress.wait(`waiting for ${url.authority}`, signal, async () => {
        answered = (await connection.firstByte).length > 0;
        return readFinalHead(connection, upgrade);
      });
      const framing = responseFraming(head, request.method);
      const reusable = framing !== "close" && keepsAlive(head) && keepsAlive({ ...head, fields: request.fields });
      let released = false;
      const release = (complete: boolean): void => {
        if (released) return;
        released = true;
        stopListening();
        if (head.status === SWITCHING_PROTOCOLS) return;
        if (complete && reusable && sent && !signal.aborted && reader.available === 0) connections.keep(connection);
        else void stream.close();
      };
      return { head, framing, connection, release };
    } catch (error) {
      stopListening();
      await stream.close();
      // RFC 9112 §9.3.1: the server may have closed a kept connection just as the request went out.
      const wasStale = kept && !answered && !failure && !isLichenError(error, "timeout");
      if (wasStale && IDEMPOTENT.test(request.method) && canResend(request)) return exchange(request, bounds, false);
      throw failure ?? error;
    }
  }

  async function follow(first: Request, bounds: Bounds): Promise<[Request, Exchange]> {
    for (let request = first, count = 0; ; count++) {
      const answer = await exchange(request, bounds);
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
    async request(text, { method = "GET", headers = {}, body, upgrade, signal, timeoutMs = 30_000 } = {}) {
      const first = { url: parseUrl(text), method, fields: Object.entries(headers), body, upgrade };
      const bounds = { ...createCanceller(), timeoutMs };
      const listening = [signal, lifetime.signal].map((source) => onCancel(source, bounds.abort));
      const close = async (): Promise<void> => {
        for (const stop of listening) stop();
        bounds.abort(closedError("The HTTP response"));
      };
      const [{ url }, answer] = await closingOnFailure({ close }, follow(first, bounds));
      const { stream, reader, progress } = answer.connection;

      async function* receive(): AsyncGenerator<Uint8Array, void> {
        for (const chunks = readBody(reader, answer.framing, stream); ;) {
          const step = await progress.wait(`waiting for ${url.authority}`, bounds.signal, () => chunks.next());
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
      const switched = status === SWITCHING_PROTOCOLS && { connection: readingFrom(reader, stream) };
      return { status, reason, url: url.href, headers: received, body: content(), close, ...switched };
    },

    close() {
      lifetime.abort(closedError("The HTTP client"));
      return connections.close();
    },
  };
}
