// TCP and UDP on the engine's own sockets.
import { type Address, formatAddress } from "../../../src/base/address.ts";
import { NO_BYTES } from "../../../src/base/bytes.ts";
import { type CancelSignal, onCancel, throwIfCancelled } from "../../../src/base/cancel.ts";
import { isLichenError, LichenError } from "../../../src/base/errors.ts";
import { parseIp } from "../../../src/base/ip.ts";
import { closedError, collect, readAll } from "../../../src/base/streams.ts";
import { decodeLatin1 } from "../../../src/base/text.ts";
import { createMutex, type WaitOptions } from "../../../src/base/wait.ts";
import type { Connection, Datagrams, Listener, Network } from "../../../src/hal/network.ts";
import { sleep, withDeadline } from "../../../src/net/timers.ts";
import { checkAddress } from "../addresses.ts";
import { clock } from "../clock.ts";
import { Descriptor } from "../descriptors.ts";
import { errnoName, linkError } from "../errno.ts";
import type { Layer } from "./binding.ts";

const MAX_LOOKUP_BYTES = 4096;
/** How long an address has to itself before the next is tried beside it (RFC 8305 §5). */
const HEAD_START_MS = 250;
/** By these accept(2) reports on one client, or on none, and not on the listener. */
const PASSING_ERRORS = /^E(AGAIN|INTR|CONNABORTED|CONNRESET|PROTO|NETDOWN|NETUNREACH|HOSTUNREACH)$/;
/** These last only until something else is closed, and the client waits in the queue meanwhile. */
const SHORTAGES = /^E(MFILE|NFILE|NOBUFS|NOMEM)$/;
const SHORTAGE_PAUSE_MS = 100;

/** `failure` opens the message: "Cannot connect to example.org:80". */
function check(result: number, failure: string): number {
  if (result < 0) throw linkError(errnoName(-result), failure);
  return result;
}

function socketOf(result: number, failure: string, later = failure): Descriptor {
  return new Descriptor(check(result, failure), (errno) => linkError(errno, later), Infinity);
}

async function lookUp(
  layer: Layer,
  host: string,
  failure: string,
  signal: CancelSignal,
): Promise<[string, ...string[]]> {
  if (parseIp(host)) return [host];
  const answer = socketOf(layer.lookUp(host), failure);
  const stopListening = onCancel(signal, () => answer.close());
  try {
    const [first, ...others] = decodeLatin1(await collect(readAll(answer), MAX_LOOKUP_BYTES)).match(/.+/g) ?? [];
    if (first === undefined || first === "?") throw linkError(first ? "EAI_AGAIN" : "ENOTFOUND", failure);
    throwIfCancelled(signal);
    return [first, ...others];
  } finally {
    stopListening();
    answer.close();
  }
}

function addressOf(layer: Layer, { fd }: Descriptor, isRemote: boolean): Address | undefined {
  const [host, port] = layer.addressOf(fd, isRemote)?.split(" ") ?? [];
  // A listener on "::" sees its IPv4 clients in IPv6's form.
  return host === undefined ? undefined : { host: host.replace(/^::ffff:(?=\d+\.)/, ""), port: Number(port) };
}

function connectionOver(layer: Layer, socket: Descriptor): Connection {
  let ending: Promise<void> | undefined;
  const endSending = async (): Promise<void> => {
    await socket.flush();
    socket.checkOpen();
    check(layer.endSending(socket.fd), "The connection failed");
  };
  // The kernel reports a reset once, to whichever call comes first. After that a read would look like an orderly end.
  let lost: LichenError | undefined;
  const remember = (error: unknown): never => {
    if (isLichenError(error) && error.code !== "closed") lost ??= error;
    throw error;
  };
  return {
    remote: addressOf(layer, socket, true),
    local: addressOf(layer, socket, false),
    async read() {
      const chunk = await socket.read().catch(remember);
      if (!chunk && lost) throw lost;
      return chunk;
    },
    write: (bytes) => (ending ? Promise.reject(closedError()) : socket.write(bytes).catch(remember)),
    async end() {
      socket.checkOpen();
      await (ending ??= endSending());
    },
    close: async () => socket.close(),
  };
}

