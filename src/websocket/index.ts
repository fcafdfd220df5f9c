export type { WebSocketClosure } from "./channel.ts";
export { connectWebSocket, type WebSocketClientOptions } from "./client.ts";
export { acceptWebSocket, type WebSocketServerOptions } from "./server.ts";
export type { WebSocketConnection, WebSocketOptions } from "./socket.ts";
