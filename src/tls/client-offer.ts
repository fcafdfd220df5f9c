// What a client offers in its hello, and what it keeps for the next connection.
import { NO_BYTES } from "../base/bytes.ts";
import { toAsciiHost } from "../base/idna.ts";
import type { Credential } from "../x509/credential.ts";
import type { Name } from "../x509/name.ts";
import type { Suite, Version } from "./algorithms.ts";
import type { Earlier, Handshake } from "./handshake.ts";
import { type ClientHello, extensionsOf } from "./hello.ts";
import { offerGeneral } from "./negotiated.ts";
import type { TlsClientOptions, TlsInfo } from "./options.ts";
import { type VerifiedPeer, verifyPeerAgain } from "./peer.ts";
import { decodeSession, encodeSession, type Session } from "./session.ts";
import { chooseSigner, type Signer } from "./signatures.ts";
import { EXTENSION, RANDOM_SIZE, RENEGOTIATION_SIGNAL, SSL30, TLS12, TLS13, vector, vectorOfIds } from "./wire.ts";

export type ClientHandshake = Handshake<TlsClientOptions>;

export interface Offer {
  readonly hello: ClientHello;
  readonly serverName?: string;
  /** A session whose server is still trusted. */
  readonly resumption?: { readonly session: Session; readonly peer: VerifiedPeer };
  readonly earlier?: Earlier;
}

/** RFC 6066 §3: an IP address is not sent, however it is written. */
function serverNameOf({ host, serverName = host }: TlsClientOptions): string | undefined {
  return !serverName || /^[\d.]+$|:/.test(serverName) ? undefined : toAsciiHost(serverName);
}

/** A session also carries the client's own identity, so one made with a certificate is not resumed without it. */
function sessionKey({ options, channel }: ClientHandshake): string {
  const { host, credentials = [] } = options;
  const identity = typeof credentials === "function" ? ["chosen"] : credentials.map(({ chain }) => chain[0]?.sha256);
  const { remote } = channel.records.transport as { remote?: { port: number } };
  return JSON.stringify([toAsciiHost(host), remote?.port, serverNameOf(options), ...identity]);
}

/** For a connection's `info`. */
export function ownPskIdentity({ policy }: ClientHandshake): Pick<TlsInfo, "pskIdentity"> | undefined {
  return policy.psk && { pskIdentity: policy.psk.own().identity };
}

export async function saveSession(handshake: ClientHandshake, session: Session): Promise<void> {
  await handshake.options.sessions?.put(sessionKey(handshake), encodeSession(session));
}

/** Made apart from the handshake, so that the channel that keeps it does not keep the handshake alive. */
export function sessionForgetter(handshake: ClientHandshake): () => unknown {
  const [{ sessions }, key] = [handshake.options, sessionKey(handshake)];
  return () => sessions?.take(key);
}

async function loadSession(handshake: ClientHandshake): Promise<Offer["resumption"]> {
  const { platform, options, policy } = handshake;
  const session = decodeSession(platform.clock, await options.sessions?.take(sessionKey(handshake)));
  const isUsable =
    session &&
    session.peerChain.length > 0 &&
    policy.versions.some(({ wire }) => wire === session.version) &&
    policy.suites.some(({ id }) => id === session.suite) &&
    (session.hasExtendedMaster || policy.toleratesOldPeers);
  const peer = isUsable && (await verifyPeerAgain(handshake, session.peerChain, session.staples));
  return peer ? { session, peer } : undefined;
}

/** TLS 1.3's suite and the two with ECDHE. No other key exchange may move ahead for the sake of its cipher. */
const isChaCha = ({ id }: Suite): boolean => [0x1303, 0xcca8, 0xcca9].includes(id);

