// An MQTT client: one session, over as many connections as it takes.

import { createCanceller, onCancel } from "../base/cancel.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { shareOfMemory } from "../base/memory.ts";
import { closedError, closingOnFailure } from "../base/streams.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { defer, once, type WaitOptions } from "../base/wait.ts";
import { Progress } from "../net/progress.ts";
import { sleep, withDeadline } from "../net/timers.ts";
import type { TlsPlatform } from "../tls/options.ts";
import { type BrokerAddress, dialBroker, parseBrokerUrl } from "./address.ts";
import { invalid } from "./fields.ts";
import { encodeConnect, type Greeting, readConnack, UNSUPPORTED_VERSION } from "./greeting.ts";
import { Link } from "./link.ts";
import { checkQos, encodeFilter, encodePublish, objectionTo, outgoingOf } from "./messages.ts";
import type {
  BrokerInfo,
  MqttClient,
  MqttOptions,
  MqttVersion,
  PublishOptions,
  Qos,
  SubscribeOptions,
} from "./options.ts";
import * as packets from "./packets.ts";
import { Receiver } from "./receiver.ts";
import { Sender } from "./sender.ts";
import { settle } from "./settings.ts";
import { type Change, Subscriptions } from "./subscriptions.ts";

interface Online {
  readonly link: Link;
  readonly broker: BrokerInfo;
}

/** How long `close` waits for a message's handler, and then for the broker to hang up. */
const FAREWELL_MS = 2 * SECOND;
/** After a connection that lasted this long, or delivered something, the pauses start short again. */
const STABLE_MS = MINUTE;

class Client implements MqttClient {
  readonly clientId: string;
  readonly finished: Promise<void>;
  private readonly platform: TlsPlatform;
  private readonly address: BrokerAddress;
  private readonly options: Greeting;
  private readonly sender: Sender;
  private readonly receiver: Receiver;
  private readonly subscriptions = new Subscriptions();
  /** Its reason is why the client has ended. */
  private readonly lifetime = createCanceller();
  private online?: Online;
  private nextOnline = defer<Online>();
  private mustConnect: boolean;
  private isClosing = false;
  /** The connection that is being made or used. It never rejects. */
  private attempt?: Promise<unknown>;

  constructor(platform: TlsPlatform, url: string, options: MqttOptions, mustConnect: boolean) {
    this.platform = platform;
    this.mustConnect = mustConnect;
    this.address = parseBrokerUrl(url);
    this.options = settle(platform, this.address, options);
    this.clientId = this.options.clientId;
    const maxBytes = shareOfMemory(platform, 4, 2 ** 20, 2 ** 26);
    this.sender = new Sender(this.options, options.outbox?.journal, maxBytes);
    this.receiver = new Receiver(this.options, maxBytes, (error) => this.stop(error));
    const stopListening = onCancel(options.signal, (error) => this.stop(error));
    this.finished = this.run().finally(stopListening);
    this.finished.catch(ignoreError);
  }

  get broker(): BrokerInfo | undefined {
    return this.online?.broker;
  }

  async connected(wait: WaitOptions = {}): Promise<BrokerInfo> {
    return (await this.within(wait, this.whenOnline())).broker;
  }

  async publish(topic: string, payload: Uint8Array | string, options: PublishOptions = {}): Promise<void> {
    const { outbox, version } = this.options;
    const { qos = outbox ? 1 : 0, retain, properties } = options;
    if (properties && version === "3.1.1") throw invalid("A message's properties need MQTT 5.");
    const message = outgoingOf(topic, payload, { qos, retain, properties });
    // An outbox takes messages even when the client has given up.
    if (!outbox || qos === 0) this.throwIfStopped();
    const objection = objectionTo(message, this.broker);
    if (objection) throw objection;
    if (qos > 0) return this.within(options, this.sender.add(message));
    if (!this.online) throw new LichenError("connection-lost", "There is no connection, and QoS 0 waits for none.");
    const { link, broker } = this.online;
    link.send(encodePublish(message, broker.version === "5"));
    if (link.isCongested) await this.within(options, link.drain());
  }

