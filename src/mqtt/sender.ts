// Delivers messages of QoS 1 and 2 in order, over however many connections it takes (MQTT 5.0 §4.3, §4.4, §4.6).
//
// Each message has a number, from which its packet identifier follows. So the whole session is two numbers: below
// `delivered` all is done, and below `released` no PUBLISH may be repeated. The second is stored before a PUBREL goes
// out, which is what makes QoS 2 exact across a power cut.

import { LichenError } from "../base/errors.ts";
import { createMutex, defer, type Deferred } from "../base/wait.ts";
import type { Journal } from "./journal.ts";
import type { Link } from "./link.ts";
import { encodePublish, messageOf, objectionTo, type Outgoing, sizeOf } from "./messages.ts";
import type { BrokerInfo, MqttOptions } from "./options.ts";
import * as packets from "./packets.ts";

interface Entry {
  readonly number: number;
  readonly message: Outgoing;
  /** For a `publish` that waits for the broker. */
  readonly outcome?: Deferred<void>;
  /** What the broker has said of it. */
  state?: "received" | "done";
  wasSent: boolean;
  next?: Entry;
}

/** About what a waiting message takes beside its bytes. */
export const MESSAGE_OVERHEAD_BYTES = 512;
const MAX_IN_FLIGHT_BYTES = 256 * 1024;
const QUOTA_EXCEEDED = 0x97;

const idOf = ({ number }: Entry): number => (number % packets.MESSAGE_IDS) + 1;

export class Sender {
  /** The first message that the outbox has lost since `flush` last told of one. */
  loss?: LichenError;
  delivered: number;
  private released: number;
  private nextNumber: number;
  private readonly options: Pick<MqttOptions, "maxInFlight" | "onError">;
  private readonly journal?: Journal;
  private readonly maxBytes: number;
  /** One list: those in flight, and from `unsent` on those that wait. */
  private first?: Entry;
  private unsent?: Entry;
  private last?: Entry;
  private heldBytes = 0;
  private readonly inFlight = new Map<number, Entry>();
  private inFlightBytes = 0;
  private online?: { readonly link: Link; readonly broker: BrokerInfo };
  /** What the journal is doing for this sender. It never rejects. */
  private storing?: Promise<void>;
  private readonly inOrder = createMutex();
  private emptied?: Deferred<void>;

  constructor(options: Sender["options"], journal: Journal | undefined, maxBytes: number) {
    this.options = options;
    this.journal = journal;
    this.maxBytes = maxBytes;
    // The broker may still hold the identifiers of an earlier run, and would take a new message for a repeat.
    this.nextNumber = this.delivered = journal?.delivered ?? Math.floor(Math.random() * packets.MESSAGE_IDS);
    this.released = journal?.released ?? 0;
  }

  add(message: Outgoing): Promise<void> {
    if (this.journal) return this.journal.add(message).finally(() => this.proceed());
    if (this.first && this.heldBytes + sizeOf(message) > this.maxBytes) {
      throw new LichenError(
        "limit-exceeded",
        `${this.maxBytes} bytes wait for the broker. Await them, or use an outbox.`,
      );
    }
    const outcome = defer();
    this.append({ number: this.nextNumber++, message, outcome, wasSent: false });
    if (this.fillWindow()) this.proceed();
    return outcome.promise;
  }

  /** Whether something is left to deliver. */
  get isBusy(): boolean {
    return !!(this.first ?? this.storing ?? this.journal?.hasMore);
  }

  async whenEmpty(): Promise<void> {
    if (this.isBusy) await (this.emptied ??= defer()).promise;
  }

  /** Goes on over a new connection. */
  resume(link: Link, broker: BrokerInfo): Promise<void> {
    // Storage can be slower than reconnecting.
    return this.inOrder(() => this.rewind(link, broker));
  }

  /** Takes a PUBACK, PUBREC or PUBCOMP. One that fits no message is a repeat, which some brokers send on reconnecting. */
  answer(link: Link, type: number, id: number, reason: packets.Reason): void {
    const entry = this.online?.link === link ? this.inFlight.get(id) : undefined;
    if (!entry || entry.state === "done" || type !== this.answerTo(entry) || (entry.state && type === packets.PUBREC))
      return;
    link.due--;
    // "Not found" in a PUBCOMP means that the PUBREL had been obeyed already.
    if (reason.code >= packets.FAILURE && type !== packets.PUBCOMP) {
      const error = packets.refusal("refused a message", reason);
      // That passes, so it is tried again after a pause, and as a new message (§4.4).
      entry.wasSent = false;
      if (reason.code === QUOTA_EXCEEDED) throw error;
      this.refuse(entry, error);
    } else entry.state = type === packets.PUBREC ? "received" : "done";
  }

  /** Does all that has become possible. */
  proceed(): void {
    do this.dropDelivered();
    while (this.fillWindow());
    const { journal, online } = this;
    if (online && !online.link.failure) {
      if (!this.storing) this.releaseReceived();
      if (!this.storing && !this.unsent && journal?.hasUnread) this.store(this.load(journal));
    }
    if (this.isBusy) return;
    this.emptied?.resolve();
    this.emptied = undefined;
  }

