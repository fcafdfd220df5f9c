// Topics, and the PUBLISH packet (MQTT 5.0 §3.3, §4.7).

import { copyBytes } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { Reader } from "../base/reader.ts";
import { decodeUtf8, encodeUtf8, quote } from "../base/text.ts";
import { encodeProperties, encodeText, invalid, MAX_LENGTH, type Properties, readProperties } from "./fields.ts";
import type { BrokerInfo, MessageOptions, MqttMessage, Qos } from "./options.ts";
import { encodePacket, PUBLISH, sizeOfPacket, uint16 } from "./packets.ts";

/** A message that has been checked, in a form that either version can send. */
export interface Outgoing {
  readonly qos: Qos;
  readonly retain: boolean;
  readonly topic: Uint8Array;
  /** With their length in front. */
  readonly properties: Uint8Array;
  readonly payload: Uint8Array;
}

const NO_PROPERTIES = /* @__PURE__ */ new Uint8Array(1);

export function checkQos(qos: Qos): Qos {
  if (qos === 0 || qos === 1 || qos === 2) return qos;
  throw invalid("The QoS is 0, 1 or 2.");
}

export function encodeTopic(topic: string): Uint8Array {
  if (!topic || /[+#]/.test(topic)) throw invalid(`${quote(topic)} is not a topic: it is empty, or has + or #.`);
  return encodeText(topic, "A topic");
}

export function encodeFilter(filter: string): Uint8Array {
  if (!filter || /[^/][+#]|\+[^/]|#./s.test(filter)) {
    throw invalid(`${quote(filter)} is not a topic filter. A + stands for a whole level, and a # for all the last.`);
  }
  return encodeText(filter, "A topic filter");
}

export function outgoingOf(
  topic: string,
  payload: Uint8Array | string,
  { qos = 0, retain, properties }: MessageOptions & { readonly properties?: Properties },
): Outgoing {
  if (typeof payload !== "string" && !(payload instanceof Uint8Array)) throw invalid("A payload is text or bytes.");
  if (properties?.responseTopic !== undefined) encodeTopic(properties.responseTopic);
  return {
    qos: checkQos(qos),
    retain: !!retain,
    topic: encodeTopic(topic),
    properties: properties ? encodeProperties(properties) : NO_PROPERTIES,
    // The caller may fill its buffer again while the message waits.
    payload: typeof payload === "string" ? encodeUtf8(payload) : copyBytes(payload),
  };
}

export function messageOf({ qos, retain, topic, properties, payload }: Outgoing): MqttMessage {
  return {
    topic: decodeUtf8(topic),
    payload,
    qos,
    retain,
    properties: readProperties(new Reader(properties, "outbox")),
  };
}

export function sizeOf({ topic, properties, payload }: Outgoing): number {
  return topic.length + properties.length + payload.length;
}

/** §3.2.2.3: why the broker would hang up on `message`, if it would. */
export function objectionTo(message: Outgoing, broker: BrokerInfo | undefined): LichenError | undefined {
  const { version, maxQos = 2, canRetain = true, maxPacketBytes = MAX_LENGTH } = broker ?? {};
  const length = sizeOf(message) + (message.qos ? 4 : 2) - (version === "3.1.1" ? message.properties.length : 0);
  if (sizeOfPacket(length) > maxPacketBytes) {
    return new LichenError("limit-exceeded", `The message is over the broker's limit of ${maxPacketBytes} bytes.`);
  }
  if (message.qos > maxQos) return new LichenError("unsupported", `The broker takes no QoS above ${maxQos}.`);
  return message.retain && !canRetain ? new LichenError("unsupported", "The broker retains no messages.") : undefined;
}

export function encodePublish(message: Outgoing, isV5: boolean, id = 0, isRepeat = false): Uint8Array {
  const { qos, retain, topic, properties, payload } = message;
  const flags = (isRepeat ? 8 : 0) | (qos << 1) | (retain ? 1 : 0);
  const parts = [uint16(topic.length), topic, qos ? uint16(id) : [], isV5 ? properties : [], payload];
  return encodePacket(PUBLISH, flags, parts);
}
