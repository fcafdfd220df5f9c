export { createGatewayNetwork, type GatewayNetwork } from "./client.ts";
export type { LineOptions } from "./reliable-line.ts";
export { type GatewayOptions, type GatewayPlatform, serveGateway } from "./server.ts";