  async subscribe(filters: string | readonly string[], options: SubscribeOptions = {}): Promise<Qos[]> {
    if (!this.options.onMessage) throw invalid("A client that subscribes needs the option onMessage.");
    return this.within(options, this.change({ filters: [filters].flat(), qos: checkQos(options.qos ?? 0) }));
  }

  async unsubscribe(filters: string | readonly string[], wait: WaitOptions = {}): Promise<void> {
    await this.within(wait, this.change({ filters: [filters].flat() }));
  }

  async flush(wait: WaitOptions = {}): Promise<void> {
    const { sender, online } = this;
    if (sender.isBusy) this.throwIfStopped();
    await this.within(wait, Promise.all([sender.whenEmpty(), online?.link.drain().catch(ignoreError)]));
    const { loss } = sender;
    sender.loss = undefined;
    if (loss) throw loss;
  }

  readonly close = once(async (): Promise<void> => {
    const briefly = (work: Promise<unknown> | undefined): Promise<unknown> =>
      this.within({ timeoutMs: FAREWELL_MS }, Promise.resolve(work)).catch(ignoreError);
    this.isClosing = this.receiver.isStopped = true;
    await briefly(this.receiver.working);
    const link = this.online?.link;
    if (link) {
      await link.sayGoodbye();
      // Closing on unread data resets the connection, which can destroy what is still on its way.
      await briefly(this.attempt);
    }
    this.stop(closedError("The MQTT client"));
    await this.finished.catch(ignoreError);
    await this.options.outbox?.close();
  });

  private within<T>(wait: WaitOptions, work: Promise<T>): Promise<T> {
    if (!wait.signal && wait.timeoutMs === undefined) return work;
    work.catch(ignoreError);
    return withDeadline(this.platform.clock, wait, "waiting for the broker", () => work);
  }

  private throwIfStopped(): void {
    const { aborted, reason } = this.lifetime.signal;
    if (aborted) throw reason;
  }

  private stop(reason: unknown): void {
    if (this.lifetime.signal.aborted) return;
    this.receiver.isStopped = true;
    this.lifetime.abort(reason);
    this.sender.stop(reason);
    this.nextOnline.promise.catch(ignoreError);
    this.nextOnline.reject(reason);
  }

  private async whenOnline(): Promise<Online> {
    this.throwIfStopped();
    return this.online && !this.online.link.failure ? this.online : this.nextOnline.promise;
  }

  private async change(change: Change): Promise<Qos[]> {
    if (change.filters.map(encodeFilter).length === 0) throw invalid("Give at least one topic filter.");
    for (;;) {
      const { link, broker } = await this.whenOnline();
      if (change.qos !== undefined) this.subscriptions.checkRoomFor(change.filters);
      try {
        return await this.subscriptions.ask(link, broker, change);
      } catch (error) {
        if (!isLichenError(error, "connection-lost", "timeout")) throw error;
      }
    }
  }

  private async run(): Promise<void> {
    const { clock } = this.platform;
    const { reconnect = {}, onError } = this.options;
    const { minDelayMs = SECOND, maxDelayMs = 2 * MINUTE } = reconnect || {};
    const { signal } = this.lifetime;
    for (let delayMs = minDelayMs; !signal.aborted; delayMs = Math.min(2 * delayMs, maxDelayMs)) {
      const [started, delivered] = [clock.monotonic(), this.sender.delivered];
      const error = await (this.attempt = this.connectOnce());
      if (this.isClosing || signal.aborted) break;
      if (!reconnect || this.mustConnect || isLichenError(error, "invalid-argument")) this.stop(error);
      else onError?.(error);
      if (clock.monotonic() - started > STABLE_MS || this.sender.delivered > delivered) delayMs = minDelayMs;
      // The pause is of a random length, so that a fleet does not come back all at once.
      await sleep(clock, Math.ceil((delayMs * (1 + Math.random())) / 2), signal).catch(ignoreError);
    }
    if (!this.isClosing) this.throwIfStopped();
  }

