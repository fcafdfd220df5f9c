import type { Address } from "../base/address.ts";
import { ignoreError, LichenError, messageOf } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { createMutex, defer } from "../base/wait.ts";
import type { Connection } from "../hal/network.ts";
import { withDeadline } from "../net/timers.ts";
import { checkClientOptions, MISPLACED_BESIDE_TLS } from "../tls/option-checks.ts";
import { modern } from "../tls/modern.ts";
import { resolvePolicy } from "../tls/policy.ts";
import { createTlsServer } from "../tls/server.ts";
import { createMemorySessionStore } from "../tls/session-stores.ts";
import { type OpenEntrance, openEntrance } from "./entrances.ts";
import type { ProxyEvents } from "./events.ts";
import { type ProxyPlatform, type Routes, Session } from "./session.ts";
import { checkTunnel, describePlace, type Tunnel } from "./tunnel.ts";

export interface ProxyOptions extends ProxyEvents {
  /** Further clients are turned away. The default is 4096. */
  readonly maxConnections?: number;
  /** How long nothing may pass in either direction. The default is 10 minutes. */
  readonly idleTimeoutMs?: number;
  /** For each side's handshake, connecting included. The default is 30 s. */
  readonly handshakeTimeoutMs?: number;
}

export interface TlsProxy {
  /** Where each tunnel that is running listens, by its id. */
  readonly addresses: ReadonlyMap<string, Address>;
  /** Resolves once it has stopped, or has nothing left to listen on, and all connections have ended. */
  readonly finished: Promise<void>;
  /** New connections get these tunnels, and live ones go on as they were. If it throws, nothing has changed. */
  update(tunnels: readonly Tunnel[]): Promise<void>;
  /** Takes no more clients, gives live connections `drainMs` (0 by default) to finish, and then ends them. */
  close(options?: { readonly drainMs?: number }): Promise<void>;
}

interface Door {
  routes: Routes;
  entrance?: OpenEntrance;
}

function routesByPlace(platform: ProxyPlatform, tunnels: readonly Tunnel[]): Map<string, Routes> {
  const byPlace = new Map<string, Routes>();
  for (const [index, tunnel] of tunnels.entries()) {
    checkTunnel(tunnel, tunnels.slice(0, index));
    const misplaced = { ...MISPLACED_BESIDE_TLS, tls: `${MISPLACED_BESIDE_TLS.tls} clientCertificates` };
    refuseStrayOptions("a tunnel", tunnel, {
      takes: "in out",
      misplaced: { "in.tls": "tls clientCertificates", "out.tls": "trust pins roots" },
    });
    refuseStrayOptions("a tunnel's in", tunnel.in, { takes: "at tls serverNames", misplaced });
    refuseStrayOptions("a tunnel's out", tunnel.out, { takes: "at tls", misplaced });
    checkClientOptions("a tunnel's out.tls", tunnel.out.tls ?? {});
    resolvePolicy(tunnel.out.tls ?? {}, modern);
    const place = describePlace(tunnel.in.at);
    const route = {
      tunnel,
      server: tunnel.in.tls && createTlsServer(platform, tunnel.in.tls),
      sessions: createMemorySessionStore(),
    };
    const earlier = byPlace.get(place);
    byPlace.set(place, earlier ? [...earlier, route] : [route]);
  }
  return byPlace;
}

