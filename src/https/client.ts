import { ignoreError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { gunzip } from "../compression/gunzip.ts";
import type { Platform } from "../hal/platform.ts";
import { createHttpClient, type HttpClient, type HttpClientOptions } from "../http/client.ts";
import { withDeadline } from "../net/timers.ts";
import { connectTls } from "../tls/client.ts";
import { checkClientOptions, forHost, MISPLACED_BESIDE_TLS, withProxy } from "../tls/option-checks.ts";
import type { TlsClientOptions, TlsPlatform } from "../tls/options.ts";
import { createMemorySessionStore } from "../tls/session-stores.ts";

const FAREWELL_MS = 200;

export interface HttpsClientOptions extends Pick<HttpClientOptions, "proxy" | "maxRedirects"> {
  /** A function can keep a client certificate or a server name from following a redirect to another host. */
  readonly tls?: HttpsTlsOptions | ((host: string) => HttpsTlsOptions);
  /** Ask for gzip, and undo it. The default is true. */
  readonly gzip?: boolean;
}

export type HttpsTlsOptions = Omit<TlsClientOptions, "host" | "signal" | "alpn"> & {
  /** The name that the certificate must be for, and the one to ask for, in place of the URL's host. */
  readonly certificateName?: string;
};

/** A streaming client for https and http URLs. Close it when done, since it keeps connections for reuse. */
export function createHttpsClient(
  platform: TlsPlatform & Pick<Platform, "nativeCompression">,
  { tls = {}, gzip = true, ...options }: HttpsClientOptions = {},
): HttpClient {
  refuseStrayOptions("createHttpsClient", options, { takes: "tls proxy", misplaced: MISPLACED_BESIDE_TLS });
  if (typeof tls === "object") checkClientOptions("tls", tls);
  const sessions = createMemorySessionStore({ maxSessions: 16 });
  return createHttpClient(platform, {
    ...options,
    decoders: gzip ? { gzip: (encoded) => gunzip(platform, encoded) } : {},
    async secure(transport, host, { signal, timeoutMs, onProgress }) {
      const { certificateName = host, ...chosen } = typeof tls === "function" ? tls(host) : tls;
      const connection = await connectTls(platform, transport, {
        sessions,
        timeoutMs,
        ...forHost(chosen, certificateName),
        trust: { ...withProxy(chosen, options.proxy).trust, onDownload: onProgress },
        signal,
        alpn: ["http/1.1"],
      });
      return {
        read: () => connection.read(),
        write: (bytes) => connection.write(bytes),
        end: () => connection.end(),
        get uncleanClose() {
          return connection.uncleanClose;
        },
        // A request frames itself, so close_notify cannot make a cut one look whole. Without it servers drop the session.
        async close() {
          await withDeadline(platform.clock, { timeoutMs: FAREWELL_MS }, "closing", () => connection.end()).catch(
            ignoreError,
          );
          await connection.close();
        },
      };
    },
  });
}
