// The one accept loop, with its limits and its orderly stop.

import type { Address } from "../base/address.ts";
import { cancellationOf, type Canceller, type CancelSignal, createCanceller, onCancel } from "../base/cancel.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import { shareOfMemory } from "../base/memory.ts";
import { closedError, type Duplex } from "../base/streams.ts";
import { MINUTE } from "../base/time.ts";
import type { Timers } from "../base/wait.ts";
import type { Connection, Listener } from "../hal/network.ts";
import type { Platform } from "../hal/platform.ts";
import { addressOf } from "./dial.ts";
import { Alarm, timedOut } from "./timers.ts";

export type ServePlatform = Pick<Platform, "clock" | "memoryBytes">;

/** One connection's standing. A stranger has a deadline, makes way when the server is full, and is not waited for. */
export interface Visit {
  /** Fires when the server ends the connection, with the reason. */
  readonly signal: CancelSignal;
  /** The client has logged in, or sent its request. With `mayMakeWay` only its deadline is lifted. */
  admit(options?: { readonly mayMakeWay?: boolean }): void;
  /** Makes it a stranger again, as between two requests. */
  dismiss(): void;
}

/** The connection is closed when this settles. */
export type ConnectionHandler = (connection: Connection, visit: Visit) => Promise<void>;

export interface ServeOptions {
  /** Past this the oldest stranger makes way, or else the newcomer is refused. The default is 8 to 64, by the memory. */
  readonly maxConnections?: number;
  /** How long a connection may be a stranger, however steadily it trickles. The default is 60 s. */
  readonly admitWithinMs?: number;
  /** Hears of each connection that failed or was refused, and of a listener that failed. The serving goes on. */
  readonly onError?: (error: unknown, remote: Address | undefined) => void;
  /** Stops the server at once. */
  readonly signal?: CancelSignal;
}

export interface DrainOptions {
  /** How long admitted connections may go on. The default is 0. */
  readonly drainMs?: number;
}

export interface Server {
  /** With the port that the system chose. Absent for a server on one stream. */
  readonly address?: Address;
  /** Resolves once no more clients can come, and all connections have ended. */
  readonly finished: Promise<void>;
  /** Takes no more clients, and ends the connections. */
  close(options?: DrainOptions): Promise<void>;
}

interface Manners {
  /** Completes "Timed out after 60 s ...". */
  readonly awaiting?: string;
  /** How long a handler that was told to stop has to say goodbye. */
  readonly farewellMs?: number;
}

/** Until the listener is closed. */
export async function acceptEach(listener: Listener, take: (connection: Connection) => void): Promise<void> {
  for (let connection; (connection = await listener.accept());) take(connection);
}

/** The connections of one server, from however many listeners. */
export class Visitors {
  isClosed = false;
  private readonly timers: Timers;
  private readonly options: ServeOptions & Manners;
  private readonly maxConnections: number;
  private readonly running = new Map<Canceller, Promise<unknown>>();
  /** Both oldest first. A connection leaves them as soon as it is told to stop. */
  private readonly strangers = new Set<Canceller>();
  private readonly admitted = new Set<Canceller>();

  constructor(platform: ServePlatform, options: ServeOptions & Manners) {
    this.timers = platform.clock;
    this.options = options;
    this.maxConnections = options.maxConnections ?? shareOfMemory(platform, 2 ** 22, 8, 64);
  }

  /** Resolves, with its failure if it had one, when the connection is closed. */
  serve(connection: Connection, handle: ConnectionHandler): Promise<Error | undefined> {
    const stopper = createCanceller();
    const outcome = this.run(connection, handle, stopper).finally(() => this.running.delete(stopper));
    this.running.set(stopper, outcome);
    return outcome;
  }

  /** Serves until the listener is closed. It never rejects. */
  acceptFrom(listener: Listener, handle: ConnectionHandler): Promise<void> {
    const accepting = acceptEach(listener, (connection) => void this.serve(connection, handle));
    return accepting.catch((error: unknown) => this.report(error, undefined));
  }

