export { createHttpsClient, type HttpsClientOptions, type HttpsTlsOptions } from "../https/client.ts";
export { type HttpsServerOptions, serveHttps } from "../https/server.ts";
export {
  createHttpClient,
  type Decoder,
  type HttpClient,
  type HttpClientOptions,
  type HttpRequestOptions,
  type HttpResponse,
} from "./client.ts";
export type { Secure, SecureOptions } from "./connections.ts";
export type { HttpHandler, ServerRequest, ServerResponse } from "./exchange.ts";
export { type RouteHandler, routes } from "./routes.ts";
export { type HttpServerOptions, type HttpServerPlatform, serveHttp } from "./server.ts";