/** The first of `ips` to answer. A device with a dead IPv6 route must still reach a host that has both kinds. */
function connectToAny(
  layer: Layer,
  ips: string[],
  port: number,
  failure: string,
  signal: CancelSignal,
): Promise<Descriptor> {
  return new Promise((resolve, reject) => {
    const trying = new Set<Descriptor>();
    let stopTimer: (() => void) | undefined;
    const giveUp = (): void => {
      ips.length = 0;
      stopTimer?.();
      for (const socket of trying) socket.close();
    };
    const stopListening = onCancel(signal, giveUp);

    async function attempt(ip: string): Promise<void> {
      const socket = socketOf(layer.connectTcp(ip, port), failure, "The connection failed");
      trying.add(socket);
      try {
        await socket.ready("setWriteHandler");
        socket.checkOpen();
        check(layer.connectResult(socket.fd), failure);
      } catch (error) {
        socket.close();
        throw error;
      } finally {
        trying.delete(socket);
      }
      stopListening();
      giveUp();
      resolve(socket);
    }

    function next(): void {
      stopTimer?.();
      const ip = ips.shift();
      if (ip === undefined) return;
      if (ips.length > 0) stopTimer = clock.setTimer(HEAD_START_MS, next);
      attempt(ip).catch((error: Error) => {
        if (ips.length > 0) next();
        else if (trying.size === 0) reject(error);
      });
    }
    next();
  });
}

function listenerOver(layer: Layer, socket: Descriptor, asked: Address): Listener {
  const inOrder = createMutex();
  async function accept(): Promise<Connection | null> {
    while (socket.isOpen) {
      await socket.ready("setReadHandler");
      if (!socket.isOpen) break;
      const fd = layer.accept(socket.fd);
      const error = fd < 0 ? errnoName(-fd) : "";
      if (SHORTAGES.test(error)) await sleep(clock, SHORTAGE_PAUSE_MS);
      else if (!PASSING_ERRORS.test(error))
        return connectionOver(layer, socketOf(fd, "Cannot accept a connection", "The connection failed"));
    }
    return null;
  }
  return {
    address: addressOf(layer, socket, false) ?? asked,
    accept: () => inOrder(accept),
    close: async () => socket.close(),
  };
}

function datagramsOver(socket: Descriptor): Datagrams {
  return {
    send: (datagram) => socket.writeOnce(datagram),
    receive: async () => (await socket.read()) ?? NO_BYTES,
    close: async () => socket.close(),
  };
}

export function createNativeNetwork(layer: Layer): Network {
  /** Runs `open` on the addresses of the host. */
  async function reach<T extends { close(): Promise<void> }>(
    [action, doing]: readonly [string, string],
    address: Address,
    { signal, timeoutMs = 30_000 }: WaitOptions = {},
    open: (ips: [string, ...string[]], failure: string, deadline: CancelSignal) => T | Promise<T>,
  ): Promise<T> {
    checkAddress(action, address);
    const where = formatAddress(address);
    return withDeadline(clock, { signal, timeoutMs }, `${doing} ${where}`, async (deadline) => {
      const failure = `Cannot ${action} ${where}`;
      const ips = await lookUp(layer, address.host, failure, deadline);
      throwIfCancelled(deadline);
      const opened = await open(ips, failure, deadline);
      if (deadline.aborted) await opened.close();
      return opened;
    });
  }

  return {
    connect: (to, options) =>
      reach(["connect to", "connecting to"], to, options, async (ips, failure, deadline) =>
        connectionOver(layer, await connectToAny(layer, ips, to.port, failure, deadline)),
      ),
    listen: (at) =>
      reach(["listen on", "looking up"], at, {}, ([ip], failure) =>
        listenerOver(layer, socketOf(layer.listen(ip, at.port), failure), at),
      ),
    openDatagrams: (to, options) =>
      reach(["reach", "looking up"], to, options, ([ip], failure) =>
        datagramsOver(socketOf(layer.connectUdp(ip, to.port), failure)),
      ),
  };
}
