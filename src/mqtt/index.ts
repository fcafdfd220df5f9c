export { connectMqtt, createMqttClient } from "./client.ts";
export type {
  BrokerInfo,
  MessageOptions,
  MessageProperties,
  MqttClient,
  MqttMessage,
  MqttOptions,
  MqttVersion,
  PublishOptions,
  Qos,
  ReconnectOptions,
  SubscribeOptions,
  Will,
} from "./options.ts";
export { openOutbox, type Outbox, type OutboxOptions, type OutboxPlatform } from "./outbox.ts";
export { overWebSocket, type WebSocketCarrier } from "./over-websocket.ts";
