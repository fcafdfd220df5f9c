export { createFetch, type Fetch, type FetchOptions } from "./fetch.ts";
export { type WebHandler, webHandler, type WebRequest, type WebResponse } from "./handler.ts";
export { createWebSocketClass, type WebSocketClass } from "./websocket.ts";
