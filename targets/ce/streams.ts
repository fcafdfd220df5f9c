import { type Address, formatAddress } from "../../src/base/address.ts";
import { serialSettings } from "../../src/base/serial.ts";
import { closedError, type Duplex } from "../../src/base/streams.ts";
import { createMutex } from "../../src/base/wait.ts";
import type { Clock } from "../../src/hal/clock.ts";
import type { Connection, Datagrams, Network } from "../../src/hal/network.ts";
import type { Serial } from "../../src/hal/serial.ts";
import { withDeadline } from "../../src/net/timers.ts";
import { call, callIfPresent, MAX_TRANSFER, request } from "./device.ts";

export function streamOf(handle: number): Duplex {
  const inOrder = createMutex();
  let closed = false;
  const use = async <T>(name: string, bytes?: Uint8Array): Promise<T> => {
    if (closed) throw closedError();
    return request<T>(name, [handle], { bytes });
  };
  return {
    read: () => use("stream.read"),
    write: (bytes) =>
      inOrder(async () => {
        for (let at = 0; at < bytes.length; at += MAX_TRANSFER) {
          await use("stream.write", bytes.subarray(at, at + MAX_TRANSFER));
        }
      }),
    end: () => inOrder(() => use("stream.end")),
    async close() {
      if (!closed) call("stream.close", [handle]);
      closed = true;
    },
  };
}

export const serial: Serial = {
  async open(path, options) {
    const handle = await request<number>("serial.open", [path, serialSettings(options)]);
    return { ...streamOf(handle), setSignals: ({ dtr, rts }) => request("serial.setSignals", [handle, { dtr, rts }]) };
  },
};

interface Socket {
  readonly handle: number;
  readonly remote?: Address;
  readonly local?: Address;
}

const connectionOf = ({ handle, remote, local }: Socket): Connection => ({ ...streamOf(handle), remote, local });

function datagramsOf(handle: number): Datagrams {
  let closed = false;
  const use = async <T>(name: string, bytes?: Uint8Array): Promise<T> => {
    if (closed) throw closedError();
    return request<T>(name, [handle], { bytes });
  };
  return {
    send: (datagram) => use("udp.send", datagram),
    receive: () => use("udp.receive"),
    async close() {
      if (!closed) call("udp.close", [handle]);
      closed = true;
    },
  };
}

export function createNetwork(clock: Clock): Network {
  const openDatagrams: Network["openDatagrams"] = (address, { signal, timeoutMs = 30_000 } = {}) =>
    withDeadline(clock, { signal, timeoutMs }, `looking up ${formatAddress(address)}`, async (deadline) =>
      datagramsOf(await request<number>("udp.open", [address], { signal: deadline })),
    );
  return {
    ...(callIfPresent<boolean>("udp.isPresent") && { openDatagrams }),
    connect: (address, { signal, timeoutMs = 30_000 } = {}) =>
      withDeadline(clock, { signal, timeoutMs }, `connecting to ${formatAddress(address)}`, async (deadline) =>
        connectionOf(await request<Socket>("tcp.connect", [address], { signal: deadline })),
      ),
    async listen(wanted) {
      const { handle, address } = await request<{ handle: number; address: Address }>("tcp.listen", [wanted]);
      let closed = false;
      return {
        address,
        async accept() {
          const socket = closed ? null : await request<Socket | null>("tcp.accept", [handle]);
          return socket && connectionOf(socket);
        },
        async close() {
          if (!closed) call("tcp.stopListening", [handle]);
          closed = true;
        },
      };
    },
  };
}
