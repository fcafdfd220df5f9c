// The device's side: a `Network` whose connections leave by a serial line.
import { type Address, formatAddress } from "../base/address.ts";
import { viewOf } from "../base/bytes.ts";
import { type CancelSignal, onCancel } from "../base/cancel.ts";
import { type ErrorCode, ignoreError, LichenError } from "../base/errors.ts";
import { closedError, type Duplex } from "../base/streams.ts";
import { decodeLatin1, encodeUtf8, printable } from "../base/text.ts";
import { defer, type Deferred, type WaitOptions } from "../base/wait.ts";
import type { Connection, Datagrams, Network } from "../hal/network.ts";
import type { Platform } from "../hal/platform.ts";
import { withDeadline } from "../net/timers.ts";
import { Channel, CLOSE, OPEN, OPENED, sendMessage, splitMessage } from "./channels.ts";
import { datagramsOn, UDP_PREFIX } from "./datagrams.ts";
import { readPackets, RESET } from "./packets.ts";
import { lineError, type LineOptions, ReliableLine } from "./reliable-line.ts";

export interface GatewayNetwork extends Network {
  openDatagrams(address: Address, options?: WaitOptions): Promise<Datagrams>;
  /** Ends every connection, and closes the line. */
  close(): Promise<void>;
}

/** A host name of 253 characters, and a port. */
const MAX_ADDRESS_BYTES = 260;
/** How long `close` waits for the gateway to learn of it. */
const FAREWELL_MS = 500;

const REASONS: readonly (readonly [ErrorCode, string])[] = [
  ["connection-lost", "the connection was dropped"],
  ["connection-refused", "the connection was refused"],
  ["host-not-found", "the name is not known"],
  ["unreachable", "the host is unreachable"],
  ["timeout", "the host does not answer"],
  ["permission-denied", "it is not on the gateway's allow-list"],
  ["limit-exceeded", "the gateway has too many connections open"],
  ["unavailable", "the gateway's machine has no UDP"],
];

interface Entry {
  readonly channel: Channel;
  readonly where: string;
  readonly opening: Deferred<void>;
}

/** One link, and the connections on it. */
class Session {
  readonly link: ReliableLine;
  private readonly entries = new Map<number, Entry>();
  private lastId = 0;

  constructor({ clock, random }: Pick<Platform, "clock" | "random">, line: Duplex, options: LineOptions) {
    this.link = new ReliableLine(clock, line, {
      ...options,
      side: "device",
      session: viewOf(random.bytes(4)).getUint32(0),
      onMessage: (message) => this.receive(message),
      onFailure: (error) => this.entries.forEach((entry) => fail(entry, error)),
    });
  }

  open(where: string): Entry {
    do this.lastId = (this.lastId % 0xffff) + 1;
    while (this.entries.has(this.lastId));
    const id = this.lastId;
    const entry = { channel: new Channel(this.link, id, () => this.entries.delete(id)), where, opening: defer() };
    this.entries.set(id, entry);
    void entry.channel.send(OPEN, encodeUtf8(where));
    return entry;
  }

  /** Resolves once the gateway has all that was sent. No channel has the number 0. */
  finish(): Promise<void> {
    for (const entry of this.entries.values()) {
      entry.opening.reject(closedError());
      entry.channel.close();
    }
    return sendMessage(this.link, CLOSE, 0);
  }

  private receive(message: Uint8Array): void {
    const { type, id, body } = splitMessage(message);
    const entry = this.entries.get(id);
    if (!entry) return;
    if (type === OPENED) return entry.opening.resolve();
    if (type !== CLOSE) return entry.channel.receive(type, body);
    const said = decodeLatin1(body);
    const [code, reason] =
      said === "invalid-argument" && entry.where.startsWith(UDP_PREFIX)
        ? (["unavailable", "the gateway is too old to carry UDP"] as const)
        : (REASONS.find(([known]) => known === said) ?? REASONS[0]!);
    fail(entry, new LichenError(code, `Cannot reach ${printable(entry.where)} through the gateway: ${reason}.`));
  }
}

function fail({ channel, opening }: Entry, error: LichenError): void {
  opening.reject(error);
  channel.fail(error);
}

/** Takes over `line`, on whose other end `serveGateway` runs. Use the result as a platform's `network`. */
export function createGatewayNetwork(
  platform: Pick<Platform, "clock" | "random">,
  line: Duplex,
  options: LineOptions = {},
): GatewayNetwork {
  let session: Session | undefined;
  let lineFailure: LichenError | undefined;
  const stop = (cause?: unknown): void => {
    lineFailure ??= lineError(cause);
    session?.link.fail(lineFailure);
  };
  readPackets(line, "gateway", (packet) => {
    if (packet.session !== session?.link.session) return;
    if (packet.flags & RESET) session.link.fail(new LichenError("connection-lost", "The gateway was restarted."));
    else session.link.receive(packet);
  }).then(stop, stop);

  const connect = async (where: string, signal: CancelSignal): Promise<Connection> => {
    if (lineFailure) throw lineFailure;
    if (encodeUtf8(where).length > MAX_ADDRESS_BYTES)
      throw new LichenError("host-not-found", "The host's name is too long.");
    if (!session || session.link.failure) session = new Session(platform, line, options);
    const { channel, opening } = session.open(where);
    onCancel(signal, () => channel.close());
    await opening.promise;
    return channel.duplex;
  };

  const open = (where: string, { signal, timeoutMs = 30_000 }: WaitOptions = {}): Promise<Connection> =>
    withDeadline(platform.clock, { signal, timeoutMs }, `connecting to ${where} through the gateway`, (deadline) =>
      connect(where, deadline),
    );

  return {
    connect: (address, options) => open(formatAddress(address), options),
    openDatagrams: async (address, options) => datagramsOn(await open(UDP_PREFIX + formatAddress(address), options)),
    async listen() {
      throw new LichenError("unavailable", "A gateway carries only connections that the device makes.");
    },
    describe: () => "through a gateway",
    async close() {
      await withDeadline(platform.clock, { timeoutMs: FAREWELL_MS }, "closing", async () => session?.finish()).catch(
        ignoreError,
      );
      stop(closedError("The gateway's line"));
      await line.close();
    },
  };
}
