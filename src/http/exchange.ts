// One request to the server, and its response.

import type { Address } from "../base/address.ts";
import { NO_BYTES } from "../base/bytes.ts";
import type { CancelSignal } from "../base/cancel.ts";
import { LichenError } from "../base/errors.ts";
import type { StreamReader } from "../base/stream-reader.ts";
import { type Content, type Duplex, readingFrom, tooLarge } from "../base/streams.ts";
import { encodeUtf8, quote } from "../base/text.ts";
import type { Clock } from "../hal/clock.ts";
import type { Progress } from "../net/progress.ts";
import type { Visit } from "../net/serve.ts";
import { withDeadline } from "../net/timers.ts";
import { type Framing, readBody, requestFraming, responseFraming, writeBody } from "./body.ts";
import { type Field, itemsOf, keepsAlive, mapOf, type RequestHead, SWITCHING_PROTOCOLS, valuesOf } from "./head.ts";
import { refusalFor, statusHead } from "./statuses.ts";

export interface ServerRequest<Stream extends Duplex = Duplex> {
  readonly method: string;
  /** The path and the query as they were sent, still percent-encoded. */
  readonly target: string;
  /** By name in lower case. Repeats are joined with ", ". */
  readonly headers: ReadonlyMap<string, string>;
  /** Can be read once. If it is left unread, the connection ends after the response. */
  readonly body: AsyncIterable<Uint8Array>;
  readonly remote?: Address;
  /** Under TLS, its `info.peer` has the client's certificate. Do not read or write it. */
  readonly connection: Stream;
  /** Fires when the server ends the connection. */
  readonly signal: CancelSignal;
}

export interface ServerResponse {
  /** The default is 200, or 101 with `upgrade`. */
  readonly status?: number;
  readonly headers?: Readonly<Record<string, string | undefined>>;
  /** Each is sent as a Set-Cookie header of its own. */
  readonly cookies?: readonly string[];
  /** Text goes as UTF-8. A stream goes in chunks, unless `headers` has a Content-Length. */
  readonly body?: Content | string;
  /** Switches to a protocol that the request named. `run` then has the stream, with no timeout, until it settles. */
  readonly upgrade?: { readonly protocol: string; run(connection: Duplex): Promise<void> };
}

/** If it throws, the client gets 500 and `onError` the error. */
export type HttpHandler<Stream extends Duplex = Duplex> = (
  request: ServerRequest<Stream>,
) => ServerResponse | Promise<ServerResponse>;

interface Start {
  readonly head: Uint8Array;
  readonly content?: Content;
  readonly framing: Framing;
  readonly keepsAlive: boolean;
}

/** One client's connection. */
export interface Peer {
  readonly maxBodyBytes: number;
  readonly keepAlive: boolean;
  readonly clock: Clock;
  readonly visit: Visit;
  readonly remote: Address | undefined;
  readonly reader: StreamReader;
  readonly progress: Progress;
  date(): Field;
  send(bytes: Uint8Array): Promise<void>;
  /** Answers with `status`, if there is one, and then throws `error`. */
  refuse(status: number | undefined, error: unknown): Promise<never>;
}

/** A body may keep the server waiting for the timeout, and this long for each byte: 100 bytes a second. */
const MS_PER_BODY_BYTE = 10;

export class Exchange {
  private readonly peer: Peer;
  private readonly head: RequestHead;
  private readonly framing: Framing;
  private isBodyRead: boolean;
  /** RFC 9110 §10.1.1: the client holds its body back until it hears 100, which cannot follow the final status. */
  private awaitsInvitation: boolean;
  /** Why the body could not be read. The fault is then the client's, whatever the handler makes of it. */
  private bodyFailure?: { readonly error: unknown; readonly status: number | undefined };

  constructor(peer: Peer, head: RequestHead) {
    this.peer = peer;
    this.head = head;
    this.framing = requestFraming(head);
    this.isBodyRead = this.framing === 0;
    this.awaitsInvitation =
      !this.isBodyRead && head.version === "1.1" && itemsOf(head.fields, "expect").includes("100-continue");
  }

  /** Of its body, or of requests that follow it. */
  get mayHaveUnread(): boolean {
    return !this.isBodyRead || keepsAlive(this.head) || this.peer.reader.available > 0;
  }

