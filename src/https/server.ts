import { refuseStrayOptions } from "../base/options.ts";
import type { HttpHandler } from "../http/exchange.ts";
import { handleHttp, HEAD_WITHIN_MS, type HttpServerOptions } from "../http/server.ts";
import { type Entrance, serve, type Server } from "../net/serve.ts";
import { MISPLACED_BESIDE_TLS } from "../tls/option-checks.ts";
import type { TlsConnection, TlsPlatform, TlsServerOptions } from "../tls/options.ts";
import { createTlsServer } from "../tls/server.ts";

export interface HttpsServerOptions extends HttpServerOptions {
  readonly tls: TlsServerOptions;
}

/** As `serveHttp`, under TLS. A client's certificate is in `request.connection.info.peer`. */
export async function serveHttps(
  platform: TlsPlatform,
  at: Entrance,
  handle: HttpHandler<TlsConnection>,
  options: HttpsServerOptions,
): Promise<Server> {
  const misplaced = { ...MISPLACED_BESIDE_TLS, tls: `${MISPLACED_BESIDE_TLS.tls} clientCertificates` };
  refuseStrayOptions("serveHttps", options, { takes: "tls maxBodyBytes", misplaced });
  const tls = createTlsServer(platform, { alpn: ["http/1.1"], ...options.tls });
  const handler = handleHttp(platform, handle, options, (transport, signal) =>
    tls.accept(transport, { signal, timeoutMs: Infinity }),
  );
  return serve(platform, at, handler, { ...options, admitWithinMs: options.admitWithinMs ?? HEAD_WITHIN_MS });
}