  async allEnded(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running.values());
  }

  async close(reason: LichenError, { drainMs = 0 }: DrainOptions = {}): Promise<void> {
    this.isClosed = true;
    const endAll = (visits: Iterable<Canceller>): void => [...visits].forEach((stopper) => stopper.abort(reason));
    endAll(drainMs > 0 ? this.strangers : this.running.keys());
    const deadline = new Alarm(this.timers).set(drainMs, () => endAll(this.running.keys()));
    await this.allEnded();
    deadline.clear();
  }

  private report(error: unknown, remote: Address | undefined): void {
    try {
      if (!this.isClosed) this.options.onError?.(error, remote);
    } catch {
      // A broken log must not stop the server.
    }
  }

  private makeRoom(): void {
    if (this.isClosed) throw closedError("The server");
    if (this.strangers.size + this.admitted.size < this.maxConnections) return;
    const full = new LichenError("limit-exceeded", `The limit of ${this.maxConnections} connections is reached.`);
    const [oldest] = this.strangers;
    if (!oldest) throw full;
    oldest.abort(full);
  }

  private async run(connection: Connection, handle: ConnectionHandler, stopper: Canceller): Promise<Error | undefined> {
    const { admitWithinMs = MINUTE, awaiting = "waiting for the client", farewellMs = 0 } = this.options;
    const { signal, abort } = stopper;
    const alarm = new Alarm(this.timers);
    const standIn = (group?: Set<Canceller>, limitMs = Infinity): void => {
      if (signal.aborted && group) return;
      this.strangers.delete(stopper);
      this.admitted.delete(stopper);
      group?.add(stopper);
      alarm.set(limitMs, () => abort(timedOut(admitWithinMs, awaiting)));
    };
    const dismiss = (): void =>
      this.isClosed ? abort(closedError("The server")) : standIn(this.strangers, admitWithinMs);
    const admit: Visit["admit"] = (how) => standIn(how?.mayMakeWay ? this.strangers : this.admitted);
    const hangUp = (): void => void connection.close();
    onCancel(signal, () => (standIn(), farewellMs > 0 ? alarm.set(farewellMs, hangUp) : hangUp()));
    try {
      this.makeRoom();
      dismiss();
      await handle(connection, { signal, admit, dismiss });
      return undefined;
    } catch (thrown) {
      const error = signal.aborted ? cancellationOf(signal) : thrown;
      this.report(error, connection.remote);
      return error as Error;
    } finally {
      standIn();
      await connection.close();
    }
  }
}

/** Where clients come from: an address to listen on, a listener, or the one stream that inetd hands over. */
export type Entrance = Address | string | Listener | Duplex;

/** Runs `handle` for each connection. It must call `visit.admit()` in time. */
export async function serve(
  platform: ServePlatform & Partial<Pick<Platform, "network">>,
  at: Entrance,
  handle: ConnectionHandler,
  options: ServeOptions = {},
): Promise<Server> {
  const source = typeof at === "string" || "port" in at ? await listenOn(platform, addressOf(at)) : at;
  const listener = "accept" in source ? source : undefined;
  const visitors = new Visitors(platform, options);
  const serving = "accept" in source ? visitors.acceptFrom(source, handle) : visitors.serve(source, handle);
  async function close(drain?: DrainOptions): Promise<void> {
    await Promise.all([visitors.close(closedError("The server"), drain), listener?.close().catch(ignoreError)]);
  }
  const stopListening = onCancel(options.signal, () => void close());
  const finished = serving.then(() => visitors.allEnded()).then(stopListening);
  return { address: listener?.address, finished, close };
}

function listenOn({ network }: Partial<Pick<Platform, "network">>, address: Address): Promise<Listener> {
  if (!network) throw new LichenError("unavailable", "This platform has no network to listen on.");
  return network.listen(address);
}
