// The client's side of a TLS 1.3 handshake (RFC 8446 §2), from the ServerHello on.
import { equalBytes } from "../../base/bytes.ts";
import type { Reader } from "../../base/reader.ts";
import { SECOND } from "../../base/time.ts";
import { fatal, illegal, withPeerValue } from "../alerts.ts";
import type { ModernSuite, Version } from "../algorithms.ts";
import {
  type CertificateRequest,
  chooseClientCredential,
  type ClientHandshake,
  type Offer,
  ownPskIdentity,
  saveSession,
} from "../client-offer.ts";
import type { Established } from "../established.ts";
import { expectFinished } from "../handshake.ts";
import { checkAnswers, readExtension, readExtensions, readUnasked, type ServerHello } from "../hello.ts";
import { acceptGeneral, GENERAL_ANSWERS } from "../negotiated.ts";
import { admitKeyHolder, readIssuers, verifyPeer } from "../peer.ts";
import { PSK_MODE } from "../policy.ts";
import { MAX_SESSION_LIFETIME, type Session } from "../session.ts";
import { EXTENSION, MESSAGE, readFilled, readIds, TLS13 } from "../wire.ts";
import { offeredKey, retryHello, type Shares } from "./client-hello.ts";
import { proveIdentity, receiveIdentity, RETRY_RANDOM } from "./messages.ts";
import type { Schedule } from "./schedule.ts";
import { createTraffic, Secrets } from "./secrets.ts";

interface Choice {
  readonly answer: ServerHello;
  readonly version: Version;
  readonly suite: ModernSuite;
}

/** The pre-shared key that the server took, and the outcome of the key exchange. */
async function readKeyMaterial(
  handshake: ClientHandshake,
  offer: Offer,
  shares: Shares,
  answer: ServerHello,
  suite: ModernSuite,
): Promise<{ psk?: Uint8Array; group?: string; shared?: Uint8Array }> {
  checkAnswers(answer.extensions, offer.hello.extensions, [
    EXTENSION.supportedVersions,
    EXTENSION.keyShare,
    EXTENSION.preSharedKey,
  ]);
  const selected = readExtension(answer.extensions, EXTENSION.preSharedKey, (body) => body.uint(2));
  const offered = offeredKey(handshake, offer);
  if (selected !== undefined && (selected !== 0 || offered?.suite.hash !== suite.hash)) {
    throw illegal("The server resumed a session that was not offered with this hash.");
  }
  const psk = selected === undefined ? undefined : offered?.secret;
  if (handshake.policy.psk && !psk)
    throw fatal("handshake_failure", "The server did not take the pre-shared key.", "authentication-failed");
  const theirs = readExtension(answer.extensions, EXTENSION.keyShare, (body) => ({
    id: body.uint(2),
    value: readFilled(body, 2),
  }));
  const isModeAllowed = psk
    ? handshake.policy.pskModes.includes(theirs ? PSK_MODE.psk_dhe_ke : PSK_MODE.psk_ke)
    : theirs;
  if (!isModeAllowed)
    throw fatal(
      psk ? "illegal_parameter" : "missing_extension",
      "The server chose a way to agree on keys that was not offered.",
    );
  if (!theirs) return { psk };

  const [group, share] = [...shares].find(([{ id }]) => id === theirs.id) ?? [];
  if (!group || !share) throw illegal("The server chose a group for which it has no share of this client's.");
  if (group.kind === "field" && theirs.value.length !== share.publicValue.length)
    throw illegal("The server's share is not padded.");
  return { psk, group: group.name, shared: await withPeerValue(() => share.finish(theirs.value)) };
}

/** §4.3.2. */
function readCertificateRequest(body: Reader): CertificateRequest {
  if (body.prefixed(1).length > 0) throw illegal("The server's CertificateRequest has a context.");
  const extensions = readUnasked(body, [
    EXTENSION.statusRequest,
    EXTENSION.signatureAlgorithms,
    EXTENSION.certificateAuthorities,
  ]);
  const schemes = readExtension(extensions, EXTENSION.signatureAlgorithms, readIds);
  if (!schemes) throw fatal("missing_extension", "The server's CertificateRequest lists no signature algorithms.");
  return { schemes, issuers: readExtension(extensions, EXTENSION.certificateAuthorities, readIssuers) ?? [] };
}

