// TCP through the server (RFC 4254 §7), in the shape of any other network.
import { type Address, formatAddress } from "../../base/address.ts";
import { ignoreError, LichenError } from "../../base/errors.ts";
import type { Duplex } from "../../base/streams.ts";
import { defer, type Deferred } from "../../base/wait.ts";
import type { Connection as Accepted, Listener, Network } from "../../hal/network.ts";
import { acceptEach } from "../../net/serve.ts";
import { type Channel, duplexOf } from "../channel.ts";
import type { ChannelTaker, Connection } from "../connection.ts";
import { splice } from "../splice.ts";
import type { Message } from "../wire.ts";

/** The ports that the server was asked to listen on. It may open channels for these alone. */
export class RemoteListeners {
  private readonly listeners = new Map<Address, (accepted: Accepted) => void>();
  /** Closed by the server, so no longer counted among the channels, but each may still hold a full window. */
  private readonly draining = new Set<Channel>();
  private readonly maxDraining: number;

  constructor(maxDraining: number) {
    this.maxDraining = maxDraining;
  }

  takerFor(fields: Message): ChannelTaker | undefined {
    const readAddress = (): Address => ({ host: fields.text(), port: fields.uint32() });
    const [local, remote] = [readAddress(), readAddress()];
    // The port is what counts (§7.2). A server may name the address that was reached, and not the one asked for.
    const onPort = [...this.listeners.keys()].filter(({ port }) => port === local.port);
    const address = onPort.length === 1 ? onPort[0] : onPort.find(({ host }) => host === local.host);
    const deliver = address && this.listeners.get(address);
    for (const channel of this.draining) if (!channel.holdsUnread) this.draining.delete(channel);
    if (!deliver || this.draining.size >= this.maxDraining) return undefined;
    return (channel) => {
      void channel.finished.then(() => this.draining.add(channel));
      deliver({ ...duplexOf(channel), remote });
    };
  }

  async listen(connection: Connection, { host, port }: Address): Promise<Listener> {
    const reply = await connection.request("tcpip-forward", host, port);
    if (!reply) {
      throw new LichenError("refused-by-peer", `The server refused to listen on ${formatAddress({ host, port })}.`);
    }
    const address = { host, port: port || reply.uint32() };
    const waiting: Accepted[] = [];
    let change: Deferred<void> | undefined;
    let isOpen = true;
    const wake = (): void => {
      change?.resolve();
      change = undefined;
    };
    this.listeners.set(address, (accepted) => {
      waiting.push(accepted);
      wake();
    });
    const close = async (): Promise<void> => {
      if (!isOpen) return;
      isOpen = false;
      this.listeners.delete(address);
      wake();
      for (const accepted of waiting.splice(0)) await accepted.close();
      connection.request("cancel-tcpip-forward", host, address.port).catch(ignoreError);
    };
    void connection.closed.then(close);
    return {
      address,
      close,
      async accept() {
        while (isOpen && waiting.length === 0) await (change ??= defer()).promise;
        return waiting.shift() ?? null;
      },
    };
  }
}

export interface Forwarding {
  /** Where it listens, with the port that was chosen if 0 was asked for. */
  readonly address: Address;
  /** Stops listening, and ends the connections. */
  close(): Promise<void>;
}

export interface NetworkAddress extends Address {
  readonly network: Network;
}

/**
 * Listens on one network and connects on another. From `platform.network` to `client.network` is local forwarding, and
 * the other way round is remote forwarding. `onError` hears of each connection that could not be made.
 */
export async function forwardPort(
  from: NetworkAddress,
  to: NetworkAddress,
  { onError }: { readonly onError?: (error: unknown) => void } = {},
): Promise<Forwarding> {
  const listener = await from.network.listen({ host: from.host, port: from.port });
  const open = new Set<Duplex>();
  const carry = async (accepted: Duplex): Promise<void> => {
    open.add(accepted);
    try {
      await splice(accepted, await to.network.connect({ host: to.host, port: to.port }));
    } catch (error) {
      await accepted.close();
      onError?.(error);
    } finally {
      open.delete(accepted);
    }
  };
  const accepting = acceptEach(listener, (accepted) => void carry(accepted)).catch((error: unknown) =>
    onError?.(error),
  );
  return {
    address: listener.address,
    async close() {
      await listener.close();
      await accepting;
      for (const accepted of open) await accepted.close();
    },
  };
}
