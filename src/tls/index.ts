export type { HttpClient, HttpRequestOptions, HttpResponse } from "../http/client.ts";
export type { PreSharedKey, TlsProfile, VersionName } from "./algorithms.ts";
export { withCcm } from "./ccm.ts";
export { connectTls, httpsDownloads } from "./client.ts";
export { createHttpsClient, type HttpsClientOptions, type HttpsTlsOptions } from "../https/client.ts";
export { dialTls, type DialTlsOptions } from "./dial.ts";
export { exportKeyingMaterial, type KeyingMaterialOptions } from "./exporter.ts";
export { modern } from "./modern.ts";
export type {
  ClientCertificates,
  PskMode,
  ServerCredential,
  SessionStore,
  TlsClientOptions,
  TlsConnection,
  TlsInfo,
  TlsOptions,
  TlsPeer,
  TlsPlatform,
  TlsServerOptions,
} from "./options.ts";
export { type PskLookup, type PskOptions, pskProfile } from "./psk.ts";
export { createTlsServer, type TlsServer } from "./server.ts";
export { createFileSessionStore, createMemorySessionStore } from "./session-stores.ts";
