// The other end of the cable: it makes the connections that the device asks for.
import { parseAddress } from "../base/address.ts";
import { NO_BYTES } from "../base/bytes.ts";
import { type CancelSignal, createCanceller, onCancel } from "../base/cancel.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { closedError, type Duplex, readAll, writeAll } from "../base/streams.ts";
import { decodeLatin1, encodeLatin1, quote } from "../base/text.ts";
import type { Datagrams } from "../hal/network.ts";
import type { Platform } from "../hal/platform.ts";
import { withDeadline } from "../net/timers.ts";
import { parseAllowList } from "./allow-list.ts";
import { Channel, CLOSE, OPEN, OPENED, splitMessage } from "./channels.ts";
import { datagramsOn, relayDatagrams, UDP_PREFIX } from "./datagrams.ts";
import { encodePacket, FROM_GATEWAY, NEW, readPackets, RESET } from "./packets.ts";
import { lineError, type LineOptions, ReliableLine } from "./reliable-line.ts";

export interface GatewayOptions extends LineOptions {
  /** Where the device may connect: "ocsp.example.org", "*.example.org", "10.0.0.5:8080", "10.0.0.5:*". For UDP: "udp:10.0.0.5:123". */
  readonly allow: readonly string[];
  /** The default is 32. */
  readonly maxConnections?: number;
  /** Hears how each attempt to connect went. `address` is the device's own text. */
  readonly onConnect?: (address: string, error?: LichenError) => void;
  readonly signal?: CancelSignal;
}

export type GatewayPlatform = Pick<Platform, "clock" | "network">;
type Connect = (address: string, openCount: number, signal: CancelSignal) => Promise<Duplex | Datagrams>;

/** How long a host may take over what the device sent before it closed. */
const LINGER_MS = 5000;

async function relay(
  { clock }: GatewayPlatform,
  channel: Channel,
  connecting: Promise<Duplex | Datagrams>,
  abandoned: CancelSignal,
): Promise<void> {
  const copy = (from: Duplex, to: Duplex): Promise<void> => writeAll(to, readAll(from)).then(() => to.end());
  const report = (error: unknown): void => channel.close(encodeLatin1(isLichenError(error) ? error.code : ""));
  const socket = await connecting.catch(report);
  if (!socket) return;
  void channel.send(OPENED);
  if ("send" in socket) {
    const device = datagramsOn(channel.duplex);
    await Promise.race([relayDatagrams(device, socket), relayDatagrams(socket, device)]).catch(report);
    return socket.close();
  }
  const upward = copy(channel.duplex, socket).catch(ignoreError);
  const linger = (): Promise<unknown> =>
    withDeadline(clock, { timeoutMs: LINGER_MS }, "closing", () => upward).catch(ignoreError);
  onCancel(abandoned, () => void linger().then(() => socket.close()));
  // A host that stops reading may still have an answer on its way, so only the way down can fail the channel.
  await copy(socket, channel.duplex).catch(report);
  await upward;
  await socket.close();
  channel.close();
}

function startSession(
  platform: GatewayPlatform,
  line: Duplex,
  session: number,
  options: LineOptions,
  connect: Connect,
): ReliableLine {
  const channels = new Map<number, Channel>();
  const open = (id: number, address: string): void => {
    const abandoned = createCanceller();
    const connecting = connect(address, channels.size, abandoned.signal);
    const channel = new Channel(link, id, () => {
      channels.delete(id);
      abandoned.abort();
    });
    channels.set(id, channel);
    void relay(platform, channel, connecting, abandoned.signal);
  };
  const link: ReliableLine = new ReliableLine(platform.clock, line, {
    ...options,
    side: "gateway",
    session,
    onMessage(message) {
      const { type, id, body } = splitMessage(message);
      const channel = channels.get(id);
      if (type === OPEN && !channel) open(id, decodeLatin1(body));
      else if (type === CLOSE) channel?.fail(closedError());
      else channel?.receive(type, body);
    },
    onFailure: () => channels.forEach((channel) => channel.close()),
  });
  return link;
}

/** Serves one device after another on `line`, and closes it. Resolves when cancelled, and rejects if the line fails. */
export async function serveGateway(platform: GatewayPlatform, line: Duplex, options: GatewayOptions): Promise<void> {
  refuseStrayOptions("serveGateway", options, { takes: "allow maxConnections", misplaced: { "": "deny" } });
  const { maxConnections = 32, onConnect, signal } = options;
  const isAllowed = parseAllowList(options.allow);
  const connect: Connect = async (text, openCount, abandoned) => {
    try {
      const isUdp = text.startsWith(UDP_PREFIX);
      const address = parseAddress(isUdp ? text.slice(UDP_PREFIX.length) : text);
      if (!isAllowed(address, isUdp))
        throw new LichenError("permission-denied", `${quote(text)} is not on the allow-list.`);
      if (openCount >= maxConnections)
        throw new LichenError("limit-exceeded", `${maxConnections} connections are open already.`);
      const socket = await platform.network[isUdp ? "openDatagrams" : "connect"]?.(address, { signal: abandoned });
      if (!socket) throw new LichenError("unavailable", "This machine has no UDP.");
      onConnect?.(text);
      return socket;
    } catch (error) {
      if (isLichenError(error)) onConnect?.(text, error);
      throw error;
    }
  };

  let link: ReliableLine | undefined;
  const stopListening = onCancel(signal, () => void line.close());
  try {
    await readPackets(line, "device", (packet) => {
      const isKnown = packet.session === link?.session && !link.failure;
      if (!isKnown && !(packet.flags & NEW)) {
        return void line
          .write(encodePacket({ ...packet, flags: FROM_GATEWAY | RESET, message: NO_BYTES }))
          .catch(ignoreError);
      }
      if (!isKnown) {
        link?.fail(closedError());
        link = startSession(platform, line, packet.session, options, connect);
      }
      link!.receive(packet);
    });
    throw lineError();
  } catch (error) {
    if (!signal?.aborted) throw error;
  } finally {
    stopListening();
    link?.fail(closedError());
    await line.close();
  }
}
