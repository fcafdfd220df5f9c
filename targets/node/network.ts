import dns from "node:dns";
import * as net from "node:net";
import { promisify } from "node:util";
import { type Address, formatAddress } from "../../src/base/address.ts";
import { type CancelSignal, onCancel } from "../../src/base/cancel.ts";
import { defer } from "../../src/base/wait.ts";
import type { Connection, Listener, Network } from "../../src/hal/network.ts";
import { Alarm, withDeadline } from "../../src/net/timers.ts";
import { clock } from "./clock.ts";
import { openDatagrams } from "./datagrams.ts";
import { fromLinkError } from "./errors.ts";
import { fromNodeStream } from "./streams.ts";

/** How many connections may wait, in the kernel and again here, for `accept`. */
const BACKLOG = 4096;
const ATTEMPT_DELAY_MS = 250;

function connectionOf(socket: net.Socket): Connection {
  socket.setNoDelay(true);
  const addressOf = (host?: string, port?: number): Address | undefined => (host && port ? { host, port } : undefined);
  const [remote, local] = [
    addressOf(socket.remoteAddress, socket.remotePort),
    addressOf(socket.localAddress, socket.localPort),
  ];
  return { ...fromNodeStream(socket), remote, local };
}

/** RFC 8305 §4: the two families take turns. */
async function addressesOf(host: string): Promise<string[]> {
  const found = await promisify(dns.lookup)(host, { all: true });
  const turns = new Map<number, number>();
  const ranked = found.map(({ address, family }) => ({
    address,
    turn: turns.set(family, (turns.get(family) ?? 0) + 1).get(family) ?? 0,
  }));
  return ranked.sort((a, b) => a.turn - b.turn).map(({ address }) => address);
}

/** RFC 8305 §5. Node's own way gives an attempt up when the next begins, which no slow link survives. */
function connectToAny(hosts: readonly string[], port: number, signal: CancelSignal): Promise<net.Socket> {
  const { promise, resolve, reject } = defer<net.Socket>();
  const [untried, trying, next] = [[...hosts], new Set<net.Socket>(), new Alarm(clock)];
  function tryNext(): void {
    const host = untried.shift();
    if (host === undefined || signal.aborted) return;
    const socket = net.connect({ host, port, allowHalfOpen: true });
    const fail = (error: Error): void => {
      trying.delete(socket);
      if (trying.size + untried.length === 0) reject(error);
      tryNext();
    };
    trying.add(socket.once("error", fail));
    socket.once("connect", () => (trying.delete(socket), resolve(socket.off("error", fail))));
    next.set(ATTEMPT_DELAY_MS, tryNext);
  }
  const stopListening = onCancel(signal, reject);
  tryNext();
  return promise.finally(() => {
    stopListening();
    next.clear();
    for (const socket of trying) socket.destroy();
  });
}

async function listen(address: Address): Promise<Listener> {
  const waiting: Connection[] = [];
  const acceptors: ((connection: Connection | null) => void)[] = [];
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    const acceptor = acceptors.shift();
    if (acceptor) acceptor(connectionOf(socket));
    else if (waiting.length < BACKLOG) waiting.push(connectionOf(socket));
    else socket.destroy();
  });
  await new Promise<void>((resolve, reject) => {
    // The handler stays: a later error is one failed accept, which must not end the process.
    server.on("error", (error) => reject(fromLinkError(error, `Cannot listen on ${formatAddress(address)}`)));
    server.listen({ ...address, backlog: BACKLOG }, resolve);
  });
  const bound = server.address() as net.AddressInfo;
  return {
    address: { host: bound.address, port: bound.port },
    accept: async () =>
      waiting.shift() ?? (server.listening ? new Promise((resolve) => acceptors.push(resolve)) : null),
    async close() {
      server.close();
      for (const acceptor of acceptors.splice(0)) acceptor(null);
      for (const connection of waiting.splice(0)) await connection.close();
    },
  };
}

export const network: Network = {
  connect(address, { signal, timeoutMs = 30_000 } = {}) {
    const where = formatAddress(address);
    return withDeadline(clock, { signal, timeoutMs }, `connecting to ${where}`, async (deadline) => {
      try {
        return connectionOf(await connectToAny(await addressesOf(address.host), address.port, deadline));
      } catch (error) {
        throw fromLinkError(error, `Cannot connect to ${where}`);
      }
    });
  },
  listen,
  openDatagrams,
};
