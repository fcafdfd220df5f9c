// The server's side of a TLS 1.3 handshake (RFC 8446 §2).
import { concatBytes, NO_BYTES } from "../../base/bytes.ts";
import { ignoreError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { fatal, illegal, withPeerValue } from "../alerts.ts";
import type { ModernSuite } from "../algorithms.ts";
import type { Established } from "../established.ts";
import { expectFinished } from "../handshake.ts";
import { encodeExtensions, extensionsOf } from "../hello.ts";
import { answerGeneral } from "../negotiated.ts";
import type { ServerCredential } from "../options.ts";
import { admitAnonymousClient, encodeIssuers, verifyPeer } from "../peer.ts";
import { idsIn, nothingInCommon, type Request, type ServerHandshake, stapleFor } from "../server-request.ts";
import { chooseSigner, type Signer } from "../signatures.ts";
import { EXTENSION, MESSAGE, RANDOM_SIZE, TLS13, uint, vector, vectorOfIds } from "../wire.ts";
import { proveIdentity, receiveIdentity } from "./messages.ts";
import { createTraffic, Secrets } from "./secrets.ts";
import {
  type AcceptedKey,
  acceptKey,
  askForShare,
  chooseGroup,
  commonPskModes,
  sendServerHello,
} from "./server-hello.ts";

/** Lichen's tickets allow no early data, but a client may hold one from the server that was here before. */
const MAX_EARLY_DATA = 32_768;

interface Keying {
  /** With the second hello, if there was one. */
  readonly request: Request;
  readonly psk?: AcceptedKey;
  readonly exchange?: { readonly group: string; readonly share: Uint8Array; readonly secret: Uint8Array };
}

async function agreeOnKeys(handshake: ServerHandshake, request: Request, suite: ModernSuite): Promise<Keying> {
  const psk = await acceptKey(handshake, request, suite);
  if (psk && !psk.exchangesKeys) return { request, psk };
  const { group, share } = chooseGroup(handshake, request.hello);
  // The second hello is sure to have the share, so this recurses once at most.
  if (!share)
    return agreeOnKeys(
      handshake,
      { ...request, hello: await askForShare(handshake, request.hello, suite, group) },
      suite,
    );
  const { publicValue, secret } = await withPeerValue(() => group.agreement.respond(handshake.platform, share));
  if (group.kind === "field" && share.length !== publicValue.length) throw illegal("The client's share is not padded.");
  return {
    request,
    psk,
    exchange: { group: group.name, secret, share: concatBytes(uint(2, group.id), vector(2, publicValue)) },
  };
}

function chooseCredential(
  handshake: ServerHandshake,
  { hello, version, credentials }: Request,
): { credential: ServerCredential; signer: Signer } {
  const schemes = idsIn(hello, EXTENSION.signatureAlgorithms);
  if (!schemes) throw fatal("missing_extension", "The client's hello lists no signature algorithms.");
  for (const credential of credentials) {
    const signer = chooseSigner(handshake, version, credential, schemes);
    if (signer) return { credential, signer };
  }
  throw nothingInCommon(handshake, hello, "signature algorithm for the server's keys and their key usage");
}

/** §4.3.2. */
function askForCertificate({ channel, policy, options }: ServerHandshake): void {
  const extensions = extensionsOf(
    [
      EXTENSION.signatureAlgorithms,
      vectorOfIds(
        2,
        policy.schemes.map(({ id }) => id),
      ),
    ],
    [EXTENSION.certificateAuthorities, encodeIssuers(options)],
  );
  channel.send(MESSAGE.CertificateRequest, vector(1, NO_BYTES), encodeExtensions(extensions));
}

/** §4.6.1. There is one ticket for each connection, so its nonce can be empty. */
function sendTicket(
  handshake: ServerHandshake,
  { request, psk }: Keying,
  secrets: Secrets,
  peer: Established["peer"],
): void {
  const { platform, channel, sessions } = handshake;
  const issued = platform.clock.now();
  const expires = psk?.session?.expires ?? issued + sessions.lifetimeMs;
  if (expires - issued < SECOND || commonPskModes(handshake, request.hello).length === 0) return;
  const ticket = sessions.seal({
    version: TLS13,
    suite: secrets.schedule.suite.id,
    secret: secrets.schedule.expand(secrets.resumptionMaster(), "resumption"),
    hasExtendedMaster: true,
    issued,
    expires,
    serverName: request.serverName ?? "",
    peerChain: peer.chain?.map(({ der }) => der) ?? [],
  });
  if (ticket.length === 0) return;
  const lifetime = uint(4, Math.floor((expires - issued) / SECOND));
  channel.send(
    MESSAGE.NewSessionTicket,
    lifetime,
    platform.random.bytes(4),
    vector(1, NO_BYTES),
    vector(2, ticket),
    vector(2, NO_BYTES),
  );
  // A client that only writes may have gone already, and what it wrote is still to be read.
  channel.flush().catch(ignoreError);
}

export async function runServer13(handshake: ServerHandshake, first: Request): Promise<Established> {
  const { platform, channel, policy, options, clientCertificates } = handshake;
  const { version, serverName } = first;
  channel.isTls13 = true;
  channel.checkAtRecordBoundary();
  const { extensions } = first.hello;
  // §9.2, which holds even where a session makes both needless.
  if (extensions.has(EXTENSION.supportedGroups) !== extensions.has(EXTENSION.keyShare))
    throw fatal("missing_extension", "The client's hello has only one of its groups and key shares.");
  if (extensions.has(EXTENSION.earlyData)) channel.records.earlyDataToSkip = MAX_EARLY_DATA;
  const suite = policy.suites.find(
    (known): known is ModernSuite => "aead" in known && first.hello.suites.includes(known.id),
  );
  if (!suite) throw nothingInCommon(handshake, first.hello, "suite");
  const { alpn, limits, answers } = answerGeneral(options, extensions, true);
  const keying = await agreeOnKeys(handshake, first, suite);
  const { request, psk, exchange } = keying;
  const own = psk ? undefined : chooseCredential(handshake, request);

  const chosen = extensionsOf(
    [EXTENSION.keyShare, exchange?.share],
    [EXTENSION.preSharedKey, psk && uint(2, psk.index)],
  );
  sendServerHello(handshake, request.hello, suite, platform.random.bytes(RANDOM_SIZE), chosen);
  const secrets = new Secrets(handshake, suite, request.hello.random, psk?.secret, exchange?.secret);
  const { schedule } = secrets;
  channel.setWriteCipher(schedule.cipher(secrets.handshakeTraffic.server));
  channel.setReadCipher(schedule.cipher(secrets.handshakeTraffic.client));
  channel.records.limits = limits;

  channel.send(MESSAGE.EncryptedExtensions, encodeExtensions(answers));
  const asksClient = own !== undefined && clientCertificates !== undefined;
  if (asksClient) askForCertificate(handshake);
  if (own)
    await proveIdentity(handshake, secrets, {
      chain: own.credential.chain,
      signer: own.signer,
      staple: await stapleFor(request, own.credential),
    });
  channel.send(MESSAGE.Finished, secrets.finished("server"));
  const traffic = secrets.applicationTraffic();
  channel.setWriteCipher(schedule.cipher(traffic.server));

  const presented = asksClient ? await receiveIdentity(handshake, version, secrets, new Map()) : undefined;
  const finished = await expectFinished(handshake, secrets.finished("client"));
  const peer = presented
    ? await verifyPeer(handshake, presented)
    : (psk?.peer ?? admitAnonymousClient(clientCertificates, "certificate_required"));
  channel.setReadCipher(schedule.cipher(traffic.client));

  sendTicket(handshake, keying, secrets, peer);
  return {
    finished,
    peer,
    info: {
      version: version.name,
      suite: suite.name,
      group: exchange?.group,
      alpn,
      serverName,
      resumed: psk?.session !== undefined,
      ...(psk?.identity && { pskIdentity: psk.identity }),
    },
    ...createTraffic(channel, schedule, traffic),
  };
}