  /** Returns why the connection ended. */
  private async connectOnce(): Promise<unknown> {
    const { version } = this.options;
    const error = await this.converse(version ?? "5").catch((error: unknown) => error);
    const lacksV5 = !version && isLichenError(error) && error.details.status === UNSUPPORTED_VERSION;
    return lacksV5 ? this.converse("3.1.1").catch((error: unknown) => error) : error;
  }

  private async converse(version: MqttVersion): Promise<never> {
    const { platform, options, receiver, lifetime } = this;
    const progress = new Progress(platform.clock, options.timeoutMs ?? 30 * SECOND);
    const link = new Link(
      platform.clock,
      await dialBroker(platform, this.address, options, progress, lifetime.signal),
      progress,
    );
    const stopListening = onCancel(lifetime.signal, (error) => link.fail(error));
    const take = (packet: packets.Packet): void => {
      if (this.online) this.obey(link, packet, version === "5");
      else this.begin({ link, broker: readConnack(packet, options, version) });
    };
    try {
      link.ask(encodeConnect(options, version));
      while (!link.failure) {
        await packets.readPackets(link.input, options.maxPacketBytes, take);
        this.sender.proceed();
        // A broker that sends without reading must not make our answers pile up.
        if (link.isFlooded) await link.drain();
        if (receiver.isBehind && link.due === 0) await link.pauseUntil(receiver.working);
      }
    } catch (error) {
      link.fail(error);
    }
    stopListening();
    this.online = undefined;
    this.subscriptions.failRequests(link.failure);
    // The last answers may have come together with the end.
    this.sender.proceed();
    throw link.failure as Error;
  }

  private begin(online: Online): void {
    const { link, broker } = online;
    link.due--;
    link.keepAlive(broker.keepAliveSeconds);
    [this.online, this.mustConnect] = [online, false];
    if (!broker.sessionPresent) this.receiver.forgetSession();
    const report = (error: unknown): void => void (link.failure ?? this.options.onError?.(error));
    for (const change of this.subscriptions.toRestore(broker.sessionPresent))
      this.subscriptions.ask(link, broker, change).catch(report);
    this.sender.resume(link, broker).catch((error: unknown) => link.fail(error));
    this.nextOnline.resolve(online);
    this.nextOnline = defer();
    this.options.onConnect?.(broker);
  }

  private obey(link: Link, packet: packets.Packet, isV5: boolean): void {
    const { type, flags, body } = packet;
    if (type === packets.PUBLISH) return this.receiver.take(link, packet, isV5);
    if (flags !== (type === packets.PUBREL ? 2 : 0)) throw packets.violation("a packet has reserved flags");
    switch (type) {
      case packets.PUBACK:
      case packets.PUBREC:
      case packets.PUBCOMP:
        return this.sender.answer(link, type, body.uint(2), packets.readReason(body, isV5));
      case packets.PUBREL:
        return this.receiver.release(link, body.uint(2));
      case packets.SUBACK:
      case packets.UNSUBACK:
        return this.subscriptions.answer(link, isV5, type === packets.SUBACK, body);
      case packets.PINGRESP:
        return body.finish();
      case packets.DISCONNECT:
        throw packets.refusal("ended the connection", packets.readReason(body, isV5));
      default:
        throw packets.violation(`it sent a packet of type ${type}`);
    }
  }
}

/** A client that connects in the background, and keeps trying. It is for a device that may start offline. */
export function createMqttClient(platform: TlsPlatform, url: string, options: MqttOptions = {}): MqttClient {
  return new Client(platform, url, options, false);
}

/** A client that is connected. If the first try fails, so does this. */
export async function connectMqtt(platform: TlsPlatform, url: string, options: MqttOptions = {}): Promise<MqttClient> {
  const client = new Client(platform, url, options, true);
  await closingOnFailure(client, client.connected());
  return client;
}
