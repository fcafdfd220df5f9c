// One client's connection, from its first byte to its access record.
import { formatAddress } from "../base/address.ts";
import { type CancelSignal, createCanceller } from "../base/cancel.ts";
import { ignoreError, isLichenError, LichenError, messageOf } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { Connection } from "../hal/network.ts";
import type { Platform } from "../hal/platform.ts";
import { errorResponse } from "../http/statuses.ts";
import { dial } from "../net/dial.ts";
import { Progress } from "../net/progress.ts";
import { type Alarm, withDeadline } from "../net/timers.ts";
import { connectTls } from "../tls/client.ts";
import type { SessionStore, TlsPlatform } from "../tls/options.ts";
import { peekServerName } from "../tls/peek.ts";
import { createTlsServer, type TlsServer } from "../tls/server.ts";
import type { ProxyEvents } from "./events.ts";
import { HttpRelay } from "./http.ts";
import { bothDirections, copy, discardRest, runDirection, Side } from "./relay.ts";
import { askServerForTls, awaitClientTls, readReply, relayReplies, type Reply, sendReply } from "./smtp.ts";
import { chooseByName, describePlace, isHttp, type Tunnel, usesTls } from "./tunnel.ts";

/** How long the other side may stay silent once one side is gone for good. */
const LINGER_MS = 1000;

export type ProxyPlatform = TlsPlatform & Pick<Platform, "serial">;

/** A tunnel with what lasts between its connections. */
export interface Route {
  readonly tunnel: Tunnel;
  readonly server?: TlsServer;
  readonly sessions: SessionStore;
}

/** Those that share a place to listen at. */
export type Routes = readonly [Route, ...Route[]];

export interface Surroundings extends ProxyEvents {
  readonly platform: ProxyPlatform;
  readonly idleTimeoutMs: number;
  readonly handshakeTimeoutMs: number;
  /** The outbound serial ports in use. Each takes one client at a time. */
  readonly busyPorts: Set<string>;
}

export class Session {
  private readonly around: Surroundings;
  private readonly incoming: Connection;
  private readonly peer: string;
  private readonly canceller = createCanceller();
  private readonly progress: Progress;
  private idle?: Alarm;
  private tunnel?: Tunnel;
  private client?: Side;
  private server?: Side;
  private readonly statuses = new Set<number>();
  private heldPort?: string;
  /** Why the proxy itself ended the connection. */
  private verdict?: LichenError | "finished";

  constructor(around: Surroundings, incoming: Connection, place: string) {
    this.around = around;
    this.incoming = incoming;
    this.peer = incoming.remote ? formatAddress(incoming.remote) : place;
    this.progress = new Progress(around.platform.clock, around.idleTimeoutMs);
  }

  /** It never rejects, so one connection cannot take others down. */
  async run(routes: Routes): Promise<void> {
    const { platform, idleTimeoutMs, onAccess, onMessage } = this.around;
    const started = platform.clock.monotonic();
    this.endWhenIdle(idleTimeoutMs, () => new LichenError("timeout", `Nothing passed for ${idleTimeoutMs / 1000} s.`));
    const failure = await this.serve(routes).then(ignoreError, (error: unknown) => this.verdict ?? error);
    this.abort("finished");
    if (this.heldPort !== undefined) {
      await this.server?.close();
      this.around.busyPorts.delete(this.heldPort);
    }
    const error = failure === undefined || failure === "finished" ? undefined : messageOf(failure);
    if (error !== undefined) onMessage?.("warning", `${this.peer}: ${error}`);
    onAccess?.({
      tunnel: this.tunnel?.id,
      peer: this.peer,
      inboundTls: this.client?.tls?.info,
      outboundTls: this.server?.tls?.info,
      bytesFromClient: this.client?.bytesRead ?? 0,
      bytesToClient: this.client?.bytesWritten ?? 0,
      durationMs: Math.round(platform.clock.monotonic() - started),
      ...(this.statuses.size > 0 && { httpStatuses: [...this.statuses] }),
      error,
    });
  }

  abort(verdict: LichenError | "finished"): void {
    this.verdict ??= verdict;
    this.idle?.clear();
    this.canceller.abort(verdict);
    for (const stream of [this.client ?? this.incoming, this.server]) void stream?.close();
  }

  private endWhenIdle(timeoutMs: number, verdict: () => LichenError | "finished"): void {
    this.idle?.clear();
    this.progress.timeoutMs = timeoutMs;
    if (!this.verdict) this.idle = this.progress.onStall(() => this.abort(verdict()));
  }

  private linger(): void {
    this.endWhenIdle(LINGER_MS, () => "finished");
  }

  private sideOf(transport: Connection, isSerial: boolean): Side {
    const side = new Side(transport, () => this.progress.note());
    if (isSerial) side.onEnd = () => this.linger();
    return side;
  }

  /** A handshake has a deadline, so that one byte now and then cannot hold a place. */
  private inTime<T>(work: (signal: CancelSignal) => Promise<T>): Promise<T> {
    const { platform, handshakeTimeoutMs: timeoutMs } = this.around;
    return withDeadline(platform.clock, { signal: this.canceller.signal, timeoutMs }, "in a handshake", work);
  }

