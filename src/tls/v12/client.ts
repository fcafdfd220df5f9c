// The client's side of a handshake before TLS 1.3 (RFC 5246 §7.3), from the ServerHello on.
import { concatBytes, copyBytes, equalBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import { Reader } from "../../base/reader.ts";
import { DAY, SECOND } from "../../base/time.ts";
import { describeKey, type PublicKey } from "../../crypto/keys/public-key.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { fatal, illegal, LEVEL, withPeerValue } from "../alerts.ts";
import type { ClassicSuite, ClientExchange, Version } from "../algorithms.ts";
import {
  type CertificateRequest,
  chooseClientCredential,
  type ClientHandshake,
  type Offer,
  ownPskIdentity,
  saveSession,
  sessionForgetter,
} from "../client-offer.ts";
import type { Established } from "../established.ts";
import { type CheckedFinished, checkExtendedMasterKept } from "../handshake.ts";
import { checkAnswers, hasFlag, type ServerHello } from "../hello.ts";
import { acceptGeneral, GENERAL_ANSWERS, readStaple } from "../negotiated.ts";
import { admitAnonymousServer, verifyPeer } from "../peer.ts";
import type { Policy } from "../policy.ts";
import { fragmentSizeOf, FULL_SIZE } from "../records.ts";
import { MAX_SESSION_LIFETIME, type Session } from "../session.ts";
import { checkSignature, encodeSignature, readSignature, type Signer } from "../signatures.ts";
import { EXTENSION, MESSAGE, RECORD, SSL30 } from "../wire.ts";
import {
  checkPointFormats,
  encodeChain,
  exchangeContext,
  readCertificateRequest,
  readChain,
  readRenegotiationInfo,
} from "./messages.ts";
import { deriveMaster, Secrets, type Terms } from "./secrets.ts";

const ANSWERS = [
  ...GENERAL_ANSWERS,
  ...(
    [
      "statusRequest",
      "pointFormats",
      "encryptThenMac",
      "extendedMasterSecret",
      "sessionTicket",
      "renegotiationInfo",
    ] as const
  ).map((name) => EXTENSION[name]),
  // Not allowed here, but some servers echo it, and other clients let that pass.
  EXTENSION.supportedGroups,
];
const NO_CERTIFICATE_ALERT = 41;

interface Choice {
  readonly answer: ServerHello;
  readonly version: Version;
  readonly suite: ClassicSuite;
}

interface Outcome {
  readonly client: Uint8Array;
  readonly server: CheckedFinished;
  readonly session: Session;
  readonly secrets: Secrets;
  readonly peer: Established["peer"];
  readonly group?: string;
}

/** RFC 5746 §3.4, §3.5. Returns whether the server has secure renegotiation. */
function checkRenegotiationInfo({ policy }: ClientHandshake, { earlier }: Offer, answer: ServerHello): boolean {
  const claimed = readRenegotiationInfo(answer.extensions);
  if (!claimed && !earlier) {
    if (policy.toleratesOldPeers) return false;
    throw fatal(
      "handshake_failure",
      "The server lacks secure renegotiation (RFC 5746), so it needs the legacy profile.",
      "weak-algorithm",
    );
  }
  if (
    claimed &&
    equalSecrets(claimed, earlier ? concatBytes(earlier.binding.client, earlier.binding.server) : NO_BYTES)
  )
    return true;
  throw fatal("handshake_failure", "The server's handshake does not continue this connection.", "integrity-failed");
}

/** RFC 5077 §3.3. Only a server that announced a ticket sends one. */
async function withNewTicket(
  { platform, channel }: ClientHandshake,
  answer: ServerHello,
  session: Session,
): Promise<Session> {
  if (!hasFlag(answer.extensions, EXTENSION.sessionTicket)) return session;
  const [lifetime, ticket] = await channel.expect(
    MESSAGE.NewSessionTicket,
    (body) => [body.uint(4), body.prefixed(2)] as const,
  );
  const expires = Math.min(session.expires, platform.clock.now() + (lifetime * SECOND || MAX_SESSION_LIFETIME));
  return ticket.length > 0 ? { ...session, ticket, expires } : session;
}

async function resume(
  handshake: ClientHandshake,
  { resumption }: Offer,
  answer: ServerHello,
  terms: Terms,
): Promise<Outcome> {
  if (resumption?.session.version !== terms.version.wire || resumption.session.suite !== terms.suite.id)
    throw illegal("The server resumed a session that was not offered.");
  const old = resumption.session;
  if (old.hasExtendedMaster !== terms.hasExtendedMaster) {
    throw fatal("handshake_failure", "The server changed its use of the extended master secret in a resumption.");
  }
  // RFC 6066 §1.1: the server need not repeat the fragment length, and may still have no room for more.
  const { records } = handshake.channel;
  if (old.fragmentSize && records.limits === FULL_SIZE) records.limits = { ...FULL_SIZE, send: old.fragmentSize };
  const secrets = new Secrets(handshake, terms, old.secret);
  const session = await withNewTicket(handshake, answer, old);
  const server = await secrets.receiveFinished();
  return { session, secrets, peer: resumption.peer, server, client: secrets.sendFinished() };
}

/** RFC 8422 §5.3: the client's groups limit the certificate's curve too. RFC 4055 §1.2: a PSS key only signs. */
function suitsKey({ groups }: Policy, { keyTypes, exchange }: ClassicSuite, key: PublicKey): boolean {
  if (!keyTypes.includes(key.type)) return false;
  if (key.type === "ec") return groups.some(({ name, only }) => name === key.curve.name && only !== "modern");
  return !(key.type === "rsa" && key.pssOnly && !exchange.hasParameters(key));
}

async function receiveChain(
  { channel, policy }: ClientHandshake,
  { earlier }: Offer,
  suite: ClassicSuite,
): Promise<Certificate[]> {
  const chain = suite.keyTypes.length > 0 ? await channel.expect(MESSAGE.Certificate, readChain) : [];
  const [leaf, before] = [chain[0], earlier?.info.peer?.chain[0]];
  if (!leaf) admitAnonymousServer(suite);
  if (leaf && !suitsKey(policy, suite, leaf.publicKey)) {
    const isCurve = suite.keyTypes.includes("ec") && leaf.publicKey.type === "ec";
    const offered = isCurve ? "the groups that were offered" : suite.name;
    const message = `The server's ${describeKey(leaf.publicKey)} key does not go with ${offered}.`;
    throw fatal(isCurve ? "illegal_parameter" : "unsupported_certificate", message);
  }
  // The triple handshake attack needs another server to take over here (RFC 7627 §1).
  if (before && !leaf?.equals(before))
    throw fatal("bad_certificate", "The server changed its certificate in a renegotiation.", "untrusted-peer");
  return chain;
}

/** The suite and the key decide whether ServerKeyExchange comes: the server can neither add it nor leave it out. */
async function receiveParameters(
  handshake: ClientHandshake,
  { hello }: Offer,
  terms: Terms,
  key: PublicKey | undefined,
): Promise<ClientExchange> {
  const { version, suite } = terms;
  const context = exchangeContext(handshake, version, hello);
  if (suite.exchange.mayHint) await handshake.channel.optional(MESSAGE.ServerKeyExchange, (body) => body.prefixed(2));
  if (!suite.exchange.hasParameters(key))
    return suite.exchange.join(context, key, new Reader(NO_BYTES, "ServerKeyExchange"));
  const { exchange, parameters, signed } = await handshake.channel.expect(MESSAGE.ServerKeyExchange, (body) => ({
    exchange: suite.exchange.join(context, key, body),
    parameters: body.bytes.subarray(0, body.offset),
    signed: key && { key, signature: readSignature(body, version) },
  }));
  const message = concatBytes(terms.clientRandom, terms.serverRandom, parameters);
  if (signed) await checkSignature(handshake, version, signed.key, signed.signature, { message });
  return exchange;
}

async function answerRequest(
  handshake: ClientHandshake,
  version: Version,
  request: CertificateRequest,
): Promise<Signer | undefined> {
  const { channel } = handshake;
  const chosen = await chooseClientCredential(handshake, version, request);
  // RFC 6101 §5.6.6: SSL 3.0 has no empty list.
  if (!chosen && version.wire === SSL30)
    channel.records.queue(RECORD.alert, Uint8Array.of(LEVEL.warning, NO_CERTIFICATE_ALERT));
  else channel.send(MESSAGE.Certificate, encodeChain(chosen?.credential.chain ?? []));
  return chosen?.signer;
}

async function shakeHandsInFull(
  handshake: ClientHandshake,
  offer: Offer,
  answer: ServerHello,
  terms: Terms,
): Promise<Outcome> {
  const { platform, channel } = handshake;
  const { version, suite } = terms;
  const chain = await receiveChain(handshake, offer, suite);
  const key = chain[0]?.publicKey;
  const staple =
    key && hasFlag(answer.extensions, EXTENSION.statusRequest)
      ? await channel.optional(MESSAGE.CertificateStatus, readStaple)
      : undefined;
  const exchange = await receiveParameters(handshake, offer, terms, key);
  const request =
    key && (await channel.optional(MESSAGE.CertificateRequest, (body) => readCertificateRequest(body, version)));
  await channel.expect(MESSAGE.ServerHelloDone, () => {});

  // RFC 6066 §8 aborts on a bad one. The validator asks the CA instead, so a stale staple locks nobody out.
  const staples = staple ? [staple] : [];
  const keyUsage = suite.exchange.hasParameters(key) ? "digitalSignature" : "keyEncipherment";
  const peer = key ? await verifyPeer(handshake, { chain, staples, keyUsage }) : admitAnonymousServer(suite);
  const { message, premaster } = await withPeerValue(() => exchange.complete());
  const signer = request && (await answerRequest(handshake, version, request));
  channel.send(MESSAGE.ClientKeyExchange, message);
  const secrets = new Secrets(handshake, terms, deriveMaster(handshake, terms, premaster));
  if (signer)
    channel.send(
      MESSAGE.CertificateVerify,
      await encodeSignature(handshake, signer, secrets.contentToSign(signer.key.publicKey)),
    );
  const client = secrets.sendFinished();

  const issued = platform.clock.now();
  const session = await withNewTicket(handshake, answer, {
    version: version.wire,
    suite: suite.id,
    secret: secrets.master,
    hasExtendedMaster: terms.hasExtendedMaster,
    fragmentSize: fragmentSizeOf(channel.records.limits),
    issued,
    // RFC 5246 §F.1.4.
    expires: issued + DAY,
    serverName: offer.serverName ?? "",
    peerChain: chain.map(({ der }) => der),
    staples,
    id: copyBytes(answer.sessionId),
  });
  return { session, secrets, peer, group: exchange.group, client, server: await secrets.receiveFinished() };
}

export async function runClient12(
  handshake: ClientHandshake,
  offer: Offer,
  { answer, version, suite }: Choice,
): Promise<Established> {
  const { channel, options } = handshake;
  const { hello, serverName, earlier } = offer;
  // The signal among the suites stands for the extension.
  checkAnswers(answer.extensions, new Map([...hello.extensions, [EXTENSION.renegotiationInfo, NO_BYTES]]), ANSWERS);
  checkPointFormats(answer.extensions);
  const isSecure = checkRenegotiationInfo(handshake, offer, answer);
  const { alpn, limits } = acceptGeneral(options, hello.extensions, answer.extensions, false);
  channel.records.limits = limits;
  const terms = {
    version,
    suite,
    clientRandom: hello.random,
    serverRandom: answer.random,
    hasExtendedMaster: hasFlag(answer.extensions, EXTENSION.extendedMasterSecret) && version.wire > SSL30,
    encryptThenMac: hasFlag(answer.extensions, EXTENSION.encryptThenMac) && suite.bulk.isCbc === true,
  };

  const { hasExtendedMaster } = terms;
  checkExtendedMasterKept(earlier, hasExtendedMaster);

  const resumed = hello.sessionId.length > 0 && equalBytes(answer.sessionId, hello.sessionId);
  const { client, server, session, secrets, peer, group } = await (resumed ? resume : shakeHandsInFull)(
    handshake,
    offer,
    answer,
    terms,
  );
  await channel.flush();
  if (!earlier && (session.ticket?.length || session.id?.length)) {
    await saveSession(handshake, session);
    channel.onFatalAlert = sessionForgetter(handshake);
  }
  return {
    finished: server,
    peer,
    info: { version: version.name, suite: suite.name, group, alpn, serverName, resumed, ...ownPskIdentity(handshake) },
    withExporter: secrets.withExporter,
    // RFC 7627 §5.4: a session that may be shared with another server must not vouch for a renegotiation.
    binding: isSecure && (hasExtendedMaster || !resumed) ? { client, server, hasExtendedMaster } : undefined,
  };
}