  /** Returns whether another request may follow. */
  async run<Stream extends Duplex>(handle: HttpHandler<Stream>, connection: Stream): Promise<boolean> {
    const { visit, remote, maxBodyBytes } = this.peer;
    const { method, target, fields } = this.head;
    if (typeof this.framing === "number" && this.framing > maxBodyBytes)
      return this.peer.refuse(413, tooLarge("The request", maxBodyBytes));
    visit.admit({ mayMakeWay: !this.isBodyRead });
    // §3.2.2: a server must take a whole URL too.
    const path = target.replace(/^https?:\/\/[^/?]*\/?/i, "/");
    const request = {
      method,
      target: path,
      headers: mapOf(fields),
      body: this.body(),
      remote,
      connection,
      signal: visit.signal,
    };
    let response: ServerResponse;
    let start: Start;
    try {
      response = await handle(request);
      start = this.startOf(response);
    } catch (error) {
      return this.bodyFailure
        ? this.peer.refuse(this.bodyFailure.status, this.bodyFailure.error)
        : this.peer.refuse(500, error);
    }
    visit.admit();
    // A streamed response may be made of the request's body.
    if (start.content && !(start.content instanceof Uint8Array)) await this.inviteBody();
    this.awaitsInvitation = false;
    await this.peer.send(start.head);
    if (response.upgrade) return response.upgrade.run(readingFrom(this.peer.reader, connection)).then(() => false);
    if (start.content) for await (const chunk of writeBody(start.content, start.framing)) await this.peer.send(chunk);
    return start.keepsAlive;
  }

  private async inviteBody(): Promise<void> {
    if (!this.awaitsInvitation) return;
    this.awaitsInvitation = false;
    await this.peer.send(statusHead(100, []));
  }

  private async *body(): AsyncGenerator<Uint8Array, void> {
    const { peer } = this;
    if (this.isBodyRead) return;
    let size = 0;
    try {
      await this.inviteBody();
      const chunks = readBody(peer.reader, this.framing, peer.reader);
      for (let waitedMs = 0; ;) {
        const [started, timeoutMs] = [
          peer.clock.monotonic(),
          peer.progress.timeoutMs + size * MS_PER_BODY_BYTE - waitedMs,
        ];
        const what = "waiting for a request's body";
        const step = await withDeadline(peer.clock, { timeoutMs }, what, (late) =>
          peer.progress.wait(what, late, () => chunks.next()),
        );
        waitedMs += peer.clock.monotonic() - started;
        if (step.done) break;
        if ((size += step.value.length) > peer.maxBodyBytes) throw tooLarge("The request", peer.maxBodyBytes);
        yield step.value;
      }
    } catch (error) {
      this.bodyFailure = { error, status: size > peer.maxBodyBytes ? 413 : refusalFor(error) };
      throw error;
    }
    this.isBodyRead = true;
    peer.visit.admit();
  }

  /** §6.3 and §9.3: how the response is framed, and whether the connection outlives it. */
  private startOf({
    upgrade,
    status = upgrade ? SWITCHING_PROTOCOLS : 200,
    headers = {},
    cookies = [],
    body = NO_BYTES,
  }: ServerResponse): Start {
    const { method, version, fields: asked } = this.head;
    const fields: Field[] = [
      ...Object.entries(headers).flatMap(([name, value]): Field[] => (value === undefined ? [] : [[name, value]])),
      ...cookies.map((cookie): Field => ["Set-Cookie", cookie]),
    ];
    const has = (name: string): boolean => valuesOf(fields, name).length > 0;
    if (!has("date")) fields.unshift(this.peer.date());
    if (has("transfer-encoding") || status < 200 !== !!upgrade) {
      throw new LichenError(
        "invalid-argument",
        "The server itself sets Transfer-Encoding, and the statuses below 200.",
      );
    }
    if (upgrade) {
      const wasAsked =
        version === "1.1" && this.isBodyRead && itemsOf(asked, "upgrade").includes(upgrade.protocol.toLowerCase());
      if (!wasAsked)
        throw new LichenError("invalid-argument", `The client did not ask for ${quote(upgrade.protocol)}.`);
      const head = statusHead(status, [...fields, ["Upgrade", upgrade.protocol], ["Connection", "Upgrade"]]);
      return { head, framing: 0, keepsAlive: false };
    }
    const content = typeof body === "string" ? encodeUtf8(body) : body;
    if (typeof body === "string" && !has("content-type")) fields.push(["Content-Type", "text/plain; charset=utf-8"]);
    const isBodiless = status === 204 || status === 304;
    if (!isBodiless && !has("content-length")) {
      if (content instanceof Uint8Array) fields.push(["Content-Length", String(content.length)]);
      else if (version === "1.1") fields.push(["Transfer-Encoding", "chunked"]);
    }
    const framing = responseFraming({ version: "1.1", status, reason: "", fields }, method);
    const isKept =
      this.peer.keepAlive &&
      this.isBodyRead &&
      version === "1.1" &&
      keepsAlive(this.head) &&
      keepsAlive({ version, fields });
    if (!isKept && !has("connection")) fields.push(["Connection", "close"]);
    return {
      head: statusHead(status, fields),
      content: isBodiless || method === "HEAD" ? undefined : content,
      framing,
      keepsAlive: isKept,
    };
  }
}
