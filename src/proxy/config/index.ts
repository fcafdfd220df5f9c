export { type ProxyConfig, type ProxyConfigOptions, readProxyConfig } from "./read.ts";
