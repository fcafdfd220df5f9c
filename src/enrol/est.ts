// Enrollment over Secure Transport (RFC 7030), the client.
import { encodeBase64 } from "../base/base64.ts";
import { LichenError } from "../base/errors.ts";
import { encodeLatin1, encodeUtf8 } from "../base/text.ts";
import { parseUrl } from "../net/url.ts";
import type { Certificate } from "../x509/certificate.ts";
import { seemsSelfSigned } from "../x509/chain.ts";
import { createRequest } from "../x509/issuing/request.ts";
import { readCertificates } from "../x509/read.ts";
import { refusalBy, type Reply, retryAfter, type Send, withFingerprint, withServer } from "./http.ts";
import type { EnrolmentProtocol, EnrolPlatform, Order, Outcome } from "./protocol.ts";

/** §3.2.2. A path of the server's own, such as one with a CA's label, is kept. */
function baseOf(url: string): string {
  const { scheme, origin, target } = parseUrl(url);
  if (scheme !== "https") throw new LichenError("invalid-argument", "EST needs an https address.");
  return origin + (target.replace(/\/+$/, "") || "/.well-known/est");
}

function certificatesOf(reply: Reply): Certificate[] {
  if (reply.status !== 200) throw refusalBy(reply);
  return readCertificates(reply.body);
}

/** §4.2.1, §4.2.2. A pending request is sent again as it was (§4.2.3), so the ticket is the request itself. */
async function post(platform: EnrolPlatform, order: Order, send: Send, url: string): Promise<Reply> {
  const { subject, hosts, key, current, user = "", password, trust } = order;
  const ticket =
    order.ticket ?? encodeBase64(await createRequest(platform, { subject, hosts, key, allow: trust.allow }));
  await order.commit(order.ticket ? undefined : { ticket });
  const headers = { "Content-Type": "application/pkcs10", "Content-Transfer-Encoding": "base64" };
  const request = { method: "POST", headers, body: encodeLatin1(ticket.replace(/.{1,64}/g, "$&\r\n")) };
  if (password === undefined) return send(url, request);
  // A renewal is proved by the certificate. The password goes along only if the server insists.
  const reply = current && (await send(url, request));
  if (reply && reply.status !== 401) return reply;
  const basic = `Basic ${encodeBase64(encodeUtf8(`${user}:${password}`))}`;
  return send(url, { ...request, headers: { ...headers, Authorization: basic } });
}

async function obtain(platform: EnrolPlatform, order: Order): Promise<Outcome> {
  const { caFingerprint, current, factory, password } = order;
  const [base, shown] = [baseOf(order.url), current ?? factory];
  if (!shown && password === undefined)
    throw new LichenError("password-required", "There is no password, token or factory certificate to show the CA.");
  const readCa = async (send: Send): Promise<Certificate[]> => certificatesOf(await send(`${base}/cacerts`));

  let { trust } = order;
  if (caFingerprint && !trust.roots) {
    // §4.1.1: the server is not known yet, so it is shown no proof, and nothing is believed but the fingerprint.
    const stranger = { trust: { roots: [], offline: true }, acceptPeer: () => true };
    const offered = await withServer(platform, order, stranger, readCa);
    const intermediates = [...offered, ...(trust.intermediates ?? [])];
    trust = { ...trust, roots: [withFingerprint(offered, caFingerprint)], intermediates };
  }
  return withServer(platform, order, { trust, credentials: shown && [shown] }, async (send) => {
    const authorities = await readCa(send);
    const roots = authorities.filter(seemsSelfSigned);
    const anchors = caFingerprint
      ? [withFingerprint(authorities, caFingerprint)]
      : roots.length > 0
        ? roots
        : authorities;
    const reply = await post(platform, order, send, `${base}/${current ? "simplereenroll" : "simpleenroll"}`);
    if (reply.status === 202) return { retryAfterMs: retryAfter(reply) };
    return { certificates: [...certificatesOf(reply), ...authorities], anchors };
  });
}

/** The address is the server's origin, or its whole `/.well-known/est` address. */
export function est(): EnrolmentProtocol {
  return { name: "est", keyKind: { type: "ec" }, obtain };
}
