// ACME (RFC 8555), the client, with renewal information (RFC 9773).
import { decodeBase64 } from "../base/base64.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { parseIp } from "../base/ip.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { printable, quote } from "../base/text.ts";
import { MINUTE, parseIsoTime, SECOND } from "../base/time.ts";
import { generateKey } from "../crypto/keys/generate.ts";
import { sleep } from "../net/timers.ts";
import type { Certificate } from "../x509/certificate.ts";
import { createRequest } from "../x509/issuing/request.ts";
import { readCertificates } from "../x509/read.ts";
import { type DnsHook, hookProgram, proveByDns, proveByHttp, type Prover } from "./acme-challenges.ts";
import {
  AcmeSession,
  asJson,
  asList,
  asUrl,
  base64Url,
  describeProblem,
  type Json,
  jsonOf,
  violation,
} from "./acme-session.ts";
import { keyFromPem, keyToPem } from "./encoding.ts";
import { refusalBy, retryAfter, type Send, withServer } from "./http.ts";
import type { Contact, EnrolmentProtocol, EnrolPlatform, Order, Outcome, RenewalWindow } from "./protocol.ts";

/** All but a function is recorded, so `renew` needs only that again. */
export interface AcmeOptions {
  /** Agrees to the CA's terms of service. */
  readonly agreeTerms?: boolean;
  /** Where the CA may send notices. */
  readonly email?: string;
  /** Where to answer HTTP-01, as `host:port`. The CA calls port 80. */
  readonly listen?: string;
  /** Answers DNS-01 instead: a function, or the path of a program that takes the same three arguments. */
  readonly dnsHook?: DnsHook | string;
  /** For a CA that knows its customers. `key` is in base64url, as the CA hands it out. */
  readonly externalAccount?: { readonly id: string; readonly key: string };
}

const POLL_MS = SECOND;
const PATIENCE_MS = 2 * MINUTE;
const MAX_AUTHORIZATIONS = 100;

const refusal = (message: string): LichenError => new LichenError("invalid-argument", message);

/** RFC 9773 §4.1. */
function certificateId({ profile, serial }: Certificate): string | undefined {
  return profile.authorityKeyId && `${base64Url(profile.authorityKeyId)}.${base64Url(serial)}`;
}

async function getJson(send: Send, url: string): Promise<Json> {
  const reply = await send(url);
  if (reply.status !== 200) throw refusalBy(reply);
  return jsonOf(reply);
}

function decodeMacKey(text: string): Uint8Array {
  try {
    return decodeBase64(
      text
        .replace(/-/g, "+")
        .replace(/_/g, "/")
        .padEnd(4 * Math.ceil(text.length / 4), "="),
    );
  } catch {
    throw refusal("The external account's key is not base64url.");
  }
}

/** §7.3. An account is made once, and then known by its address. */
async function openAccount(platform: EnrolPlatform, order: Order, send: Send, directory: Json): Promise<AcmeSession> {
  const { accountKey, account, agreeTerms, email, externalId, externalKey } = order.memory;
  const key = await (accountKey ? keyFromPem(platform, accountKey) : generateKey(platform, { type: "ec" }));
  const session = new AcmeSession(platform, send, asUrl(directory.newNonce, "nonces"), key);
  session.account = account;
  if (account) return session;

  const { termsOfService, externalAccountRequired } = asJson(directory.meta);
  if (typeof termsOfService === "string" && !agreeTerms)
    throw refusal(`The CA has terms of service, at ${printable(termsOfService)}. To accept them, add --agree-terms.`);
  if (externalAccountRequired === true && !externalId) throw refusal("The CA needs an external account's id and key.");
  const url = asUrl(directory.newAccount, "new accounts");
  const binding = externalId && session.bindTo(url, externalId, decodeMacKey(externalKey ?? ""));
  // An external account may bind only one key, so that key is stored first.
  await order.commit({ memory: { accountKey: keyToPem(key) } });
  const { headers } = await session.post(url, {
    termsOfServiceAgreed: agreeTerms ? true : undefined,
    contact: email && [`mailto:${email}`],
    externalAccountBinding: binding,
  });
  session.account = asUrl(headers.get("location"), "the account");
  await order.commit({ memory: { account: session.account, externalKey: undefined } });
  return session;
}

