// One channel (RFC 4254 §5): a Duplex whose back-pressure is SSH's window.
import { LichenError } from "../base/errors.ts";
import { closedError, type Duplex } from "../base/streams.ts";
import { createMutex, defer, type Deferred } from "../base/wait.ts";
import { Inbox } from "./inbox.ts";
import * as numbers from "./numbers.ts";
import type { Transport } from "./transport/transport.ts";
import { type Field, type Message, message, unexpected, violation } from "./wire.ts";

/** Both what the other side is told that it may send in one packet, and the most that is sent in one. */
export const MAX_DATA = 131_072;
const MAX_WINDOW = 0xffffffff;
const STANDARD_ERROR = 1;

export interface PeerChannel {
  readonly id: number;
  readonly window: number;
  readonly maxData: number;
}

export function readPeerChannel(fields: Message): PeerChannel {
  const peer = { id: fields.uint32(), window: fields.uint32(), maxData: fields.uint32() };
  if (peer.maxData === 0) throw violation("opened a channel that takes no data");
  return peer;
}

export class Channel implements Duplex {
  /** Returns whether the request is granted. Whatever it starts must not send before it has returned. */
  onRequest: (name: string, fields: Message) => boolean = () => false;
  /** Resolves once nothing more can arrive, with the error if that is because the connection failed. */
  readonly finished: Promise<Error | undefined>;

  private readonly transport: Transport;
  private readonly peer: PeerChannel;
  private readonly windowBytes: number;
  private readonly data = new Inbox();
  private readonly errors = new Inbox();
  private readonly inTurn = createMutex();
  private readonly replies: Deferred<boolean>[] = [];
  private readonly finish: (error: Error | undefined) => void;
  private mayReceive: number;
  private maySend: number;
  /** Read, and not yet given back to the other side's window. */
  private consumed = 0;
  private windowChange?: Deferred<void>;
  private keepsErrors = false;
  private sentEnd = false;
  private receivedEnd = false;
  /** Why nothing more can be sent. */
  private failure?: Error;

  constructor(transport: Transport, peer: PeerChannel, windowBytes: number) {
    this.transport = transport;
    this.peer = peer;
    this.windowBytes = this.mayReceive = windowBytes;
    this.maySend = peer.window;
    ({ promise: this.finished, resolve: this.finish } = defer<Error | undefined>());
  }

  get holdsUnread(): boolean {
    return !this.data.isEmpty;
  }

  read(): Promise<Uint8Array | null> {
    return this.readFrom(this.data);
  }

  /** Error output is dropped unless this is called. What lies unread takes up the window. */
  keepErrors(): () => Promise<Uint8Array | null> {
    this.keepsErrors = true;
    return () => this.readFrom(this.errors);
  }

  write(bytes: Uint8Array): Promise<void> {
    return this.inTurn(() => this.sendData(bytes, numbers.CHANNEL_DATA));
  }

  writeError(bytes: Uint8Array): Promise<void> {
    return this.inTurn(() => this.sendData(bytes, numbers.CHANNEL_EXTENDED_DATA, STANDARD_ERROR));
  }

  end(): Promise<void> {
    return this.inTurn(async () => {
      if (this.sentEnd) return;
      this.sentEnd = true;
      // A command may well have finished before it is told that there is no more input.
      if (this.failure && this.receivedEnd) return;
      if (this.failure) throw this.failure;
      await this.transport.send(message(numbers.CHANNEL_EOF, this.peer.id));
    });
  }

  async close(): Promise<void> {
    this.post(numbers.CHANNEL_CLOSE);
    const error = closedError("The channel");
    this.data.destroy(error);
    this.errors.destroy(error);
    this.stop(error);
    this.failure = error;
    this.finish(undefined);
  }

  /** Resolves to whether the other side granted it. */
  async request(name: string, ...fields: Field[]): Promise<boolean> {
    if (this.failure) throw this.failure;
    const reply = defer<boolean>();
    this.replies.push(reply);
    this.post(numbers.CHANNEL_REQUEST, name, true, ...fields);
    return reply.promise;
  }

