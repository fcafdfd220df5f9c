// One transfer over a data connection. It counts only after a clean end, and the server's word that it is complete.

import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { closingOnFailure, type Duplex } from "../base/streams.ts";
import { MINUTE } from "../base/time.ts";
import { Progress } from "../net/progress.ts";
import { Alarm } from "../net/timers.ts";
import type { Control } from "./control.ts";
import type { DataPort, OpenDataPort } from "./data-port.ts";
import { isSuccess, type Reply, violation } from "./replies.ts";

const KEEP_ALIVE_MS = 30_000;
/** How servers answer a NOOP that comes during a transfer. */
const NOOP_ANSWERS = [200, 202, 500, 502];

export interface TransferRequest {
  /** As the wire has it. */
  readonly command: string;
  /** Where a download starts. */
  readonly restartAt?: number;
  /** The error for a reply that refuses or fails it. */
  refused(reply: Reply): Error | Promise<Error>;
}

export class DataTransfer {
  private readonly control: Control;
  private readonly request: TransferRequest;
  private readonly port: DataPort;
  /** Apart from the control connection's, or its NOOPs would keep a dead transfer waiting. */
  private readonly progress: Progress;
  private readonly keepAlive: Alarm;
  private stream?: Duplex & { readonly uncleanClose?: boolean };
  private verdict?: Promise<Reply>;
  private unansweredNoops = 0;
  private bytesSent = 0;

  static async start(control: Control, openPort: OpenDataPort, request: TransferRequest): Promise<DataTransfer> {
    const port = await openPort();
    const transfer = new DataTransfer(control, request, port);
    await closingOnFailure(port, transfer.begin());
    return transfer;
  }

  private constructor(control: Control, request: TransferRequest, port: DataPort) {
    this.control = control;
    this.request = request;
    this.port = port;
    this.progress = new Progress(control.platform.clock, control.options.timeoutMs ?? MINUTE);
    this.keepAlive = new Alarm(control.platform.clock);
  }

  /** Null only once the transfer is known to be whole. */
  async read(): Promise<Uint8Array | null> {
    const { stream } = this;
    const chunk = stream && (await this.move("waiting for data from", () => stream.read()));
    if (chunk) return chunk;
    await this.conclude();
    if (!stream?.uncleanClose) return null;
    throw new LichenError(
      "connection-lost",
      "The data connection ended without TLS's close_notify, so it may be cut short.",
    );
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.bytesSent += bytes.length;
    await this.move("sending data to", async () => this.requireStream().write(bytes));
  }

  /** Ends an upload, and resolves when the server has it all. */
  async end(): Promise<void> {
    await this.move("sending data to", async () => this.requireStream().end());
    // The system's buffers may still hold some.
    this.control.talk.progress.note(this.bytesSent);
    // Closing with TLS's tickets unread would reset the connection, and drop what is in those buffers.
    this.stream?.read().catch(ignoreError);
    await this.conclude();
  }

  /** Gives it up, and leaves the control connection ready for another command if it can be. */
  async abort(): Promise<void> {
    await this.port.close();
    await this.awaitVerdict().catch(ignoreError);
  }

  /** For when the control connection goes too. */
  drop(): Promise<void> {
    this.keepAlive.clear();
    return this.port.close();
  }

  private requireStream(): Duplex {
    if (!this.stream) throw violation("ended an upload before it began");
    return this.stream;
  }

  private async begin(): Promise<void> {
    const { control, request } = this;
    if (request.restartAt) {
      const reply = await control.ask(`REST ${request.restartAt}`);
      if (reply.code !== 350) throw control.refusal("to start in the middle of a file", reply, "unsupported");
    }
    await control.send(request.command);
    // Some servers reply only after the handshake, and others start it only after their reply.
    const opening = this.port.connection.then((connection) => {
      const watched = this.progress.watch(connection);
      return control.secure?.(watched) ?? watched;
    });
    opening.catch(ignoreError);
    const reply = await control.receive();
    if (reply.code >= 300) throw await request.refused(reply);
    // Some answer at once that an empty transfer is complete.
    if (reply.code >= 200) this.verdict = Promise.resolve(reply);
    this.stream = await this.move("waiting for a data connection from", () => opening);
    this.keepControlAlive();
  }

  /** Routers forget a connection that is silent for long, and the verdict would then never come. */
  private keepControlAlive(): void {
    this.keepAlive.set(
      this.control.options.keepAliveMs === 0 ? Infinity : (this.control.options.keepAliveMs ?? KEEP_ALIVE_MS),
      () => {
        this.unansweredNoops++;
        this.control.send("NOOP").catch(ignoreError);
        this.keepControlAlive();
      },
    );
  }

  /** A server that closes the data connection gives its reason on the other. */
  private async move<T>(what: string, step: () => Promise<T>): Promise<T> {
    try {
      return await this.progress.wait(`${what} the FTP server`, this.control.options.signal, step);
    } catch (error) {
      await this.drop();
      if (!isLichenError(error, "connection-lost", "refused-by-peer")) throw await this.control.fail(error);
      const verdict = await this.awaitVerdict().catch(ignoreError);
      throw verdict && !isSuccess(verdict) ? await this.request.refused(verdict) : error;
    }
  }

  private async conclude(): Promise<void> {
    // A server may wait for the end of a download's connection, and its close_notify, before it gives its verdict.
    if (this.bytesSent === 0) this.stream?.end().catch(ignoreError);
    const verdict = await this.awaitVerdict().finally(() => this.port.close());
    if (verdict.code !== 226 && verdict.code !== 250) throw await this.request.refused(verdict);
  }

  private awaitVerdict(): Promise<Reply> {
    this.keepAlive.clear();
    return (this.verdict ??= this.readVerdict());
  }

  /** NOOPs are answered before it, after it, or never. So the answer to a PWD marks where theirs end. */
  private async readVerdict(): Promise<Reply> {
    const verdict = await this.replyPastNoops();
    if (this.unansweredNoops > 0) await this.control.send("PWD").then(() => this.replyPastNoops());
    return verdict;
  }

  private async replyPastNoops(): Promise<Reply> {
    for (; ; this.unansweredNoops--) {
      const reply = await this.control.receive();
      if (this.unansweredNoops === 0 || !NOOP_ANSWERS.includes(reply.code)) return reply;
    }
  }
}