/** All but what only TLS 1.3 needs. A renegotiation is always a full handshake. */
export async function makeOffer(handshake: ClientHandshake, earlier?: Earlier): Promise<Offer> {
  const { platform, options, policy } = handshake;
  // It offers the best version again, since some servers check an RSA premaster secret against the first hello's.
  const best = policy.versions.find(({ wire }) => !earlier || wire < TLS13)!.wire;
  const offersClassic = policy.versions.some(({ wire }) => wire < TLS13);
  const suites = policy.suites.filter(({ minVersion }) => minVersion <= best);
  if (platform.nativeCrypto?.prefersChaCha20 && !options.suites) suites.sort((a, b) => +isChaCha(b) - +isChaCha(a));
  // RFC 8422 §4: nothing is said of curves without a suite that uses them.
  const offers = (exchange: string): boolean => suites.some(({ name }) => name.includes(exchange));
  const serverName = serverNameOf(options);
  const resumption = earlier ? undefined : await loadSession(handshake);
  const classic = resumption && resumption.session.version < TLS13 ? resumption.session : undefined;

  const extensions = new Map([
    ...extensionsOf([EXTENSION.renegotiationInfo, earlier && vector(1, earlier.binding.client)]),
    ...offerGeneral(options, serverName, best === TLS13),
    ...extensionsOf(
      [EXTENSION.sessionTicket, offersClassic && options.sessions && !earlier && (classic?.ticket ?? NO_BYTES)],
      [EXTENSION.extendedMasterSecret, offersClassic && NO_BYTES],
      [EXTENSION.encryptThenMac, suites.some((suite) => "bulk" in suite && suite.bulk.isCbc) && NO_BYTES],
      [EXTENSION.pointFormats, offers("ECDH") && Uint8Array.of(1, 0)],
      [
        EXTENSION.supportedGroups,
        policy.groups.length > 0 &&
          (best === TLS13 || offers("DH")) &&
          vectorOfIds(
            2,
            policy.groups.map(({ id }) => id),
          ),
      ],
      [
        EXTENSION.signatureAlgorithms,
        best >= TLS12 &&
          vectorOfIds(
            2,
            policy.schemes.map(({ id }) => id),
          ),
      ],
    ),
  ]);
  // Servers that have only SSL 3.0 may fail on any extension.
  if (best === SSL30)
    for (const type of extensions.keys()) if (type !== EXTENSION.renegotiationInfo) extensions.delete(type);

  // A fresh ID lets the server show that it took a ticket (RFC 5077 §3.4), and makes TLS 1.3 look like a resumption.
  const needsId = best === TLS13 || classic;
  const hello = {
    version: Math.min(best, TLS12),
    random: platform.random.bytes(RANDOM_SIZE),
    sessionId: classic?.ticket?.length === 0 ? classic.id! : needsId ? platform.random.bytes(32) : NO_BYTES,
    suites: [...suites.map(({ id }) => id), ...(offersClassic && !earlier ? [RENEGOTIATION_SIGNAL] : [])],
    compressions: Uint8Array.of(0),
    extensions,
  };
  return { hello, serverName, resumption, earlier };
}

export interface CertificateRequest {
  readonly issuers: readonly Name[];
  readonly schemes: readonly number[];
  /** Before TLS 1.3 the server also lists kinds of key. */
  readonly acceptsKey?: (type: string) => boolean;
}

/** One from a listed issuer if there is one. The list is only a hint, so otherwise any that the server can check. */
export async function chooseClientCredential(
  handshake: ClientHandshake,
  version: Version,
  { issuers, schemes, acceptsKey }: CertificateRequest,
): Promise<{ credential: Credential; signer: Signer } | undefined> {
  const { credentials = [] } = handshake.options;
  const usable = (typeof credentials === "function" ? await credentials({ issuers }) : credentials).flatMap(
    (credential) => {
      const signer = chooseSigner(handshake, version, credential, schemes);
      return signer && acceptsKey?.(credential.key.publicKey.type) !== false ? [{ credential, signer }] : [];
    },
  );
  return (
    usable.find(({ credential }) =>
      credential.chain.some(({ issuer }) => issuers.some((name) => name.equals(issuer))),
    ) ?? usable[0]
  );
}
