import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { type Address, formatAddress } from "../../src/base/address.ts";
import { NO_BYTES } from "../../src/base/bytes.ts";
import { ignoreError, type LichenError } from "../../src/base/errors.ts";
import { Pipe } from "../../src/base/pipe.ts";
import { closedError, closingOnFailure } from "../../src/base/streams.ts";
import type { WaitOptions } from "../../src/base/wait.ts";
import type { Datagrams } from "../../src/hal/network.ts";
import { withDeadline } from "../../src/net/timers.ts";
import { clock } from "./clock.ts";
import { fromLinkError } from "./errors.ts";
import { plainBytes } from "./streams.ts";

/** What arrives while this much lies unread is dropped, as the system would drop it. */
const MAX_UNREAD_BYTES = 262_144;

export async function openDatagrams(to: Address, { signal, timeoutMs = 30_000 }: WaitOptions = {}): Promise<Datagrams> {
  const where = formatAddress(to);
  const failure = (error: unknown): LichenError => fromLinkError(error, `Cannot reach ${where}`);
  const finding = (): Promise<{ address: string; family: number }> =>
    lookup(to.host).catch((error) => Promise.reject(failure(error)));
  const { address, family } = await withDeadline(clock, { signal, timeoutMs }, `looking up ${where}`, finding);
  const [socket, inbox] = [createSocket(family === 6 ? "udp6" : "udp4"), new Pipe(Infinity)];
  let isClosed = false;
  socket.on("error", (error) => inbox.fail(failure(error)));
  socket.on(
    "message",
    (bytes) => inbox.buffered < MAX_UNREAD_BYTES && void inbox.write(plainBytes(bytes)).catch(ignoreError),
  );
  const datagrams: Datagrams = {
    send: (datagram) =>
      new Promise((resolve, reject) => {
        if (isClosed) throw closedError();
        socket.send(datagram, (error) => (error ? reject(failure(error)) : resolve()));
      }),
    receive: async () => (await inbox.read()) ?? NO_BYTES,
    async close() {
      if (!isClosed) socket.close();
      isClosed = true;
      inbox.destroy(closedError());
    },
  };
  const connect = async (): Promise<unknown> => (socket.connect(to.port, address), once(socket, "connect"));
  await closingOnFailure(
    datagrams,
    connect().catch((error) => Promise.reject(failure(error))),
  );
  return datagrams;
}