/** One order, from wherever it stands to its certificate (§7.1.6). */
class Purchase {
  private readonly platform: EnrolPlatform;
  private readonly order: Order;
  private readonly session: AcmeSession;

  constructor(platform: EnrolPlatform, order: Order, session: AcmeSession) {
    this.platform = platform;
    this.order = order;
    this.session = session;
  }

  /** §7.4. Returns the order's address: that of an earlier run, while it is still of use. */
  async place(directory: Json): Promise<string> {
    const { hosts, current, ticket } = this.order;
    const unlessRefused = (error: unknown): undefined => {
      if (!isLichenError(error, "refused-by-peer")) throw error;
    };
    const earlier = ticket && (await this.session.post(ticket).catch(unlessRefused));
    if (earlier && jsonOf(earlier).status !== "invalid") return ticket;

    const url = asUrl(directory.newOrder, "new orders");
    const identifiers = hosts.map((value) => ({ type: parseIp(value) ? "ip" : "dns", value: value.toLowerCase() }));
    const renewalInfo = directory.renewalInfo === undefined ? undefined : asUrl(directory.renewalInfo, "renewals");
    const replaces = renewalInfo && current?.chain[0] && certificateId(current.chain[0]);
    // RFC 9773 §5: a certificate can be replaced only once.
    const replacing = replaces && (await this.session.post(url, { identifiers, replaces }).catch(unlessRefused));
    const { headers } = replacing || (await this.session.post(url, { identifiers }));
    const placed = asUrl(headers.get("location"), "the order");
    await this.order.commit({ ticket: placed, memory: { renewalInfo } });
    return placed;
  }

  async complete(url: string, prover: Prover): Promise<Outcome> {
    const { subject, hosts, key, trust } = this.order;
    let state = jsonOf(await this.session.post(url));
    if (state.status === "pending") {
      for (const each of asList(state.authorizations).slice(0, MAX_AUTHORIZATIONS))
        await this.authorize(asUrl(each, "an authorization"), prover);
      state = await this.pollWhile(url, "pending");
    }
    if (state.status === "ready") {
      const csr = base64Url(await createRequest(this.platform, { subject, hosts, key, allow: trust.allow }));
      await this.session.post(asUrl(state.finalize, "finalizing"), { csr });
    }
    if (state.status !== "valid") state = await this.pollWhile(url, "processing");
    if (state.status === "pending" || state.status === "processing") return { retryAfterMs: MINUTE };
    if (state.status !== "valid")
      throw new LichenError(
        "refused-by-peer",
        `The CA refused the order. ${printable(describeProblem(asJson(state.error)))}`,
      );
    const certificates = readCertificates((await this.session.post(asUrl(state.certificate, "the certificate"))).body);
    // §7.4.2: the chain ends below its root, and the server's TLS is what vouches for it.
    return { certificates, anchors: certificates.slice(-1) };
  }

  /** §7.5. */
  private async authorize(url: string, prover: Prover): Promise<void> {
    const challengeIn = ({ challenges }: Json): Json =>
      asList(challenges)
        .map(asJson)
        .find(({ type }) => type === prover.type) ?? {};
    let state = jsonOf(await this.session.post(url));
    if (state.status === "valid") return;
    // These two go into a path and into a hook's arguments, so the server does not get to choose them freely.
    const host = this.order.hosts
      .map((name) => name.toLowerCase().replace(/^\*\./, ""))
      .find((name) => name === asJson(state.identifier).value);
    const { token, url: trigger, status } = challengeIn(state);
    if (!host) throw violation("asks about a name that was not ordered");
    if (token === undefined)
      throw new LichenError("refused-by-peer", `The CA offers no ${prover.type} for ${quote(host)}.`);
    if (typeof token !== "string" || !/^[\w-]{16,256}$/.test(token))
      throw violation("gave a token that is not base64url");

    const takeDown = await prover.publish(host, token, this.session.keyAuthorization(token));
    try {
      if (status === "pending") await this.session.post(asUrl(trigger, "the challenge"), {});
      state = await this.pollWhile(url, "pending");
    } finally {
      await takeDown().catch(ignoreError);
    }
    if (state.status === "pending")
      throw new LichenError("timeout", `The CA has not finished checking ${quote(host)}.`);
    if (state.status === "valid") return;
    const reason = printable(describeProblem(asJson(challengeIn(state).error)));
    throw new LichenError("refused-by-peer", `The CA could not confirm ${quote(host)}. ${reason}`);
  }

