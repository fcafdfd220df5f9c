// The connection protocol (RFC 4254): channels and global requests over a transport whose user has logged in.
import { isLichenError, LichenError } from "../base/errors.ts";
import { shareOfMemory } from "../base/memory.ts";
import { quote } from "../base/text.ts";
import { MINUTE } from "../base/time.ts";
import { defer, type Deferred } from "../base/wait.ts";
import type { Platform } from "../hal/platform.ts";
import { Alarm } from "../net/timers.ts";
import { Channel, MAX_DATA, type PeerChannel, readPeerChannel } from "./channel.ts";
import * as numbers from "./numbers.ts";
import type { SshOptions } from "./options.ts";
import type { Transport } from "./transport/transport.ts";
import { type Field, type Message, message, violation } from "./wire.ts";

/** Gets a channel before any of its messages is handled. */
export type ChannelTaker = (channel: Channel) => void;

/** Decides on a channel that the other side wants. Undefined forbids it, and a rejection means that it failed. */
export type OpenHandler = (type: string, fields: Message) => Promise<ChannelTaker | undefined>;

/** RFC 4254 §5.1. */
const PROHIBITED = [1, "Not allowed"] as const;
const CONNECT_FAILED = [2, "Connecting failed"] as const;
const UNKNOWN_TYPE = [3, "Unknown type of channel"] as const;
const RESOURCE_SHORTAGE = [4, "Too many channels"] as const;
const TYPES = ["session", "x11", "forwarded-tcpip", "direct-tcpip"];
const KEEP_ALIVE_TRIES = 3;
export const MAX_CHANNELS = 10;

type ConnectionPlatform = Pick<Platform, "clock" | "memoryBytes">;

export class Connection {
  /** Resolves when the connection is over: with the error, unless either side simply left. */
  readonly closed: Promise<Error | undefined>;

  private readonly transport: Transport;
  private readonly options: SshOptions;
  private readonly onOpen: OpenHandler;
  private readonly windowBytes: number;
  private readonly channels = new Map<number, Channel>();
  private readonly opening = new Map<number, Deferred<Channel>>();
  private readonly replies: Deferred<Message | undefined>[] = [];
  private deciding = 0;
  private nextId = 0;
  private readonly keepAliveAlarm: Alarm;

  constructor(platform: ConnectionPlatform, transport: Transport, options: SshOptions, onOpen: OpenHandler) {
    this.keepAliveAlarm = new Alarm(platform.clock);
    this.transport = transport;
    this.options = options;
    this.onOpen = onOpen;
    this.windowBytes = options.windowBytes ?? shareOfMemory(platform, 128, 2 ** 18, 2 ** 21);
    this.keepAlive(0);
    this.closed = this.run();
  }

  async open(type: string, ...fields: Field[]): Promise<Channel> {
    if (this.transport.failure) throw this.transport.failure;
    const [id, opened] = [this.nextId++, defer<Channel>()];
    this.opening.set(id, opened);
    this.transport.post(message(numbers.CHANNEL_OPEN, type, id, this.windowBytes, MAX_DATA, ...fields));
    return opened.promise;
  }

  /** The reply, or undefined for a refusal. */
  async request(name: string, ...fields: Field[]): Promise<Message | undefined> {
    if (this.transport.failure) throw this.transport.failure;
    const reply = defer<Message | undefined>();
    this.replies.push(reply);
    this.transport.post(message(numbers.GLOBAL_REQUEST, name, true, ...fields));
    return reply.promise;
  }

  async close(error?: unknown): Promise<void> {
    await this.transport.close(error);
    await this.closed;
  }

  private async run(): Promise<Error | undefined> {
    const { transport } = this;
    try {
      for (;;) this.handle(await transport.receive());
    } catch (thrown) {
      const closing = transport.close(thrown);
      const error = transport.failure ?? (thrown as Error);
      this.keepAliveAlarm.clear();
      for (const channel of this.channels.values()) channel.fail(error);
      for (const waiting of [...this.opening.values(), ...this.replies]) waiting.reject(error);
      this.channels.clear();
      await closing;
      return isLichenError(error, "closed", "connection-lost") ? undefined : error;
    }
  }

