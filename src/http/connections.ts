// How the client reaches a server: with or without TLS, on a new connection or a kept one.

import type { CancelSignal } from "../base/cancel.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { closingOnFailure, type Duplex } from "../base/streams.ts";
import type { WaitOptions } from "../base/wait.ts";
import { dial, type DialPlatform, dialThrough } from "../net/dial.ts";
import { Progress } from "../net/progress.ts";
import type { ProxyServer } from "../net/proxy-choice.ts";
import type { Url } from "../net/url.ts";
import type { Transport } from "./body.ts";

export interface SecureOptions extends WaitOptions {
  /** Keeps the handshake from timing out while it waits for something else, such as a CRL. */
  readonly onProgress: () => void;
}

/** Starts TLS on `transport`, and checks that the peer is `host`. */
export type Secure = (transport: Duplex, host: string, options: SecureOptions) => Promise<Duplex>;

/** Where a connection leads. It serves any request that goes the same way. */
export interface Route {
  readonly url: Url;
  readonly proxy: ProxyServer | undefined;
  /** Whether a proxy must carry it unread. */
  readonly needsTunnel: boolean;
}

export interface HttpConnection {
  readonly key: string;
  readonly stream: Duplex & Transport;
  readonly reader: StreamReader;
  readonly progress: Progress;
  /** The first byte of the next response, or none if the connection ends. One read waits for it, even while idle. */
  firstByte: Promise<Uint8Array>;
}

export interface Connections {
  open(route: Route, wait: Required<WaitOptions>): Promise<HttpConnection>;
  reuse(route: Route): HttpConnection | undefined;
  keep(connection: HttpConnection): void;
  close(): Promise<void>;
}

const MAX_IDLE = 4;
/** Past this, a router on the way may have forgotten the connection without telling anyone. */
const MAX_IDLE_MS = 30_000;

const keyOf = ({ url, proxy, needsTunnel }: Route): string => `${url.origin} ${proxy?.origin} ${needsTunnel}`;

function peekFirstByte(reader: StreamReader): Promise<Uint8Array> {
  const peeking = reader.peek(1);
  peeking.catch(ignoreError);
  return peeking;
}

export function createConnections(platform: DialPlatform, secure: Secure | undefined): Connections {
  const { clock } = platform;
  const idleSince = new Map<HttpConnection, number>();
  const drop = async (connection: HttpConnection): Promise<void> => {
    if (idleSince.delete(connection)) await connection.stream.close();
  };

  return {
    async open(route, wait) {
      const { url, proxy, needsTunnel } = route;
      if (url.scheme === "https" && !secure) {
        throw new LichenError("unsupported", `Cannot fetch from ${url.origin}: only plain HTTP is available here.`);
      }
      const progress = new Progress(clock, wait.timeoutMs);
      let stream = progress.watch(
        await (needsTunnel
          ? dialThrough(platform, proxy, url, { ...wait, speaksFirst: true })
          : dial(platform, proxy ?? url, wait)),
      );
      if (secure && url.scheme === "https") {
        const options = { timeoutMs: wait.timeoutMs, onProgress: () => progress.note() };
        const securing = (signal: CancelSignal): Promise<Duplex> => secure(stream, url.host, { ...options, signal });
        stream = await closingOnFailure(stream, progress.wait(`waiting for ${url.authority}`, wait.signal, securing));
      }
      const reader = new StreamReader(stream, `The response from ${url.authority}`);
      return { key: keyOf(route), stream, reader, progress, firstByte: peekFirstByte(reader) };
    },

    reuse(route) {
      for (const [connection, since] of idleSince) {
        if (clock.monotonic() - since > MAX_IDLE_MS) void drop(connection);
        else if (connection.key === keyOf(route) && idleSince.delete(connection)) return connection;
      }
      return undefined;
    },

    keep(connection) {
      idleSince.set(connection, clock.monotonic());
      connection.firstByte = peekFirstByte(connection.reader);
      // Whatever arrives unasked, be it the end or data, must not pass for the next response.
      const discard = (): Promise<void> => drop(connection);
      connection.firstByte.then(discard, discard);
      for (const oldest of [...idleSince.keys()].slice(0, -MAX_IDLE)) void drop(oldest);
    },

    close: async () => void (await Promise.all([...idleSince.keys()].map(drop))),
  };
}
