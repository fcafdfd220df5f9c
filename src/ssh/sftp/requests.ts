// The client's requests, any number of which may be under way.
import { joinBytes } from "../../base/bytes.ts";
import { ignoreError, LichenError } from "../../base/errors.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { closedError, type Duplex } from "../../base/streams.ts";
import { defer, type Deferred, type Timers } from "../../base/wait.ts";
import { Progress } from "../../net/progress.ts";
import type { Alarm } from "../../net/timers.ts";
import type { ChannelStream } from "../channel.ts";
import { encode, type Field, type Message, message, violation } from "../wire.ts";
import { Flight } from "./flight.ts";
import * as sftp from "./protocol.ts";

/** At most one in this many of the requests under way is held back. */
const BATCHES = 4;

export class Requests {
  /** The server's extensions, by name. */
  readonly extensions = new Set<string>();
  readonly flight: Flight;
  private readonly progress: Progress;
  private readonly stopListening?: () => void;
  private readonly duplex: Duplex;
  private readonly input: StreamReader;
  private readonly waiting = new Map<number, Deferred<Message>>();
  private readonly unsent: Uint8Array[] = [];
  private nextId = 0;
  private stall?: Alarm;
  private failure?: Error;

  constructor(timers: Timers, duplex: ChannelStream, timeoutMs: number) {
    this.flight = new Flight(timers, timeoutMs);
    this.progress = new Progress(timers, timeoutMs);
    // Asking again and again is no progress, so only data to be written and answers count.
    this.duplex = duplex;
    this.stopListening = duplex.onLongPacket?.(() => this.progress.note());
    this.input = new StreamReader(this.progress.observe(duplex), "The SFTP server's answer");
  }

  async start(): Promise<void> {
    await sftp.writePacket(this.duplex, message(sftp.INIT, sftp.VERSION_NUMBER));
    const hello = await sftp.readPacket(this.input);
    if (hello?.type !== sftp.VERSION) throw violation("did not start SFTP");
    const version = hello.uint32();
    if (version !== sftp.VERSION_NUMBER) throw new LichenError("unsupported", `SFTP ${version} is not supported.`);
    while (!hello.done) {
      const [name, data] = [hello.text(), hello.text()];
      if (!name.includes("@") || data === sftp.versionOf(name)) this.extensions.add(name);
    }
    this.receive().catch((error: unknown) => this.close(error as Error));
  }

  /** The reply, read as far as its number. `data` follows the fields as it is. */
  async send(type: number, fields: readonly Field[], data?: Uint8Array): Promise<Message> {
    if (this.failure) throw this.failure;
    const id = (this.nextId = (this.nextId + 1) >>> 0);
    const head = message(type, id, ...fields);
    const reply = defer<Message>();
    if (this.waiting.size === 0) this.progress.note();
    this.waiting.set(id, reply);
    if (!this.stall?.isSet) this.watch();
    if (!data) this.unsent.push(encode(head));
    this.flush(data !== undefined);
    if (data) this.progress.note(data.length);
    if (data) sftp.writePacket(this.duplex, head, data).catch(ignoreError);
    return reply.promise;
  }

  async close(error: Error = closedError("The SFTP session")): Promise<void> {
    this.failure ??= error;
    this.stall?.clear();
    this.stopListening?.();
    for (const reply of this.waiting.values()) reply.reject(this.failure);
    this.waiting.clear();
    await this.duplex.close();
  }

  private async receive(): Promise<never> {
    for (;;) {
      const reply = await sftp.readPacket(this.input);
      if (!reply) throw new LichenError("connection-lost", "The server ended the SFTP session.");
      const id = reply.uint32();
      const request = this.waiting.get(id);
      if (!request) throw violation("answered an SFTP request that was never made");
      this.waiting.delete(id);
      request.resolve(reply);
      this.flush();
    }
  }

  /** While the server has plenty to do, requests wait to share a write: one costs both sides as much as many. */
  private flush(now = false): void {
    const { length } = this.unsent;
    if (length === 0 || (!now && length * BATCHES < this.waiting.size)) return;
    // A link that takes no more fails its reads too.
    this.duplex.write(joinBytes(this.unsent.splice(0))).catch(ignoreError);
  }

  /** One timer serves all requests: what counts is that answers keep coming. */
  private watch(): void {
    const silence = (): LichenError =>
      new LichenError("timeout", `The SFTP server has not answered for ${this.progress.timeoutMs / 1000} s.`);
    this.stall = this.progress.onStall(() => void (this.waiting.size > 0 && this.close(silence())));
  }
}
