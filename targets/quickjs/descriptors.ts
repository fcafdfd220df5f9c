// Streams over file descriptors. Each waits in the event loop first, so that no call blocks.
import { LichenError } from "../../src/base/errors.ts";
import { CHUNK_SIZE, closedError, type Duplex } from "../../src/base/streams.ts";
import { createMutex } from "../../src/base/wait.ts";
import { os } from "./engine.ts";
import { errnoName } from "./errno.ts";

/** A pipe that reports room takes this much without blocking. */
const PIPE_BUF = 4096;

let readBuffer: Uint8Array | undefined;

const isTransient = (result: number): boolean => /^E(AGAIN|INTR)$/.test(errnoName(-result));

/** Makes the error for the name of an errno. */
type Explain = (errno: string) => LichenError;

function explainAs(what: string): Explain {
  return (errno) =>
    new LichenError(
      "connection-lost",
      `${what} ${errno === "EPIPE" ? "was closed by the other side" : `failed (${errno})`}.`,
    );
}

/** `what` opens its error messages, as in "The serial port", or makes them. `maxWrite` is what cannot block. */
export class Descriptor {
  readonly fd: number;
  private readonly explain: Explain;
  private readonly maxWrite: number;
  private readonly inOrder = createMutex();
  private readonly waits = new Set<() => void>();
  private state: "open" | "stopped" | "closed" = "open";

  constructor(fd: number, what: string | Explain, maxWrite = PIPE_BUF) {
    this.fd = fd;
    this.explain = typeof what === "string" ? explainAs(what) : what;
    this.maxWrite = maxWrite;
  }

  get isOpen(): boolean {
    return this.state === "open";
  }

  async read(): Promise<Uint8Array | null> {
    for (;;) {
      await this.ready("setReadHandler");
      this.checkOpen();
      readBuffer ??= new Uint8Array(CHUNK_SIZE);
      const count = os.read(this.fd, readBuffer.buffer, 0, CHUNK_SIZE);
      if (count >= 0) return count === 0 ? null : readBuffer.slice(0, count);
      if (!isTransient(count)) throw this.explain(errnoName(-count));
    }
  }

  write(bytes: Uint8Array): Promise<void> {
    return this.inOrder(async () => {
      this.checkOpen();
      for (let done = 0; done < bytes.length;) done += await this.writeSome(bytes, done);
    });
  }

  /** For a datagram, which goes whole or not at all, and may be empty. */
  writeOnce(bytes: Uint8Array): Promise<void> {
    return this.inOrder(async () => void (await this.writeSome(bytes, 0)));
  }

  /** Resolves once the writes so far are done. */
  flush(): Promise<void> {
    return this.inOrder(async () => this.checkOpen());
  }

  /** Fails pending and later calls, and leaves the descriptor itself open. */
  stop(): void {
    if (this.state === "open") this.state = "stopped";
    for (const wake of this.waits) wake();
  }

  close(): void {
    this.stop();
    if (this.state !== "closed") os.close(this.fd);
    this.state = "closed";
  }

  /** Resolves also when it is stopped. One call at a time for each direction. */
  ready(setHandler: "setReadHandler" | "setWriteHandler"): Promise<void> {
    this.checkOpen();
    return new Promise((resolve) => {
      const wake = (): void => {
        this.waits.delete(wake);
        os[setHandler](this.fd, null);
        resolve();
      };
      this.waits.add(wake);
      os[setHandler](this.fd, wake);
    });
  }

  checkOpen(): void {
    if (this.state !== "open") throw closedError();
  }

  private async writeSome({ buffer, byteOffset, length }: Uint8Array, from: number): Promise<number> {
    for (;;) {
      await this.ready("setWriteHandler");
      this.checkOpen();
      const count = os.write(this.fd, buffer, byteOffset + from, Math.min(this.maxWrite, length - from));
      if (count >= 0) return count;
      if (!isTransient(count)) throw this.explain(errnoName(-count));
    }
  }
}

export function createStdio(): Duplex {
  const [input, output] = [new Descriptor(0, "Standard input"), new Descriptor(1, "Standard output")];
  return {
    read: () => input.read(),
    write: (bytes) => output.write(bytes),
    async end() {
      await output.flush();
      output.close();
      // The number is taken again at once, so that no file gets it and, with it, stray output.
      os.open("/dev/null", os.O_RDWR);
    },
    async close() {
      input.stop();
      output.stop();
    },
  };
}