/** A tunnel that cannot listen is reported and left out. If none can, it throws. */
export async function startProxy(
  platform: ProxyPlatform,
  tunnels: readonly Tunnel[],
  options: ProxyOptions = {},
): Promise<TlsProxy> {
  refuseStrayOptions("startProxy", options, {
    takes: "maxConnections",
    misplaced: { "": "tls trust roots pins credentials clientCertificates" },
  });
  const { maxConnections = 4096, idleTimeoutMs = 10 * MINUTE, handshakeTimeoutMs = 30 * SECOND, onMessage } = options;
  const around = { ...options, platform, idleTimeoutMs, handshakeTimeoutMs, busyPorts: new Set<string>() };
  const doors = new Map<string, Door>();
  const sessions = new Set<Session>();
  const finished = defer();
  const oneAtATime = createMutex();
  /** Open entrances, and changes that may open one. */
  let reasonsToStay = 0;
  let isClosed = false;

  function leave(count = 1): void {
    reasonsToStay -= count;
    if (reasonsToStay === 0 && sessions.size === 0) finished.resolve();
  }

  async function serve(place: string, { routes }: Door, connection: Connection): Promise<void> {
    if (sessions.size >= maxConnections) {
      onMessage?.("warning", `A client on ${place} was turned away: there are ${maxConnections} connections already.`);
      return connection.close();
    }
    const session = new Session(around, connection, place);
    sessions.add(session);
    await session.run(routes).catch(ignoreError);
    sessions.delete(session);
    leave(0);
  }

  async function open(place: string, routes: Routes): Promise<void> {
    const door: Door = { routes };
    door.entrance = await openEntrance(platform, routes[0].tunnel.in.at, {
      serve: (connection) => serve(place, door, connection),
      waitsForDevice: () =>
        door.routes[0].tunnel.in.protocol !== "PLAIN" && door.routes[0].tunnel.in.protocol !== "SMTPE",
      onError: (message) => onMessage?.("error", message),
    });
    doors.set(place, door);
    reasonsToStay++;
    void door.entrance.finished.then(() => leave());
    onMessage?.("info", `Listening on ${door.entrance.address ? describePlace(door.entrance.address) : place}.`);
  }

  /** Returns the failures. */
  async function openMissing(wanted: ReadonlyMap<string, Routes>): Promise<unknown[]> {
    const failures: unknown[] = [];
    for (const [place, routes] of wanted)
      if (!doors.has(place)) await open(place, routes).catch((error) => failures.push(error));
    return failures;
  }

  async function closeOthers(wanted: ReadonlyMap<string, unknown>): Promise<void> {
    for (const [place, { entrance }] of doors) if (!wanted.has(place) && doors.delete(place)) await entrance?.close();
  }

  async function apply(next: readonly Tunnel[]): Promise<void> {
    if (isClosed) throw new LichenError("closed", "The proxy is closed.");
    const wanted = routesByPlace(platform, next);
    const [firstFailure] = await openMissing(wanted);
    if (![...wanted.keys()].some((place) => doors.has(place))) {
      const reason = firstFailure === undefined ? "There is no tunnel." : messageOf(firstFailure);
      throw new LichenError("unavailable", `No listener could be started. ${reason}`, { cause: firstFailure });
    }
    for (const [place, door] of doors) door.routes = wanted.get(place) ?? door.routes;
    await closeOthers(wanted);
    // One that was just closed may have been in the way.
    if (firstFailure !== undefined)
      for (const error of await openMissing(wanted)) onMessage?.("error", messageOf(error));
  }

  function update(next: readonly Tunnel[]): Promise<void> {
    reasonsToStay++;
    return oneAtATime(() => apply(next)).finally(leave);
  }

  await update(tunnels);
  return {
    get addresses() {
      const addresses = new Map<string, Address>();
      for (const { routes, entrance } of doors.values())
        for (const { tunnel } of routes) if (entrance?.address) addresses.set(tunnel.id, entrance.address);
      return addresses;
    },
    finished: finished.promise,
    update,
    async close({ drainMs = 0 } = {}) {
      isClosed = true;
      await oneAtATime(() => closeOthers(new Map()));
      await withDeadline(platform.clock, { timeoutMs: drainMs }, "draining", () => finished.promise).catch(ignoreError);
      for (const session of sessions) session.abort(new LichenError("cancelled", "The proxy stopped."));
      await finished.promise;
    },
  };
}