/** §4.6.1. `base.secret` is the resumption master secret, and `base.expires` the latest that any ticket may last. */
async function keepTicket(
  handshake: ClientHandshake,
  schedule: Schedule,
  base: Omit<Session, "issued">,
  body: Reader,
): Promise<void> {
  const [lifetime, ageMask, nonce, ticket] = [body.uint(4), body.uint(4), body.prefixed(1), readFilled(body, 2)];
  readUnasked(body, [EXTENSION.earlyData]);
  body.finish();
  if (lifetime === 0 || !handshake.options.sessions) return;
  const issued = handshake.platform.clock.now();
  const expires = Math.min(issued + lifetime * SECOND, base.expires);
  await saveSession(handshake, {
    ...base,
    issued,
    expires,
    ticket,
    ageMask,
    secret: schedule.expand(base.secret, "resumption", nonce),
  });
}

export async function runClient13(
  handshake: ClientHandshake,
  offer: Offer,
  sent: Shares,
  choice: Choice,
): Promise<Established> {
  const { platform, channel, options } = handshake;
  const { hello, serverName } = offer;
  const { version, suite } = choice;
  channel.isTls13 = true;
  if (!equalBytes(choice.answer.sessionId, hello.sessionId)) throw illegal("The server did not repeat the session ID.");
  const isRetry = equalBytes(choice.answer.random, RETRY_RANDOM);
  const { answer, shares } = isRetry
    ? await retryHello(handshake, offer, sent, choice.answer, suite)
    : { ...choice, shares: sent };
  const { psk, group, shared } = await readKeyMaterial(handshake, offer, shares, answer, suite);
  const resumption = psk && offer.resumption;

  const secrets = new Secrets(handshake, suite, hello.random, psk, shared);
  const { schedule } = secrets;
  channel.setWriteCipher(schedule.cipher(secrets.handshakeTraffic.client));
  channel.setReadCipher(schedule.cipher(secrets.handshakeTraffic.server));

  const answers = await channel.expect(MESSAGE.EncryptedExtensions, readExtensions);
  checkAnswers(answers, hello.extensions, [...GENERAL_ANSWERS, EXTENSION.supportedGroups]);
  const { alpn, limits } = acceptGeneral(options, hello.extensions, answers, true);
  channel.records.limits = limits;

  const request = psk ? undefined : await channel.optional(MESSAGE.CertificateRequest, readCertificateRequest);
  const presented = psk ? undefined : await receiveIdentity(handshake, version, secrets, hello.extensions);
  if (!psk && !presented) throw fatal("decode_error", "The server sent an empty list of certificates.");
  const finished = await expectFinished(handshake, secrets.finished("server"));
  const peer = psk
    ? (resumption?.peer ?? admitKeyHolder(finished))
    : await verifyPeer(handshake, presented ?? { chain: [] });
  const traffic = secrets.applicationTraffic();
  channel.setReadCipher(schedule.cipher(traffic.server));

  if (!isRetry) channel.sendChangeCipherSpec();
  if (request) {
    const chosen = await chooseClientCredential(handshake, version, request);
    await proveIdentity(handshake, secrets, chosen && { chain: chosen.credential.chain, signer: chosen.signer });
  }
  channel.send(MESSAGE.Finished, secrets.finished("client"));
  channel.setWriteCipher(schedule.cipher(traffic.client));
  await channel.flush();

  const session = {
    version: TLS13,
    suite: suite.id,
    secret: secrets.resumptionMaster(),
    hasExtendedMaster: true,
    expires: resumption?.session.expires ?? platform.clock.now() + MAX_SESSION_LIFETIME,
    serverName: serverName ?? "",
    peerChain: peer.chain?.map(({ der }) => der) ?? [],
    staples: resumption?.session.staples ?? presented?.staples,
  };
  return {
    finished,
    peer,
    info: {
      version: version.name,
      suite: suite.name,
      group,
      alpn,
      serverName,
      resumed: resumption !== undefined,
      ...ownPskIdentity(handshake),
    },
    ...createTraffic(channel, schedule, traffic, keepTicket.bind(undefined, handshake, schedule, session)),
  };
}
