export { parseClientRules } from "./client-rules.ts";
export type { AccessRecord, LogLevel, ProxyEvents } from "./events.ts";
export { type ProxyOptions, startProxy, type TlsProxy } from "./proxy.ts";
export type { ProxyPlatform } from "./session.ts";
export type { HttpRewriting, Protocol, Tunnel } from "./tunnel.ts";
