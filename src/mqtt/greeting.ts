// CONNECT and CONNACK (MQTT 5.0 §3.1, §3.2).

import { LichenError } from "../base/errors.ts";
import { encodeUtf8 } from "../base/text.ts";
import { Writer } from "../base/writer.ts";
import { encodeProperties, encodeText, MAX_LENGTH, readProperties } from "./fields.ts";
import { outgoingOf } from "./messages.ts";
import type { BrokerInfo, MqttOptions, MqttVersion } from "./options.ts";
import { CONNACK, CONNECT, encodePacket, FAILURE, type Packet, refusal, violation } from "./packets.ts";

export type Greeting = MqttOptions & Required<Pick<MqttOptions, "clientId" | "keepAliveSeconds" | "maxPacketBytes">>;

export const UNSUPPORTED_VERSION = 0x84;
const NOT_AUTHORIZED = 0x87;
const WRONG_LOGIN = 0x86;
/** The return codes of 3.1.1, as the reason codes of 5. */
const OLD_REASONS = [0, UNSUPPORTED_VERSION, 0x85, 0x88, WRONG_LOGIN, NOT_AUTHORIZED];
const FOR_EVER = 0xffffffff;

export function encodeConnect(greeting: Greeting, version: MqttVersion): Uint8Array {
  const { clientId, password, persistent, will, sessionExpirySeconds = FOR_EVER } = greeting;
  // 3.1.1 has no password without a user name (§3.1.2.9).
  const user = greeting.user ?? (password === undefined || version === "5" ? undefined : "");
  const isV5 = version === "5";
  const lastWords =
    will &&
    outgoingOf(will.topic, will.payload, { ...will, properties: { ...will.properties, willDelay: will.delaySeconds } });
  const flags =
    (user === undefined ? 0 : 0x80) |
    (password === undefined ? 0 : 0x40) |
    (lastWords ? (lastWords.retain ? 0x24 : 4) | (lastWords.qos << 3) : 0) |
    (persistent ? 0 : 2);
  const writer = new Writer().prefixed(2, encodeUtf8("MQTT")).uint(1, isV5 ? 5 : 4);
  writer.uint(1, flags).uint(2, greeting.keepAliveSeconds);
  const sessionExpiry = persistent ? sessionExpirySeconds : undefined;
  if (isV5) writer.put(encodeProperties({ sessionExpiry, maximumPacketSize: greeting.maxPacketBytes }));
  writer.prefixed(2, encodeText(clientId, "A client identifier"));
  if (lastWords && isV5) writer.put(lastWords.properties);
  if (lastWords) writer.prefixed(2, lastWords.topic).prefixed(2, lastWords.payload);
  if (user !== undefined) writer.prefixed(2, encodeText(user, "A user name"));
  if (password !== undefined) writer.prefixed(2, typeof password === "string" ? encodeUtf8(password) : password);
  return encodePacket(CONNECT, 0, [writer.finish()]);
}

export function readConnack({ type, body }: Packet, greeting: Greeting, version: MqttVersion): BrokerInfo {
  if (type !== CONNACK) throw violation("it did not start with CONNACK");
  const [flags, code] = [body.uint(1), body.uint(1)];
  // A broker that lacks version 5 refuses it in the words of 3.1.1.
  const stated = version === "5" && !body.done ? readProperties(body) : {};
  body.finish();
  if (code !== 0) {
    const reason = code < FAILURE ? (OLD_REASONS[code] ?? code) : code;
    const error = refusal("refused the connection", { code: reason, text: stated.reasonString });
    const isLogin = reason === WRONG_LOGIN || reason === NOT_AUTHORIZED;
    throw isLogin ? new LichenError("authentication-failed", error.message, error) : error;
  }
  const { receiveMaximum = 65_535, maximumPacketSize = MAX_LENGTH, maximumQos = 2 } = stated;
  if (flags > 1 || receiveMaximum === 0 || maximumPacketSize === 0) throw violation("its CONNACK is not valid");
  return {
    version,
    sessionPresent: flags === 1 && !!greeting.persistent,
    keepAliveSeconds: stated.serverKeepAlive ?? greeting.keepAliveSeconds,
    maxInFlight: receiveMaximum,
    maxPacketBytes: Math.min(maximumPacketSize, MAX_LENGTH),
    maxQos: maximumQos,
    canRetain: stated.retainAvailable !== 0,
  };
}
