// The server's side of a handshake before TLS 1.3 (RFC 5246 §7.3).
import { concatBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import { SECOND } from "../../base/time.ts";
import { fatal, withPeerValue } from "../alerts.ts";
import type { ClassicSuite, ServerExchange } from "../algorithms.ts";
import type { Established } from "../established.ts";
import { type CheckedFinished, checkExtendedMasterKept } from "../handshake.ts";
import { downgradeMark, encodeServerHello, type Extensions, extensionsOf, hasFlag } from "../hello.ts";
import { answerGeneral, encodeStaple } from "../negotiated.ts";
import { admitAnonymousClient, verifyPeer } from "../peer.ts";
import { fragmentSizeOf, type SizeLimits } from "../records.ts";
import { type Request, type ServerHandshake, stapleFor } from "../server-request.ts";
import { checkSignature, encodeSignature, readSignature } from "../signatures.ts";
import { EXTENSION, MESSAGE, RANDOM_SIZE, RENEGOTIATION_SIGNAL, SSL30, uint, vector } from "../wire.ts";
import {
  checkPointFormats,
  encodeCertificateRequest,
  encodeChain,
  exchangeContext,
  readChain,
  readRenegotiationInfo,
} from "./messages.ts";
import { deriveMaster, Secrets, type Terms } from "./secrets.ts";
import { chooseSuite, findResumption, type FreshChoice, type Resumption } from "./server-choice.ts";

/** What is answered whatever the suite. */
interface Preliminaries {
  readonly answers: Extensions;
  readonly limits: SizeLimits;
  readonly hasExtendedMaster: boolean;
}

interface Outcome {
  readonly suite: ClassicSuite;
  readonly client: CheckedFinished;
  readonly server: Uint8Array;
  readonly secrets: Secrets;
  readonly peer: Established["peer"];
  readonly exchange?: ServerExchange;
}

/** RFC 5746 §3.6, §3.7. Returns the extension to answer with, if the client has secure renegotiation. */
function answerRenegotiationInfo({ hello, earlier }: Request): Uint8Array | undefined {
  const claimed = readRenegotiationInfo(hello.extensions);
  const hasSignal = hello.suites.includes(RENEGOTIATION_SIGNAL);
  const isConsistent = earlier
    ? claimed && !hasSignal && equalSecrets(claimed, earlier.binding.client)
    : !claimed?.length;
  if (!isConsistent)
    throw fatal("handshake_failure", "The client's handshake does not continue this connection.", "integrity-failed");
  if (earlier) return vector(1, concatBytes(earlier.binding.client, earlier.binding.server));
  return claimed || hasSignal ? vector(1, NO_BYTES) : undefined;
}

function sendHello(
  handshake: ServerHandshake,
  request: Request,
  settled: Preliminaries,
  suite: ClassicSuite,
  sessionId: Uint8Array,
  more: Extensions,
): Terms {
  const { platform, channel, policy, sessions } = handshake;
  const { hello, version, earlier } = request;
  const random = platform.random.bytes(RANDOM_SIZE);
  const mark = earlier ? undefined : downgradeMark(version.wire, policy.best.wire);
  if (mark) random.set(mark, RANDOM_SIZE - mark.length);
  const encryptThenMac =
    hasFlag(hello.extensions, EXTENSION.encryptThenMac) && suite.bulk.isCbc === true && version.wire > SSL30;
  const extensions = new Map([
    ...settled.answers,
    ...more,
    ...extensionsOf([EXTENSION.encryptThenMac, encryptThenMac && NO_BYTES]),
  ]);
  channel.records.limits = settled.limits;
  if (!earlier) channel.onFatalAlert = sessions.forgetter(sessionId);
  channel.send(
    MESSAGE.ServerHello,
    encodeServerHello({ version: version.wire, random, sessionId, suite: suite.id, extensions }),
  );
  return {
    version,
    suite,
    clientRandom: hello.random,
    serverRandom: random,
    hasExtendedMaster: settled.hasExtendedMaster,
    encryptThenMac,
  };
}

async function resume(
  handshake: ServerHandshake,
  request: Request,
  settled: Preliminaries,
  { suite, session, peer }: Resumption,
): Promise<Outcome> {
  // RFC 6066 §3.
  settled.answers.delete(EXTENSION.serverName);
  const terms = sendHello(handshake, request, settled, suite, request.hello.sessionId, new Map());
  const secrets = new Secrets(handshake, terms, session.secret);
  const server = secrets.sendFinished();
  return { suite, secrets, peer, server, client: await secrets.receiveFinished() };
}

async function sendParameters(
  handshake: ServerHandshake,
  { hello }: Request,
  terms: Terms,
  { credential, signer }: FreshChoice,
): Promise<ServerExchange> {
  const exchange = await terms.suite.exchange.serve(exchangeContext(handshake, terms.version, hello), credential?.key);
  if (exchange.parameters) {
    const message = concatBytes(terms.clientRandom, terms.serverRandom, exchange.parameters);
    handshake.channel.send(
      MESSAGE.ServerKeyExchange,
      exchange.parameters,
      signer ? await encodeSignature(handshake, signer, { message }) : NO_BYTES,
    );
  }
  return exchange;
}

/** The client's whole flight. It is trusted only once its Finished has shown that the flight is its own. */
async function receiveClientFlight(
  handshake: ServerHandshake,
  { earlier }: Request,
  terms: Terms,
  exchange: ServerExchange,
): Promise<{ secrets: Secrets; finished: CheckedFinished; peer: Established["peer"] }> {
  const { channel, clientCertificates } = handshake;
  const { version } = terms;
  // In SSL 3.0 a client without a certificate sends a warning in its place.
  const sendsChain = clientCertificates && (version.wire > SSL30 || (await channel.isNext(MESSAGE.Certificate)));
  const chain = sendsChain ? await channel.expect(MESSAGE.Certificate, readChain) : [];
  const [leaf, before] = [chain[0], earlier?.info.peer?.chain[0]];
  const anonymous = leaf ? undefined : admitAnonymousClient(clientCertificates, "handshake_failure");
  if (before && !leaf?.equals(before))
    throw fatal("bad_certificate", "The client changed its certificate in a renegotiation.", "untrusted-peer");

  const complete = await channel.expect(MESSAGE.ClientKeyExchange, (body) => exchange.read(body));
  const secrets = new Secrets(handshake, terms, deriveMaster(handshake, terms, await withPeerValue(complete)));
  if (leaf) {
    const signed = secrets.contentToSign(leaf.publicKey);
    const signature = await channel.expect(MESSAGE.CertificateVerify, (body) => readSignature(body, version));
    await checkSignature(handshake, version, leaf.publicKey, signature, signed);
  }
  const finished = await secrets.receiveFinished();
  return {
    secrets,
    finished,
    peer: anonymous ?? (await verifyPeer(handshake, { chain, keyUsage: "digitalSignature" })),
  };
}

async function shakeHandsInFull(
  handshake: ServerHandshake,
  request: Request,
  settled: Preliminaries,
): Promise<Outcome> {
  const { platform, channel, policy, sessions } = handshake;
  const { hello, version } = request;
  const choice = chooseSuite(handshake, request);
  const { suite, credential } = choice;
  const isResumable =
    sessions.lifetimeMs > 0 && !request.earlier && (settled.hasExtendedMaster || policy.toleratesOldPeers === true);
  const sendsTicket = isResumable && hello.extensions.has(EXTENSION.sessionTicket);
  const sessionId = isResumable && !sendsTicket ? platform.random.bytes(32) : NO_BYTES;
  const staple = credential && (await stapleFor(request, credential));
  const more = extensionsOf(
    [EXTENSION.statusRequest, staple && NO_BYTES],
    [EXTENSION.sessionTicket, sendsTicket && NO_BYTES],
    [
      EXTENSION.pointFormats,
      hello.extensions.has(EXTENSION.pointFormats) && suite.name.includes("ECDH") && Uint8Array.of(1, 0),
    ],
  );
  const terms = sendHello(handshake, request, settled, suite, sessionId, more);
  if (credential) channel.send(MESSAGE.Certificate, encodeChain(credential.chain));
  if (staple) channel.send(MESSAGE.CertificateStatus, encodeStaple(staple));
  const exchange = await sendParameters(handshake, request, terms, choice);
  if (handshake.clientCertificates)
    channel.send(MESSAGE.CertificateRequest, encodeCertificateRequest(handshake, version));
  channel.send(MESSAGE.ServerHelloDone);

  const { secrets, finished, peer } = await receiveClientFlight(handshake, request, terms, exchange);
  const issued = platform.clock.now();
  const session = {
    version: version.wire,
    suite: suite.id,
    secret: secrets.master,
    hasExtendedMaster: terms.hasExtendedMaster,
    fragmentSize: fragmentSizeOf(settled.limits),
    issued,
    expires: issued + sessions.lifetimeMs,
    serverName: request.serverName ?? "",
    peerChain: peer.chain?.map(({ der }) => der) ?? [],
  };
  if (sendsTicket)
    channel.send(
      MESSAGE.NewSessionTicket,
      uint(4, Math.ceil(sessions.lifetimeMs / SECOND)),
      vector(2, sessions.seal(session)),
    );
  else if (isResumable) sessions.remember(sessionId, session);
  return { suite, secrets, peer, exchange, client: finished, server: secrets.sendFinished() };
}

export async function runServer12(handshake: ServerHandshake, asked: Request): Promise<Established> {
  const { version, serverName } = asked;
  const renegotiationInfo = answerRenegotiationInfo(asked);
  // SSL 3.0 has no other extensions.
  const request = version.wire === SSL30 ? { ...asked, hello: { ...asked.hello, extensions: extensionsOf() } } : asked;
  const { extensions } = request.hello;
  checkPointFormats(extensions);
  const hasExtendedMaster = hasFlag(extensions, EXTENSION.extendedMasterSecret);
  checkExtendedMasterKept(request.earlier, hasExtendedMaster);
  const { alpn, limits, answers } = answerGeneral(handshake.options, extensions, false);
  if (renegotiationInfo) answers.set(EXTENSION.renegotiationInfo, renegotiationInfo);
  if (hasExtendedMaster) answers.set(EXTENSION.extendedMasterSecret, NO_BYTES);

  const settled = { answers, limits, hasExtendedMaster };
  const resumption = await findResumption(handshake, request, hasExtendedMaster, fragmentSizeOf(limits));
  const { suite, client, server, secrets, peer, exchange } = await (resumption
    ? resume(handshake, request, settled, resumption)
    : shakeHandsInFull(handshake, request, settled));
  await handshake.channel.flush();
  return {
    finished: client,
    peer,
    info: {
      version: version.name,
      suite: suite.name,
      group: exchange?.group,
      alpn,
      serverName,
      resumed: resumption !== undefined,
      ...(exchange?.pskIdentity && { pskIdentity: exchange.pskIdentity }),
    },
    withExporter: secrets.withExporter,
    // RFC 7627 §5.4, as for the client.
    binding:
      renegotiationInfo && (hasExtendedMaster || !resumption) ? { client, server, hasExtendedMaster } : undefined,
  };
}
