// UDP through a gateway: a channel like any other, on which each datagram follows its length in two bytes.
import { LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import type { Duplex } from "../base/streams.ts";
import { Reader } from "../base/reader.ts";
import { Writer } from "../base/writer.ts";
import type { Datagrams } from "../hal/network.ts";

/** Goes before the address. A gateway that knows only TCP cannot read that, and so refuses it at once. */
export const UDP_PREFIX = "udp://";

const MAX_DATAGRAM_BYTES = 65_507;

/** The datagrams that `channel` carries. Both ends use it. */
export function datagramsOn(channel: Duplex): Datagrams {
  const reader = new StreamReader(channel, "The datagram");
  return {
    async send(datagram) {
      if (datagram.length > MAX_DATAGRAM_BYTES) throw new LichenError("limit-exceeded", "The datagram is too large.");
      await channel.write(new Writer().prefixed(2, datagram).finish());
    },
    receive: async () => reader.readExactly(new Reader(await reader.readExactly(2), "datagram").uint(2)),
    close: () => channel.close(),
  };
}

/** Passes each datagram on, until one side fails or is closed. */
export async function relayDatagrams(from: Datagrams, to: Datagrams): Promise<never> {
  for (;;) await to.send(await from.receive());
}