  private async chooseRoute(routes: Routes): Promise<[Route, client: Side]> {
    const needsName = routes.length > 1 || !chooseByName(routes);
    const { serverName, transport } = needsName
      ? await this.inTime(() => peekServerName(this.incoming))
      : { serverName: undefined, transport: this.incoming };
    const route = chooseByName(routes, serverName);
    if (!route) {
      // A server without certificates sends the right alert, and says what was wrong with the hello.
      const nobody = createTlsServer(this.around.platform, {
        profile: routes[0].tunnel.in.tls?.profile,
        credentials: async () => [],
      });
      await this.inTime((signal) => nobody.accept(transport, { signal }));
      throw new LichenError("nothing-in-common", `No tunnel is for ${quote(serverName ?? "")}.`);
    }
    this.tunnel = route.tunnel;
    this.client = this.sideOf(transport, "path" in route.tunnel.in.at);
    return [route, this.client];
  }

  private async acceptTls(server: TlsServer, client: Side): Promise<void> {
    client.secure(await this.inTime((signal) => server.accept(client.transport, { signal, timeoutMs: Infinity })));
  }

  private async openTransport({ at }: Tunnel["out"], signal: CancelSignal): Promise<Connection> {
    const { platform, busyPorts } = this.around;
    if (!("path" in at)) return dial(platform, at, { signal, timeoutMs: Infinity });
    if (busyPorts.has(at.path))
      throw new LichenError("address-in-use", `Another client is using ${describePlace(at)}.`);
    busyPorts.add((this.heldPort = at.path));
    return platform.serial.open(at.path, at);
  }

  /** It comes with the mail server's greeting, where either side speaks SMTP. */
  private async connectOut({ tunnel, sessions }: Route, signal: CancelSignal): Promise<[Side, Reply?]> {
    const { out } = tunnel;
    const transport = await this.openTransport(out, signal);
    const server = (this.server = this.sideOf(transport, "path" in out.at));
    // It opened only after the deadline.
    if (signal.aborted) await transport.close();
    const greeting = out.protocol === "SMTPE" ? await askServerForTls(server) : undefined;
    if (usesTls(out.protocol)) {
      const host = out.tls?.host ?? ("host" in out.at ? out.at.host : "");
      server.secure(
        await connectTls(this.around.platform, transport, { sessions, ...out.tls, host, signal, timeoutMs: Infinity }),
      );
    }
    return [server, greeting ?? (tunnel.in.protocol === "SMTPE" ? await readReply(server) : undefined)];
  }

  /** Tells the client in its own protocol, and reads on for a moment so that closing does not destroy the answer. */
  private async apologize({ in: inward, out }: Tunnel, client: Side): Promise<void> {
    const protocols = [inward.protocol, out.protocol];
    if (protocols.some(isHttp)) {
      this.statuses.add(502);
      await client.write(errorResponse(502));
    } else if (protocols.includes("SMTPE")) await sendReply(client, { code: "421", lines: ["Service not available"] });
    else return;
    await client.end();
    await withDeadline(this.around.platform.clock, { timeoutMs: LINGER_MS }, "closing", () => discardRest(client));
  }

  private async serve(routes: Routes): Promise<void> {
    const [route, client] = await this.chooseRoute(routes);
    const { tunnel } = route;
    const isStartTls = tunnel.in.protocol === "SMTPE";
    if (route.server && !isStartTls) await this.acceptTls(route.server, client);

    const [server, greeting] = await this.inTime((signal) => this.connectOut(route, signal)).catch(
      async (error: unknown) => {
        await this.apologize(tunnel, client).catch(ignoreError);
        throw error;
      },
    );
    if (greeting) await sendReply(client, greeting);
    if (isStartTls) {
      if (!greeting || !route.server || !(await this.inTime(() => awaitClientTls(client, greeting))))
        return client.end();
      await this.acceptTls(route.server, client);
    }
    await this.relay(tunnel, client, server);
  }

  private relay({ id, in: inward, out, http }: Tunnel, client: Side, server: Side): Promise<void> {
    let [upward, downward] = [() => copy(client, server), () => copy(server, client)];
    if (inward.protocol === "SMTPE") downward = () => relayReplies(server, client);
    if (isHttp(inward.protocol) || isHttp(out.protocol)) {
      const relay = new HttpRelay(client, server, (status) => this.statuses.add(status));
      const service =
        "host" in out.at && !client.tls && server.tls
          ? formatAddress({ ...out.at, host: out.tls?.host ?? out.at.host })
          : undefined;
      const rules = { ...http, host: http?.host ?? service?.replace(/:443$/, "") };
      const who = {
        ip: this.incoming.remote?.host.replace(/^::ffff:(?=.*\.)/, ""),
        certificate: client.tls?.info.peer?.chain[0],
      };
      upward = () =>
        relay.forwardRequests(rules, who, (line) => this.around.onRequest?.({ tunnel: id, peer: this.peer, line }));
      downward = () => relay.forwardResponses();
    }
    const directions = [runDirection(client, server, upward()), runDirection(server, client, downward())];
    return bothDirections(directions, () => this.linger()).catch((error: unknown) => {
      // The lingering ended it, but this is why.
      if (this.verdict === "finished" && !isLichenError(error, "closed")) this.verdict = undefined;
      throw error;
    });
  }
}
