// Hands the messages that arrive to the program, one at a time, and acknowledges each when it has been handled.

import { copyBytes } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { CHUNK_SIZE } from "../base/streams.ts";
import { quote } from "../base/text.ts";
import { readProperties, readText } from "./fields.ts";
import type { Link } from "./link.ts";
import type { MqttMessage, MqttOptions, Qos } from "./options.ts";
import { encodeAnswer, type Packet, PUBACK, PUBCOMP, PUBREC, violation } from "./packets.ts";
import { MESSAGE_OVERHEAD_BYTES } from "./sender.ts";

interface Arrival {
  /** Absent if it was too large. */
  readonly message?: MqttMessage;
  readonly qos: number;
  readonly id: number;
  readonly size: number;
  readonly link: Link;
  /** Of the session that it came in. */
  readonly handled: Set<number>;
}

export class Receiver {
  /** Set while the program is handling messages. It never rejects. */
  working?: Promise<void>;
  isStopped = false;
  private readonly options: Pick<MqttOptions, "onMessage" | "onError">;
  private readonly maxBytes: number;
  private readonly onFailure: (error: unknown) => void;
  private waiting: Arrival[] = [];
  private heldBytes = 0;
  private isDropping = false;
  /** §4.3.3: the messages of QoS 2 that await their PUBREL, and must not be handled again. */
  private handled = new Set<number>();

  constructor(options: Receiver["options"], maxBytes: number, onFailure: (error: unknown) => void) {
    this.options = options;
    this.maxBytes = maxBytes;
    this.onFailure = onFailure;
  }

  /** The program is behind, so reading should pause. */
  get isBehind(): boolean {
    return this.heldBytes > CHUNK_SIZE && !this.isStopped;
  }

  forgetSession(): void {
    this.handled = new Set();
  }

  take(link: Link, { flags, body, isCut }: Packet, isV5: boolean): void {
    const [qos, size] = [(flags >> 1) & 3, body.remaining + MESSAGE_OVERHEAD_BYTES];
    const topic = readText(body);
    const id = qos && body.uint(2);
    if (qos > 2 || (qos && !id) || !topic || /[+#]/.test(topic)) throw violation("it sent a PUBLISH that is not valid");
    if (this.isStopped || !this.hasRoom(qos)) return;
    let message: MqttMessage | undefined;
    if (isCut) {
      const text = `A message on ${quote(topic)} was skipped, because it is too large.`;
      this.options.onError?.(new LichenError("limit-exceeded", text, { details: { limit: "maxPacketBytes" } }));
    } else {
      const properties = isV5 ? readProperties(body) : {};
      message = { topic, payload: copyBytes(body.rest()), qos: qos as Qos, retain: (flags & 1) === 1, properties };
    }
    this.heldBytes += size;
    this.waiting.push({ message, qos, id, size, link, handled: this.handled });
    this.working ??= this.handleAll().catch(this.onFailure);
  }

  release(link: Link, id: number): void {
    this.handled.delete(id);
    link.send(encodeAnswer(PUBCOMP, id));
  }

  /** Reading cannot pause while an answer is due, since the handler may be waiting for it. So messages can pile up. */
  private hasRoom(qos: number): boolean {
    if (this.heldBytes <= this.maxBytes) return true;
    const error = new LichenError(
      "limit-exceeded",
      "Messages arrive faster than they are handled, and some are dropped.",
    );
    if (qos > 0) throw error;
    if (!this.isDropping) this.options.onError?.(error);
    this.isDropping = true;
    return false;
  }

  private async handleAll(): Promise<void> {
    // The handler runs outside the reading of packets.
    await Promise.resolve();
    while (this.waiting.length > 0) {
      for (const { message, qos, id, size, link, handled } of this.waiting.splice(0)) {
        if (this.isStopped) break;
        const handling = message && !(qos === 2 && handled.has(id)) && this.options.onMessage?.(message);
        // A handler that does not wait has then had every message before the program sees a later answer.
        if (handling && typeof handling === "object") await (handling as PromiseLike<unknown>);
        if (qos === 2) handled.add(id);
        if (qos > 0) link.send(encodeAnswer(qos === 1 ? PUBACK : PUBREC, id));
        this.heldBytes -= size;
      }
    }
    [this.working, this.isDropping] = [undefined, false];
  }
}
