// Where clients come from: a port, a serial line, or one stream that is open already.
import type { Address } from "../base/address.ts";
import { createCanceller } from "../base/cancel.ts";
import { ignoreError, messageOf } from "../base/errors.ts";
import type { SerialAddress } from "../base/serial.ts";
import { closedError, type Duplex } from "../base/streams.ts";
import type { Connection } from "../hal/network.ts";
import { acceptEach } from "../net/serve.ts";
import { sleep } from "../net/timers.ts";
import type { ProxyPlatform } from "./session.ts";
import type { Tunnel } from "./tunnel.ts";

/** Between two connections of a serial line, so that a server that is down is not hammered. */
const PAUSE_MS = 1000;

export interface OpenEntrance {
  /** With the port that the system chose. */
  readonly address?: Address;
  /** Resolves once no more clients will come. */
  readonly finished: Promise<void>;
  /** Clients that are being served go on. */
  close(): Promise<void>;
}

export interface Doorman {
  /** Resolves when the client is done with, and never rejects. */
  serve(connection: Connection): Promise<void>;
  /** Whether a serial line's next connection starts only when the device says something. */
  waitsForDevice(): boolean;
  onError(message: string): void;
}

async function listenOn({ network }: ProxyPlatform, at: Address, doorman: Doorman): Promise<OpenEntrance> {
  const listener = await network.listen(at);
  return {
    address: listener.address,
    finished: acceptEach(listener, (connection) => void doorman.serve(connection)).catch((error) =>
      doorman.onError(messageOf(error)),
    ),
    close: () => listener.close(),
  };
}

/** Lends one open port to one connection after another. A read that outlives its connection serves the next. */
class SharedLine {
  readonly port: Duplex;
  failure?: unknown;
  private next?: Promise<Uint8Array | null>;

  constructor(port: Duplex) {
    this.port = port;
  }

  peek(): Promise<Uint8Array | null> {
    return (this.next ??= this.port.read().catch((error: unknown) => {
      throw (this.failure = error);
    }));
  }

  lend(): Duplex {
    let isReturned = false;
    let interrupt: ((error: Error) => void) | undefined;
    const whileLent = <T>(work: () => Promise<T>): Promise<T> => (isReturned ? Promise.reject(closedError()) : work());
    const read = (): Promise<Uint8Array | null> =>
      new Promise((resolve, reject) => {
        interrupt = reject;
        this.peek().then((chunk) => {
          if (!isReturned) this.next = undefined;
          resolve(chunk);
        }, reject);
      });
    return {
      read: () => whileLent(read),
      write: (bytes) => whileLent(() => this.port.write(bytes)),
      end: () => whileLent(() => this.port.end()),
      async close() {
        isReturned = true;
        interrupt?.(closedError());
      },
    };
  }
}

/** The port stays open, since closing it would drop DTR. If it is unplugged, it is opened again when it is back. */
async function attendLine(
  { serial, clock }: ProxyPlatform,
  at: SerialAddress,
  doorman: Doorman,
): Promise<OpenEntrance> {
  const { signal, abort } = createCanceller();
  let line: SharedLine | undefined = new SharedLine(await serial.open(at.path, at));
  let isServing = false;

  async function serveOnce(current: SharedLine): Promise<void> {
    if (doorman.waitsForDevice()) await current.peek().catch(ignoreError);
    isServing = true;
    if (!current.failure && !signal.aborted) await doorman.serve(current.lend());
    isServing = false;
    if (!current.failure || signal.aborted) return;
    doorman.onError(messageOf(current.failure));
    line = undefined;
    await current.port.close();
  }

  async function attend(): Promise<void> {
    while (!signal.aborted) {
      line ??= await serial.open(at.path, at).then((port) => new SharedLine(port), ignoreError);
      if (line && !signal.aborted) await serveOnce(line);
      await sleep(clock, line && doorman.waitsForDevice() ? 0 : PAUSE_MS, signal).catch(ignoreError);
    }
    await line?.port.close();
  }

  return {
    finished: attend(),
    async close() {
      abort();
      if (!isServing) await line?.port.close();
    },
  };
}

export async function openEntrance(
  platform: ProxyPlatform,
  at: Tunnel["in"]["at"],
  doorman: Doorman,
): Promise<OpenEntrance> {
  if ("read" in at) return { finished: doorman.serve(at), close: async () => {} };
  return "path" in at ? attendLine(platform, at, doorman) : listenOn(platform, at, doorman);
}