  /** Gives the object as it last stood, which after `PATIENCE_MS` may still be with that status. */
  private async pollWhile(url: string, status: string): Promise<Json> {
    const { clock } = this.platform;
    for (const deadline = clock.monotonic() + PATIENCE_MS; ;) {
      const reply = await this.session.post(url);
      const [state, pauseMs] = [jsonOf(reply), retryAfter(reply, POLL_MS)];
      if (state.status !== status || clock.monotonic() + pauseMs > deadline) return state;
      await sleep(clock, pauseMs, this.order.signal);
    }
  }
}

function proverFor(platform: EnrolPlatform, { memory }: Order, { dnsHook }: AcmeOptions): Prover {
  if (memory.listen) return proveByHttp(platform, memory.listen);
  if (memory.dnsProgram) return proveByDns(platform, hookProgram(platform, memory.dnsProgram));
  if (typeof dnsHook === "function") return proveByDns(platform, dnsHook);
  throw refusal("ACME needs an address to listen on, or a DNS hook.");
}

async function obtain(platform: EnrolPlatform, order: Order, options: AcmeOptions): Promise<Outcome> {
  if (!order.url.startsWith("https://")) throw refusal("ACME needs an https address.");
  if (order.hosts.length === 0) throw refusal("ACME certifies host names, so give at least one.");
  if (order.caFingerprint || order.factory || order.password !== undefined)
    throw refusal("ACME takes no fingerprint, password or factory certificate. Its server is known by the roots.");
  const prover = proverFor(platform, order, options);
  return withServer(platform, order, {}, async (send) => {
    const directory = await getJson(send, order.url);
    const buy = async (session: AcmeSession): Promise<Outcome> => {
      const purchase = new Purchase(platform, order, session);
      return purchase.complete(await purchase.place(directory), prover);
    };
    const session = await openAccount(platform, order, send, directory);
    return buy(session).catch(async (error: unknown) => {
      if (!session.isForgotten || !order.memory.account) throw error;
      // A CA that was set up anew would otherwise refuse every renewal for good.
      const memory = { ...order.memory, account: undefined };
      return buy(await openAccount(platform, { ...order, memory }, send, directory));
    });
  });
}

/** RFC 9773 §4.2. */
async function renewalWindow(
  platform: EnrolPlatform,
  contact: Contact,
  leaf: Certificate,
): Promise<RenewalWindow | undefined> {
  const [base, id] = [contact.memory.renewalInfo, certificateId(leaf)];
  if (!base || !id) return undefined;
  const info = await withServer(platform, contact, {}, (send) => getJson(send, `${base.replace(/\/$/, "")}/${id}`));
  const timeOf = (text: unknown): number => parseIsoTime(typeof text === "string" ? text : "");
  const { start, end } = asJson(info.suggestedWindow);
  return timeOf(start) < timeOf(end) ? { start: timeOf(start), end: timeOf(end) } : undefined;
}

/** The address is the directory's. */
export function acme(options: AcmeOptions = {}): EnrolmentProtocol {
  refuseStrayOptions("acme", options, {
    takes: "agreeTerms email listen dnsHook externalAccount",
    misplaced: { "": "trust roots password" },
  });
  const { agreeTerms, email, listen, dnsHook, externalAccount } = options;
  if (listen !== undefined && dnsHook !== undefined)
    throw refusal("Give an address to listen on or a DNS hook, not both.");
  // §7.3.
  if (/[?,]/.test(email ?? "")) throw refusal("The contact is one mail address, with nothing after it.");
  return {
    name: "acme",
    keyKind: { type: "ec" },
    settings: {
      agreeTerms: agreeTerms ? "yes" : undefined,
      dnsProgram: typeof dnsHook === "string" ? dnsHook : undefined,
      externalId: externalAccount?.id,
      externalKey: externalAccount?.key,
      email,
      listen,
    },
    obtain: (platform, order) => obtain(platform, order, options),
    renewalWindow,
  };
}