  /** Fails all who wait. What is in the outbox stays there. */
  stop(error: unknown): void {
    this.online = undefined;
    for (let entry = this.first; entry; entry = entry.next) entry.outcome?.reject(error);
    this.emptied?.reject(error);
  }

  private async rewind(link: Link, broker: BrokerInfo): Promise<void> {
    this.online = undefined;
    while (this.storing) await this.storing;
    // A broker that has forgotten a message would answer its PUBREL all the same. A repeat is better than a loss.
    if (!broker.sessionPresent && (this.journal?.released ?? this.released) > this.delivered) {
      // This holds even if it cannot be stored, since the next connection will find the new session present.
      this.released = this.delivered;
      await this.journal?.release(this.delivered);
    }
    for (const entry of this.inFlight.values()) if (entry.state === "received") entry.state = undefined;
    this.inFlight.clear();
    [this.inFlightBytes, this.unsent, this.online] = [0, this.first, { link, broker }];
    this.proceed();
  }

  private answerTo({ message, number }: Entry): number {
    return message.qos === 1 ? packets.PUBACK : number < this.released ? packets.PUBCOMP : packets.PUBREC;
  }

  private append(entry: Entry): void {
    if (this.last) this.last.next = entry;
    this.last = entry;
    this.first ??= entry;
    this.unsent ??= entry;
    this.heldBytes += sizeOf(entry.message) + MESSAGE_OVERHEAD_BYTES;
  }

  private dropDelivered(): void {
    for (let entry; (entry = this.first) && entry.state === "done";) {
      if (this.inFlight.delete(idOf(entry))) this.inFlightBytes -= sizeOf(entry.message);
      this.heldBytes -= sizeOf(entry.message) + MESSAGE_OVERHEAD_BYTES;
      if (!(this.first = entry.next)) this.last = undefined;
      // It was answered over an earlier connection.
      if (this.unsent === entry) this.unsent = entry.next;
      this.journal?.noteDelivered(entry.number + 1);
      this.delivered = entry.number + 1;
      entry.outcome?.resolve();
    }
  }

  /** Returns whether the oldest message is done, as when it could not be sent. */
  private fillWindow(): boolean {
    if (!this.online || this.online.link.failure) return false;
    const { link, broker } = this.online;
    for (let entry; (entry = this.unsent) && this.hasRoomFor(entry, broker); this.unsent = entry.next) {
      const id = idOf(entry);
      this.inFlight.set(id, entry);
      this.inFlightBytes += sizeOf(entry.message);
      if (entry.state === "done") continue;
      const objection = objectionTo(entry.message, broker);
      if (this.answerTo(entry) === packets.PUBCOMP) link.ask(packets.encodeAnswer(packets.PUBREL, id));
      else if (objection) this.refuse(entry, objection);
      else link.ask(encodePublish(entry.message, broker.version === "5", id, entry.wasSent && broker.sessionPresent));
      entry.wasSent = true;
    }
    return this.first?.state === "done";
  }

  private hasRoomFor(entry: Entry, broker: BrokerInfo): boolean {
    const { qos } = entry.message;
    // In 3.1.1 a broker cannot say how many it holds at QoS 2, and mosquitto's default is 20.
    const most = Math.min(this.options.maxInFlight ?? (qos === 1 ? 100 : 16), broker.maxInFlight);
    // A broker may hold a message of QoS 2 until its PUBREL, and one of QoS 1 would overtake it.
    const isInTurn = qos === this.first?.message.qos && !this.inFlight.has(idOf(entry));
    return isInTurn && this.inFlight.size < most && this.inFlightBytes < MAX_IN_FLIGHT_BYTES;
  }

  private refuse(entry: Entry, error: LichenError): void {
    entry.state = "done";
    if (entry.outcome) return entry.outcome.reject(error);
    this.loss ??= error;
    this.options.onError?.(error, messageOf(entry.message));
  }

  /** Sends PUBREL for the oldest messages that have had their PUBREC. */
  private releaseReceived(): void {
    const ready: Entry[] = [];
    for (const entry of this.inFlight.values()) {
      if (entry.number < this.released || entry.state === "done") continue;
      if (!entry.state) break;
      ready.push(entry);
    }
    const [newest, link] = [ready[ready.length - 1], this.online?.link];
    if (!newest) return;
    const release = (): void => {
      this.released = newest.number + 1;
      for (const entry of ready) link?.ask(packets.encodeAnswer(packets.PUBREL, idOf(entry)));
    };
    if (this.journal) this.store(this.journal.release(newest.number + 1).then(release));
    else release();
  }

  private async load(journal: Journal): Promise<void> {
    const lose = (count: number): void => {
      const error = new LichenError(
        "integrity-failed",
        `The outbox is damaged, and has lost ${count} of its messages.`,
      );
      this.loss ??= error;
      this.options.onError?.(error);
    };
    for (const { number, message, isOld } of await journal.read(lose)) this.append({ number, message, wasSent: isOld });
    if (!this.first) journal.noteDelivered(journal.nextUnread);
  }

  /** Trouble with storage ends the connection, so that it is reported, and tried again after a pause. */
  private store(work: Promise<void>): void {
    const link = this.online?.link;
    this.storing = work
      .catch((error: unknown) => link?.fail(error))
      .then(() => {
        this.storing = undefined;
        this.proceed();
      });
  }
}
