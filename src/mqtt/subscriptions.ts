// SUBSCRIBE and UNSUBSCRIBE (MQTT 5.0 §3.8 to §3.11), and what must be asked for again in a new session.

import { LichenError } from "../base/errors.ts";
import type { Reader } from "../base/reader.ts";
import { tooLarge } from "../base/streams.ts";
import { quote } from "../base/text.ts";
import { defer, type Deferred } from "../base/wait.ts";
import { readProperties } from "./fields.ts";
import type { Link } from "./link.ts";
import { encodeFilter } from "./messages.ts";
import type { BrokerInfo, Qos } from "./options.ts";
import { encodePacket, FAILURE, MESSAGE_IDS, refusal, SUBSCRIBE, uint16, UNSUBSCRIBE, violation } from "./packets.ts";

/** Without `qos` it unsubscribes. */
export interface Change {
  readonly filters: readonly string[];
  readonly qos?: Qos;
}

const REQUEST_IDS = 65_535 - MESSAGE_IDS;
/** Each may need a packet identifier at once, when they are made again. */
const MAX_FILTERS = 5000;

export class Subscriptions {
  private readonly granted = new Map<string, Qos>();
  /** Those of `granted` that the broker has forgotten. */
  private readonly forgotten = new Set<string>();
  private readonly asked = new Map<number, Change & { readonly outcome: Deferred<Qos[]> }>();
  private count = 0;

  checkRoomFor({ length }: readonly string[]): void {
    if (this.granted.size + this.asked.size + length <= MAX_FILTERS) return;
    throw new LichenError("limit-exceeded", `A client has at most ${MAX_FILTERS} subscriptions.`);
  }

  async ask(link: Link, { version, maxPacketBytes }: BrokerInfo, { filters, qos }: Change): Promise<Qos[]> {
    if (link.failure) throw link.failure;
    const id = MESSAGE_IDS + 1 + (this.count++ % REQUEST_IDS);
    const entries = filters
      .map(encodeFilter)
      .flatMap((bytes) => [uint16(bytes.length), bytes, qos === undefined ? [] : [qos]]);
    const parts = [uint16(id), version === "5" ? [0] : [], ...entries];
    const packet = encodePacket(qos === undefined ? UNSUBSCRIBE : SUBSCRIBE, 2, parts);
    // §3.2.2.3.6: the broker would hang up, at each try.
    if (packet.length > maxPacketBytes) throw tooLarge("A list of filters for this broker", maxPacketBytes);
    const outcome = defer<Qos[]>();
    this.asked.set(id, { filters, qos, outcome });
    link.ask(packet);
    return outcome.promise;
  }

  /** Takes a SUBACK or an UNSUBACK. */
  answer(link: Link, isV5: boolean, isSuback: boolean, body: Reader): void {
    const id = body.uint(2);
    const text = isV5 ? readProperties(body).reasonString : undefined;
    const [request, codes] = [this.asked.get(id), [...body.take(Math.min(body.remaining, 65_535))]];
    const count = isSuback || isV5 ? request?.filters.length : 0;
    if (!request || isSuback !== (request.qos !== undefined) || codes.length !== count)
      throw violation("it answered a request that was not made");
    let error: LichenError | undefined;
    for (const [index, filter] of request.filters.entries()) {
      const code = codes[index] ?? 0;
      this.forgotten.delete(filter);
      if (code >= (isSuback ? 3 : FAILURE)) error ??= refusal(`refused the filter ${quote(filter)}`, { code, text });
      else if (request.qos === undefined) this.granted.delete(filter);
      else this.granted.set(filter, request.qos);
    }
    link.due--;
    this.asked.delete(id);
    if (error) request.outcome.reject(error);
    else request.outcome.resolve(codes as Qos[]);
  }

  /** What a new connection must ask for. It stays on the list until the broker has answered. */
  toRestore(sessionPresent: boolean): Change[] {
    if (!sessionPresent) for (const filter of this.granted.keys()) this.forgotten.add(filter);
    return [...this.forgotten].map((filter) => ({ filters: [filter], qos: this.granted.get(filter) }));
  }

  /** The connection has ended. */
  failRequests(error: unknown): void {
    for (const { outcome } of this.asked.values()) outcome.reject(error);
    this.asked.clear();
  }
}
