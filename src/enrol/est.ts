// Enrollment over Secure Transport (RFC 7030), the client.
import { encodeBase64 } from "../base/base64.ts";
import { LichenError } from "../base/errors.ts";
import { encodeLatin1, encodeUtf8 } from "../base/text.ts";
import { parseUrl } from "../net/url.ts";
import type { Certificate } from "../x509/certificate.ts";
import { seemsSelfSigned } from "../x509/chain.ts";
import { EXTENSION } from "../x509/extensions.ts";
import { encodeCertificates } from "../x509/issuing/certificate.ts";
import { createRequest } from "../x509/issuing/request.ts";
import type { Validator } from "../x509/options.ts";
import { readCertificates } from "../x509/read.ts";
import { validate } from "../x509/validate.ts";
import { refusalBy, type Reply, retryAfter, type Send, withFingerprint, withServer } from "./http.ts";
import type { EnrolmentProtocol, EnrolPlatform, EnrolTrust, Order, Outcome } from "./protocol.ts";

const MAX_LEARNT_ROOTS = 8;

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
  // §4.2.2: a renewal repeats the alternative names as the CA wrote them, with any that it added.
  const altNames = current?.chain[0]?.extensions.find(({ oid }) => oid === EXTENSION.subjectAltName);
  const ticket =
    order.ticket ?? encodeBase64(await createRequest(platform, { subject, hosts, altNames, key, allow: trust.allow }));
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

const readCa = async (send: Send, base: string): Promise<Certificate[]> =>
  certificatesOf(await send(`${base}/cacerts`));

/** The roots that the enrolment named, and those that the CA has announced since. */
async function trustFor(platform: EnrolPlatform, order: Order, learnt: readonly Certificate[]): Promise<EnrolTrust> {
  const { trust, caFingerprint } = order;
  if (trust.roots) return { ...trust, roots: [...trust.roots, ...learnt] };
  if (!caFingerprint) return trust;
  // §4.1.1: the server is not known yet, so it is shown no proof, and nothing is believed but the fingerprint.
  const stranger = { trust: { roots: [], offline: true }, acceptPeer: () => true };
  const offered = await withServer(platform, order, stranger, (send) => readCa(send, baseOf(order.url)));
  const roots = learnt.length > 0 ? learnt : [withFingerprint(offered, caFingerprint)];
  return { ...trust, roots, intermediates: [...offered, ...(trust.intermediates ?? [])] };
}

/**
 * Whether a server that was validated under `anchor` may name the CA's roots. An intermediate or a fingerprint is given
 * so that less is trusted than a root would vouch for, and the stores' roots are changed where they are kept.
 */
function speaksForCa({ trust, caFingerprint }: Order, learnt: readonly Certificate[], anchor: Certificate): boolean {
  if (learnt.some((root) => root.equals(anchor))) return true;
  return seemsSelfSigned(anchor) && (caFingerprint ? anchor.sha256 === caFingerprint : trust.roots !== undefined);
}

/** §4.1.3. They replace those learnt before, but for the one that the server's own certificate still rests on. */
function rootsToKeep(anchor: Certificate, announced: readonly Certificate[]): string {
  const others = announced.filter((root) => root.isCa && !root.equals(anchor));
  const newestFirst = others.sort((a, b) => Number(b.notAfter) - Number(a.notAfter));
  return encodeCertificates([anchor, ...newestFirst].slice(0, MAX_LEARNT_ROOTS));
}

async function obtain(platform: EnrolPlatform, order: Order): Promise<Outcome> {
  const { caFingerprint, current, factory, password, memory } = order;
  const [base, shown] = [baseOf(order.url), current ?? factory];
  if (!shown && password === undefined)
    throw new LichenError("password-required", "There is no password, token or factory certificate to show the CA.");
  const learnt = memory.caRoots ? readCertificates(memory.caRoots) : [];
  let anchor: Certificate | undefined;
  const validator: Validator = async (...args) => {
    const result = await validate(...args);
    anchor = result.chain[result.chain.length - 1]?.certificate;
    return result;
  };
  const tls = { trust: await trustFor(platform, order, learnt), validator, credentials: shown && [shown] };
  return withServer(platform, order, tls, async (send) => {
    const authorities = await readCa(send, base);
    const roots = authorities.filter(seemsSelfSigned);
    const caRoots = anchor && speaksForCa(order, learnt, anchor) ? rootsToKeep(anchor, roots) : undefined;
    const announced = roots.length > 0 ? roots : authorities;
    const anchors = caFingerprint && !caRoots ? [withFingerprint(authorities, caFingerprint)] : announced;
    const reply = await post(platform, order, send, `${base}/${current ? "simplereenroll" : "simpleenroll"}`);
    if (reply.status === 202) return { retryAfterMs: retryAfter(reply) };
    return { certificates: [...certificatesOf(reply), ...authorities], anchors, memory: caRoots ? { caRoots } : {} };
  });
}

/** The address is the server's origin, or its whole `/.well-known/est` address. */
export function est(): EnrolmentProtocol {
  return { name: "est", keyKind: { type: "ec" }, obtain };
}
