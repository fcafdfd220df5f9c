// The guest's network: the host's, made as slow and as unreliable as the profile says.
import { type Address, formatAddress } from "../src/base/address.ts";
import { createCanceller } from "../src/base/cancel.ts";
import { ignoreError, LichenError } from "../src/base/errors.ts";
import { Pipe } from "../src/base/pipe.ts";
import { CHUNK_SIZE, closedError, type Sink, type Source } from "../src/base/streams.ts";
import type { WaitOptions } from "../src/base/wait.ts";
import type { Connection, Datagrams, Listener, Network } from "../src/hal/network.ts";
import { sleep } from "../src/net/timers.ts";
import { clock } from "../targets/node/clock.ts";
import type { Profile } from "./profiles.ts";

/** A slow link delivers this many pieces a second. */
const PIECES_PER_SECOND = 50;

const linkDown = (): LichenError => new LichenError("connection-lost", "The connection failed: the link went down.");

export class EmulatedNetwork implements Network {
  bytesSent = 0;
  bytesReceived = 0;
  private readonly network: Network;
  private readonly profile: Profile;
  private readonly open = new Set<Connection | Datagrams | Listener>();
  private readonly released = createCanceller();

  constructor(network: Network, profile: Profile) {
    this.network = network;
    this.profile = profile;
  }

  connect: Network["connect"] = async (address, options) => {
    this.checkReachable(address);
    if (this.profile.linkDelayMs) await sleep(clock, 2 * this.profile.linkDelayMs, options?.signal);
    return this.carry(await this.network.connect(address, options));
  };

  listen: Network["listen"] = async (address) => {
    const listener = await this.network.listen(address);
    this.open.add(listener);
    return {
      address: listener.address,
      accept: () => listener.accept().then((connection) => connection && this.carry(connection)),
      close: () => listener.close(),
    };
  };

  async openDatagrams(address: Address, options?: WaitOptions): Promise<Datagrams> {
    this.checkReachable(address);
    const real = await this.network.openDatagrams?.(address, options);
    if (!real) throw new LichenError("unavailable", "The emulator's host has no UDP.");
    this.open.add(real);
    const { linkBytesPerSecond: speed = Infinity, linkDelayMs: delay = 0 } = this.profile;
    const carry = async (datagram: Uint8Array, counter: "bytesSent" | "bytesReceived"): Promise<Uint8Array> => {
      if (datagram.length > this.allowance) throw linkDown();
      this[counter] += datagram.length;
      await sleep(clock, delay + (1000 * datagram.length) / speed, this.released.signal);
      return datagram;
    };
    return {
      send: async (datagram) => real.send(await carry(datagram, "bytesSent")),
      receive: async () => carry(await real.receive(), "bytesReceived"),
      close: () => (this.open.delete(real), real.close()),
    };
  }

  async release(): Promise<void> {
    this.released.abort();
    await Promise.all([...this.open].map((thing) => thing.close()));
  }

  /** How many more bytes the link carries before it drops. */
  private get allowance(): number {
    return (this.profile.dropLinkAfterBytes ?? Infinity) - this.bytesSent - this.bytesReceived;
  }

  private checkReachable(address: Address): void {
    if (this.allowance > 0) return;
    throw new LichenError("unreachable", `Cannot connect to ${formatAddress(address)}: the network is unreachable.`);
  }

  private carry(real: Connection): Connection {
    this.open.add(real);
    const isSlow = this.profile.linkBytesPerSecond !== undefined || this.profile.linkDelayMs !== undefined;
    const connection = isSlow ? this.slowDown(real) : real;
    let closed = false;
    const checkUp = async (): Promise<void> => {
      if (closed) throw closedError();
      if (this.allowance > 0) return;
      await Promise.all([...this.open].map((thing) => ("read" in thing ? thing.close() : Promise.resolve())));
      throw linkDown();
    };
    const explain = (error: unknown): Promise<never> => checkUp().then(() => Promise.reject(error as Error));
    return {
      remote: real.remote,
      local: real.local,
      read: async () => {
        await checkUp();
        const chunk = await connection.read().catch(explain);
        await checkUp();
        const passed = chunk && chunk.subarray(0, this.allowance);
        this.bytesReceived += passed?.length ?? 0;
        return passed;
      },
      write: async (bytes) => {
        const passed = bytes.subarray(0, Math.max(0, this.allowance));
        this.bytesSent += passed.length;
        await connection.write(passed).catch(explain);
        if (passed.length < bytes.length) await checkUp();
      },
      end: () => connection.end().catch(explain),
      close: () => {
        closed = true;
        this.open.delete(real);
        return connection.close();
      },
    };
  }

  private slowDown(real: Connection): Connection {
    const [incoming, outgoing] = [new Pipe(), new Pipe()];
    this.transmit(real, incoming).then(
      () => incoming.end(),
      (error: Error) => incoming.fail(error),
    );
    const sent = this.transmit(outgoing, real).then(() => real.end());
    sent.catch((error: Error) => outgoing.destroy(error));
    return {
      read: () => incoming.read(),
      write: (bytes) => outgoing.write(bytes),
      end: () => (outgoing.end(), sent),
      async close() {
        for (const pipe of [incoming, outgoing]) pipe.destroy(closedError());
        await real.close();
      },
    };
  }

  /** Pieces are on their way at the same time, so the delay is not paid for each one. */
  private async transmit(source: Source, sink: Sink): Promise<void> {
    const { linkBytesPerSecond: speed = Infinity, linkDelayMs: delay = 0 } = this.profile;
    const pieceSize = Math.min(CHUNK_SIZE, Math.ceil(speed / PIECES_PER_SECOND));
    const until = (time: number): Promise<void> => sleep(clock, time - clock.monotonic(), this.released.signal);
    const underWay: Promise<void>[] = [];
    let arrived = Promise.resolve();
    for (let chunk, freeAt = 0; (chunk = await source.read());) {
      freeAt = Math.max(freeAt, clock.monotonic());
      for (let at = 0; at < chunk.length; at += pieceSize) {
        const piece = chunk.subarray(at, at + pieceSize);
        freeAt += (1000 * piece.length) / speed;
        const due = freeAt + delay;
        arrived = arrived.then(() => until(due)).then(() => sink.write(piece));
        arrived.catch(ignoreError);
        if (underWay.push(arrived) > PIECES_PER_SECOND) await underWay.shift();
      }
    }
    await arrived;
  }
}
