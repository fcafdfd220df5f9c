import type { CancelSignal } from "../base/cancel.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import type { TlsClientOptions } from "../tls/options.ts";
import type { Outbox } from "./outbox.ts";
import type { WebSocketCarrier } from "./over-websocket.ts";

export type MqttVersion = "5" | "3.1.1";

/** At most once, at least once, exactly once. */
export type Qos = 0 | 1 | 2;

/** What MQTT 5 carries beside a payload. */
export interface MessageProperties {
  /** How long the broker keeps the message, from when it gets it. */
  readonly expirySeconds?: number;
  readonly contentType?: string;
  readonly responseTopic?: string;
  readonly correlationData?: Uint8Array;
  readonly userProperties?: readonly (readonly [name: string, value: string])[];
}

export interface MqttMessage {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly qos: Qos;
  /** In a message that arrives: the broker had kept it, and sends it because of a new subscription. */
  readonly retain: boolean;
  readonly properties: MessageProperties;
}

export interface MessageOptions {
  /** The default is 0, or 1 with an outbox. */
  readonly qos?: Qos;
  /** Has the broker keep it for later subscribers. An empty one removes what was kept. */
  readonly retain?: boolean;
  readonly properties?: MessageProperties;
}

/** `signal` and `timeoutMs` end only the wait: the message may still be delivered. */
export interface PublishOptions extends MessageOptions, WaitOptions {}

export interface Will extends MessageOptions {
  readonly topic: string;
  readonly payload: Uint8Array | string;
  /** MQTT 5: the will is not published if the client is back within this time. It needs a persistent session. */
  readonly delaySeconds?: number;
}

export interface SubscribeOptions extends WaitOptions {
  /** The most that messages are sent with. The default is 0. */
  readonly qos?: Qos;
}

export interface ReconnectOptions {
  /** The longest first pause, which doubles with each failure. The default is 1 s. */
  readonly minDelayMs?: number;
  /** The default is 2 minutes. */
  readonly maxDelayMs?: number;
}

/** What a broker has said of itself. In 3.1.1 it states no limits, and these are the protocol's. */
export interface BrokerInfo {
  readonly version: MqttVersion;
  /** Whether it still had this client's session. */
  readonly sessionPresent: boolean;
  readonly keepAliveSeconds: number;
  readonly maxInFlight: number;
  readonly maxPacketBytes: number;
  readonly maxQos: number;
  readonly canRetain: boolean;
}

export interface MqttOptions {
  /** The default is the outbox's, or else a random one. */
  readonly clientId?: string;
  readonly user?: string;
  readonly password?: string | Uint8Array;
  /** The default is 5, and 3.1.1 with a broker that says that it lacks 5. */
  readonly version?: MqttVersion;
  /** For mqtts and wss. */
  readonly tls?: Omit<TlsClientOptions, "host" | "signal">;
  readonly proxy?: ProxyChoice;
  /** For ws and wss, which need it: `overWebSocket()`. */
  readonly webSocket?: WebSocketCarrier;
  /** The client takes it over, and closes it. */
  readonly outbox?: Outbox;
  /** Has the broker keep the session between connections. It needs a `clientId`, and is the default with an outbox. */
  readonly persistent?: boolean;
  /** MQTT 5: how long a persistent session outlasts its connection. The default is for ever. */
  readonly sessionExpirySeconds?: number;
  /** What the broker publishes if the connection ends without `close`. */
  readonly will?: Will;
  /** The default is 60. With 0 there are no pings. */
  readonly keepAliveSeconds?: number;
  /** With false, the first failure is final. */
  readonly reconnect?: false | ReconnectOptions;
  /** How many messages may await the broker's answer, if it allows as many. The default is 100, and 16 at QoS 2. */
  readonly maxInFlight?: number;
  /** Of a packet that arrives. The default is from 256 KiB to 16 MiB, by the device's memory. */
  readonly maxPacketBytes?: number;
  /** How long nothing may move while an answer is due. The default is 30 s. */
  readonly timeoutMs?: number;
  /** Ends the client at once, as a cut link would. */
  readonly signal?: CancelSignal;
  /** Gets one message at a time, which is acknowledged when this settles. If it throws, the client stops. */
  readonly onMessage?: (message: MqttMessage) => unknown;
  readonly onConnect?: (broker: BrokerInfo) => void;
  /** Hears of each failure that the client outlives. `refused` is a message that has left the outbox undelivered. */
  readonly onError?: (error: unknown, refused?: MqttMessage) => void;
}

export interface MqttClient {
  readonly clientId: string;
  /** Undefined while there is no connection. */
  readonly broker: BrokerInfo | undefined;
  /** Resolves after `close`, and rejects if the client has given up. */
  readonly finished: Promise<void>;
  /** Waits until there is a connection. */
  connected(options?: WaitOptions): Promise<BrokerInfo>;
  /**
   * At QoS 1 and 2 it resolves once the message is safe: in the outbox, or without one at the broker. At QoS 0 it
   * resolves once there is room for more, and fails if there is no connection.
   */
  publish(topic: string, payload: Uint8Array | string, options?: PublishOptions): Promise<void>;
  /** Gives the QoS that was granted for each filter. A subscription is made again if the broker forgets it. */
  subscribe(filters: string | readonly string[], options?: SubscribeOptions): Promise<Qos[]>;
  unsubscribe(filters: string | readonly string[], options?: WaitOptions): Promise<void>;
  /** Waits until nothing is left to deliver. It fails if the outbox has lost a message since the last call. */
  flush(options?: WaitOptions): Promise<void>;
  /** Disconnects, without the will and without a `flush`. It never fails, and may be called again. */
  close(): Promise<void>;
}