  /** A request that wants no reply. */
  notify(name: string, ...fields: Field[]): void {
    this.post(numbers.CHANNEL_REQUEST, name, false, ...fields);
  }

  /** Takes a message for this channel, read as far as the channel's number. */
  handle(next: Message): void {
    // After our CLOSE, what was already on its way is of no interest.
    if (this.failure) return;
    switch (next.type) {
      case numbers.CHANNEL_DATA:
        return this.deliver(this.data, next);
      case numbers.CHANNEL_EXTENDED_DATA:
        return this.deliver(next.uint32() === STANDARD_ERROR && this.keepsErrors && this.errors, next);
      case numbers.CHANNEL_WINDOW_ADJUST:
        this.maySend = Math.min(this.maySend + next.uint32(), MAX_WINDOW);
        return this.windowChange?.resolve();
      case numbers.CHANNEL_EOF:
        this.receivedEnd = true;
        return this.data.end();
      case numbers.CHANNEL_CLOSE:
        this.post(numbers.CHANNEL_CLOSE);
        this.receivedEnd = true;
        this.data.end();
        this.errors.end();
        this.stop(new LichenError("connection-lost", "The other side closed the channel."));
        return this.finish(undefined);
      case numbers.CHANNEL_REQUEST: {
        const [name, wantsReply] = [next.text(), next.flag()];
        const granted = this.onRequest(name, next);
        return wantsReply ? this.post(granted ? numbers.CHANNEL_SUCCESS : numbers.CHANNEL_FAILURE) : undefined;
      }
      case numbers.CHANNEL_SUCCESS:
      case numbers.CHANNEL_FAILURE:
        return this.replies.shift()?.resolve(next.type === numbers.CHANNEL_SUCCESS);
      default:
        throw unexpected(next);
    }
  }

  /** The connection is gone. What has arrived can still be read. */
  fail(error: Error): void {
    this.data.fail(error);
    this.errors.fail(error);
    this.stop(error);
    this.finish(error);
  }

  private stop(error: Error): void {
    this.failure ??= error;
    this.windowChange?.resolve();
    for (const reply of this.replies.splice(0)) reply.reject(error);
  }

  private post(type: number, ...fields: Field[]): void {
    if (!this.failure) this.transport.post(message(type, this.peer.id, ...fields));
  }

  private deliver(inbox: Inbox | false, fields: Message): void {
    const bytes = fields.string();
    fields.finish();
    if ((this.mayReceive -= bytes.length) < 0) throw violation("sent more than a channel's window allows");
    if (inbox === this.data && this.receivedEnd) throw violation("sent data after the end of a channel");
    if (inbox) inbox.add(bytes);
    else this.giveBack(bytes.length);
  }

  private async readFrom(inbox: Inbox): Promise<Uint8Array | null> {
    const chunk = await inbox.read();
    if (chunk) this.giveBack(chunk.length);
    return chunk;
  }

  private giveBack(count: number): void {
    if ((this.consumed += count) < this.windowBytes / 4) return;
    this.post(numbers.CHANNEL_WINDOW_ADJUST, this.consumed);
    this.mayReceive += this.consumed;
    this.consumed = 0;
  }

  private async sendData(bytes: Uint8Array, type: number, ...kind: number[]): Promise<void> {
    if (this.sentEnd) throw closedError("The channel");
    for (let at = 0; at < bytes.length;) {
      while (this.maySend === 0 && !this.failure) await (this.windowChange = defer()).promise;
      if (this.failure) throw this.failure;
      const size = Math.min(bytes.length - at, this.maySend, this.peer.maxData, MAX_DATA);
      this.maySend -= size;
      await this.transport.send(message(type, this.peer.id, ...kind, size), bytes.subarray(at, (at += size)));
    }
  }
}

/** A channel gives its data a whole packet at a time, so on a slow link this is the earlier sign of progress. */
export interface ChannelStream extends Duplex {
  onLongPacket?(listener: () => void): () => void;
}

/** Only the four methods, as plain functions, so that the result can be spread into another object. */
export function duplexOf(channel: Channel): Duplex {
  return {
    read: () => channel.read(),
    write: (bytes) => channel.write(bytes),
    end: () => channel.end(),
    close: () => channel.close(),
  };
}
