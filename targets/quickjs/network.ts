// qjs has no sockets, so each connection is a helper process on the other end of two pipes.
import { type Address, formatAddress } from "../../src/base/address.ts";
import { type CancelSignal, onCancel } from "../../src/base/cancel.ts";
import { ignoreError, isLichenError, LichenError } from "../../src/base/errors.ts";
import { closedError } from "../../src/base/streams.ts";
import { decodeLatin1, printable } from "../../src/base/text.ts";
import { defer, type Deferred } from "../../src/base/wait.ts";
import type { Connection, Network } from "../../src/hal/network.ts";
import { withDeadline } from "../../src/net/timers.ts";
import { LINK_CODES } from "../posix-errors.ts";
import { checkAddress } from "./addresses.ts";
import { clock } from "./clock.ts";
import { Descriptor } from "./descriptors.ts";
import { os } from "./engine.ts";
import { linkError } from "./errno.ts";
import { type Child, createPipe, startChild } from "./programs.ts";
import { findTcpHelper, type Stage, type TcpHelper } from "./tcp-helpers.ts";

/** How long `close` lets the helper pass on what is still in its pipe. */
const CLOSE_GRACE_MS = 200;
const MAX_POLL_MS = 50;
const MAX_END_POLL_MS = 1000;
const MAX_LOG_LENGTH = 8192;

/** The C library's words, by which the helpers report a failure. */
const FAILURES: readonly (readonly [RegExp, string])[] = [
  [/refused/i, "ECONNREFUSED"],
  [/bad address|getaddrinfo|not known/i, "ENOTFOUND"],
  [/no route/i, "EHOSTUNREACH"],
  [/unreachable/i, "ENETUNREACH"],
  [/timed out/i, "ETIMEDOUT"],
  [/reset/i, "ECONNRESET"],
  [/broken pipe/i, "EPIPE"],
];

class HelperProcess {
  readonly incoming: Descriptor;
  readonly outgoing: Descriptor;
  private readonly helper: TcpHelper;
  private readonly child: Child;
  private log = "";
  private stopWatching?: () => void;
  /** Whether its input was closed because the other side had ended. */
  isCutOff = false;
  private news?: Deferred<void>;
  private outcome?: "succeeded" | "failed";

  constructor(helper: TcpHelper, address: Address) {
    const opened: number[] = [];
    try {
      opened.push(...createPipe());
      opened.push(...createPipe());
      this.child = startChild(helper.command(address), opened[0]!, opened[3]);
      const [outgoing, incoming] = opened.splice(1, 2);
      this.outgoing = new Descriptor(outgoing!, "The connection");
      this.incoming = new Descriptor(incoming!, "The connection");
    } finally {
      for (const fd of opened) os.close(fd);
    }
    this.helper = helper;
    void this.followLog();
  }

  /** Waits for the helper to reach `stage`, or to end. */
  async reach(stage: Stage): Promise<void> {
    for (let delay = 1; !this.outcome && !this.helper.hasReached(stage, this.child.pid, this.log);) {
      const stopTimer = clock.setTimer(delay, () => this.notify());
      await (this.news ??= defer()).promise;
      stopTimer();
      delay = Math.min(delay * 2, MAX_POLL_MS);
    }
  }

  /** Closes the helper's input once the other side has ended, for a helper that would otherwise wait for ever. */
  private watchForEnd(delayMs = MAX_POLL_MS): void {
    this.stopWatching = clock.setTimer(delayMs, () => {
      if (this.outcome) return;
      this.isCutOff = this.helper.hasSeenEnd?.(this.child.pid) ?? false;
      if (this.isCutOff) this.outgoing.close();
      else this.watchForEnd(Math.min(delayMs * 2, MAX_END_POLL_MS));
    });
  }

  /** The next chunk, or null once the helper has closed its output. */
  read(): Promise<Uint8Array | null> {
    if (!this.helper.hasSeenEnd) return this.incoming.read();
    this.watchForEnd();
    return this.incoming.read().finally(() => this.stopWatching?.());
  }

  private notify(): void {
    this.news?.resolve();
    this.news = undefined;
  }

  private async followLog(): Promise<void> {
    for (let chunk; (chunk = await this.child.messages.read().catch(ignoreError));) {
      this.log = (this.log + decodeLatin1(chunk)).slice(-MAX_LOG_LENGTH);
      this.notify();
    }
    this.outcome ??= this.child.reap() ? "succeeded" : "failed";
    this.notify();
  }

  /** Throws what the helper reported, if anything. `failure` opens the message. */
  check(failure: string): void {
    const line = this.helper.failure(this.log);
    if (line === undefined && this.outcome !== "failed") return;
    const known = LINK_CODES[FAILURES.find(([pattern]) => pattern.test(line ?? ""))?.[1] ?? ""];
    const [code, reason] = known ?? [
      "connection-lost",
      `${this.helper.name} stopped (${printable(line ?? "no message")})`,
    ];
    throw new LichenError(code, `${failure}: ${reason}.`);
  }

  stop(): void {
    this.incoming.close();
    this.outgoing.close();
    this.child.kill();
    this.outcome ??= "failed";
  }
}

function connectionOver(process: HelperProcess): Connection {
  let closing: Promise<void> | undefined;
  let ending: Promise<void> | undefined;
  const check = (): void => {
    if (closing) throw closedError();
    process.check("The connection failed");
  };
  const finishSending = async (): Promise<void> => {
    if (process.isCutOff) return;
    await process.outgoing.flush();
    process.outgoing.close();
    await process.reach("sent");
  };
  return {
    async read() {
      const chunk = await process.read();
      if (chunk) return chunk;
      // The helper's last words, or its exit, tell a reset from an orderly end.
      await process.reach("received");
      check();
      return null;
    },
    async write(bytes) {
      if (closing) throw closedError();
      await process.outgoing.write(bytes).catch((error: unknown) => {
        if (process.isCutOff && !closing && !ending) throw linkError("EPIPE", "The connection failed");
        if (!isLichenError(error, "closed")) check();
        throw error;
      });
    },
    async end() {
      if (!closing) await (ending ??= finishSending());
      check();
    },
    close() {
      process.incoming.stop();
      process.outgoing.close();
      const grace = { timeoutMs: CLOSE_GRACE_MS };
      return (closing ??= withDeadline(clock, grace, "closing", () => process.reach("sent"))
        .catch(ignoreError)
        .then(() => process.stop()));
    },
  };
}

async function connect(address: Address, deadline: CancelSignal): Promise<Connection> {
  checkAddress("connect to", address);
  const process = new HelperProcess(findTcpHelper(), address);
  const stopListening = onCancel(deadline, () => process.stop());
  try {
    await process.reach("connected");
    process.check(`Cannot connect to ${formatAddress(address)}`);
    return connectionOver(process);
  } catch (error) {
    process.stop();
    throw error;
  } finally {
    stopListening();
  }
}

export const network: Network = {
  connect: (address, { signal, timeoutMs = 30_000 } = {}) =>
    withDeadline(clock, { signal, timeoutMs }, `connecting to ${formatAddress(address)}`, (deadline) =>
      connect(address, deadline),
    ),
  async listen() {
    const wayOut = "Run the server on standard input and output, from inetd or BusyBox's nc -ll -e";
    throw new LichenError("unavailable", `QuickJS cannot listen for connections. ${wayOut}.`);
  },
  describe: () => `through ${findTcpHelper().name}`,
};
