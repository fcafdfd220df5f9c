// A small HTTP/1.1 server (RFC 9112). TLS is passed in.

import type { CancelSignal } from "../base/cancel.ts";
import { ignoreError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { StreamReader } from "../base/stream-reader.ts";
import type { Duplex } from "../base/streams.ts";
import { MINUTE } from "../base/time.ts";
import type { Platform } from "../hal/platform.ts";
import { Progress } from "../net/progress.ts";
import { type ConnectionHandler, type Entrance, serve, type ServeOptions, type Server } from "../net/serve.ts";
import { withDeadline } from "../net/timers.ts";
import { Exchange, type HttpHandler, type Peer } from "./exchange.ts";
import { awaitMessage, readRequestHead } from "./head.ts";
import { errorResponse, refusalFor } from "./statuses.ts";

/** `admitWithinMs`, here 30 s by default, is for the TLS handshake, and for each request's head. */
export interface HttpServerOptions extends ServeOptions {
  /** How long nothing may move in a body. The default is 60 s. */
  readonly timeoutMs?: number;
  /** Of a request's body. The default is 1 MiB. */
  readonly maxBodyBytes?: number;
  /** False ends each connection after one response. */
  readonly keepAlive?: boolean;
}

export type HttpServerPlatform = Parameters<typeof serve>[0];

/** Closing on unread data resets the connection, which can destroy the response on its way (§9.6). */
const LINGER_MS = 1000;

/** `secure` runs first on each connection. */
export function handleHttp<Stream extends Duplex>(
  { clock }: Pick<Platform, "clock">,
  handle: HttpHandler<Stream>,
  { timeoutMs = MINUTE, maxBodyBytes = 1024 * 1024, keepAlive = true }: HttpServerOptions,
  secure: (transport: Duplex, signal: CancelSignal) => Promise<Stream>,
): ConnectionHandler {
  return async (transport, visit) => {
    const progress = new Progress(clock, timeoutMs);
    const stream = await secure(progress.watch(transport), visit.signal);
    const reader = new StreamReader(stream, "The request");
    const sending = (work: () => Promise<void>): Promise<void> =>
      progress.wait("sending a response", visit.signal, work);
    async function hangUp(): Promise<void> {
      await sending(() => stream.end());
      visit.admit({ mayMakeWay: true });
      const discardRest = async (): Promise<void> => {
        while (await reader.read());
      };
      await withDeadline(clock, { timeoutMs: LINGER_MS }, "closing", discardRest).catch(ignoreError);
    }
    const peer: Peer = {
      ...{ clock, visit, remote: transport.remote, reader, progress, maxBodyBytes, keepAlive },
      // RFC 9110 §6.6.1.
      date: () => ["Date", new Date(clock.now()).toUTCString()],
      send: (bytes) => sending(() => stream.write(bytes)),
      async refuse(status, error) {
        if (status)
          await peer
            .send(errorResponse(status, [peer.date()]))
            .then(hangUp)
            .catch(ignoreError);
        throw error;
      },
    };
    const nextExchange = async (): Promise<Exchange | null> => {
      const head = await readRequestHead(reader);
      return head && new Exchange(peer, head);
    };
    for (;;) {
      const exchange = await nextExchange().catch((error: unknown) => peer.refuse(refusalFor(error), error));
      if (!(await exchange?.run(handle, stream)))
        return (exchange?.mayHaveUnread ? hangUp() : sending(() => stream.end())).catch(ignoreError);
      visit.dismiss();
      // A kept connection that goes unused has not failed.
      if (!(await awaitMessage(reader).catch(ignoreError))) return;
    }
  };
}

export const HEAD_WITHIN_MS = 30_000;

/** Answers each request with what `handle` gives. For TLS there is `serveHttps`. */
export async function serveHttp(
  platform: HttpServerPlatform,
  at: Entrance,
  handle: HttpHandler,
  options: HttpServerOptions = {},
): Promise<Server> {
  refuseStrayOptions("serveHttp", options, {
    takes: "maxBodyBytes",
    misplaced: { "": "tls credentials clientCertificates trust" },
  });
  const handler = handleHttp(platform, handle, options, async (transport) => transport);
  return serve(platform, at, handler, { ...options, admitWithinMs: options.admitWithinMs ?? HEAD_WITHIN_MS });
}
