// OCSP over HTTP (RFC 6960 appendix A): one request for each connection.
import { readSequence } from "../../asn1/der-reader.ts";
import { decodeBase64 } from "../../base/base64.ts";
import { NO_BYTES } from "../../base/bytes.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { collect } from "../../base/streams.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import type { Listener } from "../../hal/network.ts";
import type { HttpHandler } from "../../http/exchange.ts";
import { serveHttp } from "../../http/server.ts";
import { answerOcsp, checkResponder, encodeRefusal, type ResponderOptions } from "./ocsp-responder.ts";

export interface ServeOcspOptions extends ResponderOptions {
  /** Closes the listener, which ends the serving. */
  readonly signal?: CancelSignal;
  /** Hears of each request that failed. The serving goes on. */
  readonly onError?: (error: unknown) => void;
  /** For a request's head, and for silence in its body. The default is 10 s. */
  readonly timeoutMs?: number;
  /** Past this, a new connection ends the oldest. The default is 32. */
  readonly maxConnections?: number;
}

const MAX_REQUEST_BYTES = 16_384;

/** The base64 follows the responder's own path, and some clients leave its slashes unescaped. */
function requestInTarget(target: string): Uint8Array {
  const path = target.slice(0, 2048);
  // The path itself may start like a request, as "/MAIN/" does.
  for (const { index } of [...path.matchAll(/\/M[A-I]/g)].slice(0, 8)) {
    try {
      return readSequence(decodeBase64(decodeURIComponent(path.slice(index + 1))), "OCSP request").bytes;
    } catch {
      continue;
    }
  }
  return NO_BYTES;
}

/** For a server that bounds the size of a request's body. */
export function ocspHandler(platform: SecretPlatform, options: ServeOcspOptions): HttpHandler {
  return async ({ method, target, body }) => {
    if (method !== "GET" && method !== "POST") return { status: 405, headers: { Allow: "GET, POST" } };
    const posted = await collect(body, Infinity);
    const response = await answerOcsp(platform, method === "GET" ? requestInTarget(target) : posted, options).catch(
      (error: unknown) => {
        options.onError?.(error);
        return encodeRefusal("internalError");
      },
    );
    return { headers: { "Content-Type": "application/ocsp-response" }, body: response };
  };
}

/** Answers until the listener is closed. */
export async function serveOcsp(
  platform: SecretPlatform,
  listener: Listener,
  options: ServeOcspOptions,
): Promise<void> {
  const { signal, onError, timeoutMs = 10_000, maxConnections = 32 } = options;
  const answer = ocspHandler(platform, options);
  try {
    checkResponder(options);
    const limits = {
      timeoutMs,
      admitWithinMs: timeoutMs,
      maxConnections,
      maxBodyBytes: MAX_REQUEST_BYTES,
      keepAlive: false,
    };
    await (
      await serveHttp(platform, listener, answer, { ...limits, signal, onError: (error) => onError?.(error) })
    ).finished;
  } finally {
    await listener.close();
  }
}
