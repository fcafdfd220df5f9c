// What the three protocols ask of HTTP: one small answer, read whole.
import { LichenError } from "../base/errors.ts";
import { collect } from "../base/streams.ts";
import { decodeUtf8Lossy, printable } from "../base/text.ts";
import { DAY, MINUTE, SECOND } from "../base/time.ts";
import type { HttpRequestOptions } from "../http/client.ts";
import { createHttpsClient, type HttpsTlsOptions } from "../https/client.ts";
import type { Certificate } from "../x509/certificate.ts";
import type { Contact, EnrolPlatform } from "./protocol.ts";

export interface Reply {
  readonly status: number;
  readonly headers: ReadonlyMap<string, string>;
  readonly body: Uint8Array;
}

export type Send = (url: string, request?: HttpRequestOptions) => Promise<Reply>;

const MAX_REPLY_BYTES = 262_144;
const MAX_QUOTED = 300;

/** Redirects are not followed: a proof is for the server that was named. */
export async function withServer<T>(
  platform: EnrolPlatform,
  { trust, proxy, signal, timeoutMs }: Contact,
  tls: HttpsTlsOptions,
  work: (send: Send) => Promise<T>,
): Promise<T> {
  const client = createHttpsClient(platform, { tls: { trust, ...tls }, proxy, maxRedirects: 0, gzip: false });
  try {
    return await work(async (url, request) => {
      const { status, headers, body } = await client.request(url, { ...request, signal, timeoutMs });
      return { status, headers, body: await collect(body, MAX_REPLY_BYTES, "The CA's answer") };
    });
  } finally {
    await client.close();
  }
}

/** For a status that is no success. `words` are the server's own. */
export function refusalBy({ status, headers, body }: Reply, words?: string): LichenError {
  const text = words ?? (/^text\/plain/i.test(headers.get("content-type") ?? "") ? decodeUtf8Lossy(body) : "");
  const said = `${status}${text.trim() && `: ${printable(text.trim().slice(0, MAX_QUOTED).replace(/\.$/, ""))}`}`;
  const details = { status };
  if (status === 401)
    return new LichenError("authentication-failed", `The CA did not accept the proof (${said}).`, { details });
  if (status >= 500 || status === 429)
    return new LichenError("unavailable", `The CA cannot answer now (${said}).`, { details });
  return new LichenError("refused-by-peer", `The CA refused the request (${said}).`, { details });
}

/** RFC 9110 §10.2.3, from a second to a day. A date counts from the server's own. */
export function retryAfter({ headers }: Reply, otherwiseMs = MINUTE): number {
  const text = headers.get("retry-after") ?? "";
  const ms = /^\d+$/.test(text) ? Number(text) * SECOND : Date.parse(text) - Date.parse(headers.get("date") ?? "");
  return Number.isNaN(ms) ? otherwiseMs : Math.min(DAY, Math.max(SECOND, ms));
}

/** The one among a CA's certificates that the device was told of. */
export function withFingerprint(certificates: readonly Certificate[], fingerprint: string): Certificate {
  const found = certificates.find(({ sha256 }) => sha256 === fingerprint);
  if (found) return found;
  // Its own fingerprint is not shown: pasting that would be taking it on trust.
  throw new LichenError("untrusted-peer", "None of the CA's certificates has the fingerprint that was given.");
}