  private handle(next: Message): void {
    const { type } = next;
    if (type >= numbers.CHANNEL_WINDOW_ADJUST && type <= numbers.CHANNEL_FAILURE) {
      const id = next.uint32();
      const channel = this.channels.get(id);
      // Some servers answer a request that crossed their CLOSE.
      if (!channel && (id >= this.nextId || type < numbers.CHANNEL_REQUEST)) throw violation("used a closed channel");
      channel?.handle(next);
      if (type === numbers.CHANNEL_CLOSE) this.channels.delete(id);
    } else if (type === numbers.CHANNEL_OPEN) {
      this.decide(next.text(), readPeerChannel(next), next).catch((error: unknown) => this.transport.close(error));
    } else if (type === numbers.CHANNEL_OPEN_CONFIRMATION || type === numbers.CHANNEL_OPEN_FAILURE) {
      this.settleOpening(next);
    } else if (type === numbers.GLOBAL_REQUEST) {
      next.string();
      if (next.flag()) this.transport.post(message(numbers.REQUEST_FAILURE));
    } else if (type === numbers.REQUEST_SUCCESS || type === numbers.REQUEST_FAILURE) {
      this.replies.shift()?.resolve(type === numbers.REQUEST_SUCCESS ? next : undefined);
    } else if (type < numbers.USERAUTH_REQUEST) {
      // What is left above that number is late for the login, and is ignored (RFC 4252 §5.3).
      this.transport.postUnimplemented();
    }
  }

  private settleOpening(next: Message): void {
    const id = next.uint32();
    const opened = this.opening.get(id);
    if (!opened) throw violation("answered for a channel that was not asked for");
    if (next.type === numbers.CHANNEL_OPEN_CONFIRMATION) opened.resolve(this.add(id, readPeerChannel(next)));
    else {
      const details = { reason: next.uint32() };
      opened.reject(new LichenError("refused-by-peer", `The channel was refused: ${quote(next.text())}.`, { details }));
    }
    this.opening.delete(id);
  }

  private async decide(type: string, peer: PeerChannel, fields: Message): Promise<void> {
    const { transport } = this;
    const refuse = (why: readonly [number, string]): void =>
      transport.post(message(numbers.CHANNEL_OPEN_FAILURE, peer.id, ...why, ""));
    if (!TYPES.includes(type)) return refuse(UNKNOWN_TYPE);
    if (this.channels.size + this.deciding >= (this.options.maxChannels ?? MAX_CHANNELS))
      return refuse(RESOURCE_SHORTAGE);
    this.deciding++;
    const take = await this.onOpen(type, fields).catch(() => null);
    this.deciding--;
    if (!take) return refuse(take === null ? CONNECT_FAILED : PROHIBITED);
    const id = this.nextId++;
    const channel = this.add(id, peer);
    transport.post(message(numbers.CHANNEL_OPEN_CONFIRMATION, peer.id, id, this.windowBytes, MAX_DATA));
    if (transport.failure) channel.fail(transport.failure);
    take(channel);
  }

  private add(id: number, peer: PeerChannel): Channel {
    const channel = new Channel(this.transport, peer, this.windowBytes);
    this.channels.set(id, channel);
    return channel;
  }

  private keepAlive(unanswered: number): void {
    const { transport } = this;
    const { keepAliveMs = MINUTE } = this.options;
    if (keepAliveMs <= 0) return;
    const { bytesReceived } = transport;
    this.keepAliveAlarm.set(keepAliveMs, () => {
      if (transport.bytesReceived !== bytesReceived) return this.keepAlive(0);
      if (unanswered === KEEP_ALIVE_TRIES) {
        return void transport.close(new LichenError("timeout", "The other side has stopped answering."));
      }
      this.request("keepalive@openssh.com").catch(() => {});
      this.keepAlive(unanswered + 1);
    });
  }
}
