// HTTP/1.1 through the proxy. Requests and responses flow independently, so pipelining and 100-continue just work.
import { ignoreError, LichenError } from "../base/errors.ts";
import { defer, type Deferred } from "../base/wait.ts";
import { declaredFraming, type Framing, readBody, requestFraming, responseFraming, writeBody } from "../http/body.ts";
import {
  awaitMessage,
  type Field,
  itemsOf,
  keepsAlive,
  readRequestHead,
  readResponseHead,
  type RequestHead,
  type ResponseHead,
  SWITCHING_PROTOCOLS,
  violation,
  writeRequestHead,
  writeResponseHead,
} from "../http/head.ts";
import { errorResponse, refusalFor } from "../http/statuses.ts";
import { asksForWebSocket, checkTarget, cleanTrailers, type Client, rewriteRequest } from "./http-rewrite.ts";
import { copy, discardRest, type Side } from "./relay.ts";
import type { HttpRewriting } from "./tunnel.ts";

const MAX_PIPELINED = 32;

interface Pending {
  readonly head: RequestHead;
  /** Whether the protocol was switched. */
  readonly answered: Deferred<boolean>;
}

/** Chunks are framed anew, so the next hop cannot read them differently. */
async function forwardBody(
  from: Side,
  to: Side,
  framing: Framing,
  clean: (trailers: Field[]) => Field[],
): Promise<void> {
  if (framing === 0) return;
  let trailers: Field[] = [];
  async function* content(): AsyncGenerator<Uint8Array, void> {
    trailers = yield* readBody(from.reader, framing, from);
  }
  for await (const chunk of writeBody(content(), framing, () => clean(trailers))) await to.write(chunk);
}

/** A length that the server repeats is passed on once (RFC 9110 §8.6). */
function withOneLength(head: ResponseHead): ResponseHead {
  if (itemsOf(head.fields, "content-length").length < 2) return head;
  const others = head.fields.filter(([name]) => name.toLowerCase() !== "content-length");
  return { ...head, fields: [...others, ["Content-Length", String(declaredFraming(head))]] };
}

/** RFC 9112 §6.1, §6.2: no client may be led to wait for chunks where there is no body. */
function withoutCoding(head: ResponseHead): ResponseHead {
  return { ...head, fields: head.fields.filter(([name]) => name.toLowerCase() !== "transfer-encoding") };
}

export class HttpRelay {
  private readonly client: Side;
  private readonly server: Side;
  private readonly pending: Pending[] = [];
  private readonly firstRequest = defer<void>();
  private readonly onStatus: (status: number) => void;
  private hasServerEnded = false;

  constructor(client: Side, server: Side, onStatus: (status: number) => void) {
    this.onStatus = onStatus;
    this.client = client;
    this.server = server;
  }

  async forwardRequests(rules: HttpRewriting, who: Client, onRequest: (line: string) => void): Promise<void> {
    try {
      const { client, server, pending } = this;
      for (let next = await this.nextRequest(); next && !this.hasServerEnded; next = await this.nextRequest()) {
        const { head, framing } = next;
        const request = { head, answered: defer<boolean>() };
        pending.push(request);
        this.firstRequest.resolve();
        onRequest(`${head.method} ${head.target.replace(/\?.*/, "?...")} HTTP/${head.version}`);
        await server.write(writeRequestHead(rewriteRequest(head, rules, who)));
        await forwardBody(client, server, framing, cleanTrailers);
        // Until the server agrees, what follows is still HTTP, and must not pass unread.
        if (asksForWebSocket(head) && (await request.answered.promise)) return copy(client, server);
        // RFC 9112 §9.6. To end this direction now would look to many servers as if the client had given up.
        if (!keepsAlive(head)) return discardRest(client);
        if (pending.length >= MAX_PIPELINED) await pending[0]?.answered.promise;
      }
    } finally {
      this.firstRequest.resolve();
    }
  }

  async forwardResponses(): Promise<void> {
    const { client, server, pending } = this;
    try {
      for (let next; (next = await this.nextResponse());) {
        const { head, framing } = next;
        const isSwitching = head.status === SWITCHING_PROTOCOLS;
        if (head.status >= 200 || isSwitching) this.onStatus(head.status);
        await client.write(writeResponseHead(head));
        await forwardBody(server, client, framing, (trailers) => trailers);
        if (head.status >= 200 || isSwitching) pending.shift()?.answered.resolve(isSwitching);
        if (isSwitching) return await copy(server, client);
        // RFC 9112 §9.6: no request may follow, and nothing that does follow answers one.
        this.hasServerEnded = head.status >= 200 && !keepsAlive(head);
        if (this.hasServerEnded) return await discardRest(server);
      }
    } finally {
      this.hasServerEnded = true;
      for (const { answered } of pending.splice(0)) answered.resolve(false);
    }
  }

  /** RFC 9112 §6.3: in place of a response that cannot be read, the client gets 502. */
  private async nextResponse(): Promise<{ head: ResponseHead; framing: Framing } | null> {
    try {
      if (!(await awaitMessage(this.server.reader))) return null;
      // Some devices answer as soon as they are connected to, which would have been after a direct client's request.
      await this.firstRequest.promise;
      const request = this.pending[0]?.head;
      // §9.2: the client would take it for the answer to its next request.
      if (!request) throw violation("the server sent data that answers no request");
      const head = await readResponseHead(this.server.reader);
      if (head.status === SWITCHING_PROTOCOLS && !asksForWebSocket(request))
        throw violation("the server switched protocols unasked");
      const framing = responseFraming(head, request.method);
      return { head: withOneLength(framing === 0 ? withoutCoding(head) : head), framing };
    } catch (error) {
      if (this.pending.length > 0) await this.refuse(502).catch(ignoreError);
      throw error;
    }
  }

  private async refuse(status: number): Promise<void> {
    this.onStatus(status);
    await this.client.write(errorResponse(status));
    await this.client.end();
  }

  /** A request that two programs could read differently is refused, in its turn, and nothing of it is passed on. */
  private async nextRequest(): Promise<{ head: RequestHead; framing: Framing } | null> {
    try {
      const head = await readRequestHead(this.client.reader);
      if (head?.method.toUpperCase() === "CONNECT")
        throw new LichenError("unsupported", "CONNECT does not pass through a tunnel.");
      if (head) checkTarget(head);
      return head && { head, framing: requestFraming(head) };
    } catch (error) {
      const refusal = refusalFor(error);
      if (!refusal) throw error;
      await Promise.all(this.pending.map(({ answered }) => answered.promise));
      if (!this.hasServerEnded) await this.refuse(refusal);
      throw error;
    }
  }
}
