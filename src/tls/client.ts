import { isLichenError, LichenError } from "../base/errors.ts";
import type { Duplex } from "../base/streams.ts";
import { decodeLatin1 } from "../base/text.ts";
import { MINUTE } from "../base/time.ts";
import { Progress } from "../net/progress.ts";
import type { DownloadTls, Validator } from "../x509/options.ts";
import { fatal, illegal } from "./alerts.ts";
import type { Suite, TlsProfile, Version } from "./algorithms.ts";
import { Channel } from "./channel.ts";
import { type ClientHandshake, makeOffer, type Offer } from "./client-offer.ts";
import { establish } from "./connection.ts";
import type { Established } from "./established.ts";
import type { Earlier, RunHandshake } from "./handshake.ts";
import { DOWNGRADE_SENTINEL, encodeClientHello, readExtension, readServerHello, type ServerHello } from "./hello.ts";
import { modern } from "./modern.ts";
import { checkClientOptions } from "./option-checks.ts";
import type { TlsClientOptions, TlsConnection, TlsPlatform } from "./options.ts";
import { describePolicy, type Policy, resolvePolicy, worksIn } from "./policy.ts";
import { runClient12 } from "./v12/client.ts";
import { sendHello13 } from "./v13/client-hello.ts";
import { runClient13 } from "./v13/client.ts";
import { EXTENSION, hexId, MESSAGE, SSL30, TLS12, TLS13, versionLabel } from "./wire.ts";

function nothingInCommon(policy: Policy, what: string): string {
  const hint = policy.toleratesOldPeers ? "" : " An old server needs the legacy profile.";
  return `${what} This client offered ${describePolicy(policy)}.${hint}`;
}

async function receiveServerHello({ channel, policy }: ClientHandshake): Promise<ServerHello> {
  try {
    return await channel.expect(MESSAGE.ServerHello, readServerHello);
  } catch (error) {
    const refusal = isLichenError(error) && String(error.details.peerAlert);
    if (!refusal || !["protocol_version", "handshake_failure", "insufficient_security"].includes(refusal)) throw error;
    const what = `The server answered ${refusal}: it has no version, suite or group in common with this client.`;
    throw new LichenError("nothing-in-common", nothingInCommon(policy, what), { details: { peerAlert: refusal } });
  }
}

/** RFC 8446 §4.2.1: supported_versions, if the server sent it, takes the place of legacy_version. */
function selectedVersion({ hello, earlier }: Offer, answer: ServerHello): number {
  const selected = readExtension(answer.extensions, EXTENSION.supportedVersions, (body) => body.uint(2));
  if (selected === undefined) return answer.version;
  // §4.1.3: it names TLS 1.3, beside a legacy_version of TLS 1.2.
  const wasOffered = hello.extensions.has(EXTENSION.supportedVersions);
  if (wasOffered && selected === TLS13 && answer.version === TLS12) return selected;
  throw fatal(
    earlier ? "protocol_version" : "illegal_parameter",
    "The server selected a version that was not offered.",
  );
}

/** §D.1: the client aborts on a version that it does not support. A renegotiation keeps the version. */
function acceptVersion({ policy }: ClientHandshake, offer: Offer, answer: ServerHello): Version {
  const wire = selectedVersion(offer, answer);
  const version = policy.versions.find((known) => known.wire === wire);
  const isSame = !offer.earlier || version?.name === offer.earlier.info.version;
  if (version && isSame && answer.version <= offer.hello.version) return version;
  const message = nothingInCommon(policy, `The server chose ${versionLabel(wire)}.`);
  throw fatal("protocol_version", message, "nothing-in-common");
}

/** §4.1.3: what a client whose best version is `best` must not find at the end of the server's random. */
function forbiddenSentinels(best: number, negotiated: number): string[] {
  // "TLS 1.3 clients receiving a ServerHello indicating TLS 1.2 or below MUST check" for either value.
  if (best === TLS13 && negotiated <= TLS12) return [DOWNGRADE_SENTINEL.tls12, DOWNGRADE_SENTINEL.tls11OrBelow];
  // TLS 1.2 clients check for the second, if the ServerHello indicates TLS 1.1 or below.
  if (best === TLS12 && negotiated < TLS12) return [DOWNGRADE_SENTINEL.tls11OrBelow];
  return [];
}

function checkNoDowngrade({ best }: Policy, negotiated: Version, { random }: ServerHello): void {
  if (!forbiddenSentinels(best.wire, negotiated.wire).includes(decodeLatin1(random.subarray(-8)))) return;
  throw illegal("Somebody on the way forced an older TLS version than both sides have.");
}

function chosenSuite({ policy }: ClientHandshake, version: Version, answer: ServerHello): Suite {
  const suite = policy.suites.find((known) => known.id === answer.suite && worksIn(known, version));
  if (suite) return suite;
  throw illegal(
    `The server chose the suite ${hexId(answer.suite)}, which was not offered for ${versionLabel(version.wire)}.`,
  );
}

/** What sets one kind of client apart, so that a bundle holds only the kind that it names. */
export interface ClientKind {
  readonly defaultProfile: TlsProfile;
  readonly runClient12?: typeof runClient12;
}

async function runClient(handshake: ClientHandshake, kind: ClientKind, earlier?: Earlier): Promise<Established> {
  const { channel, policy } = handshake;
  if (!earlier && policy.versions.some(({ wire }) => wire === SSL30)) channel.records.version = SSL30;
  const offer = await makeOffer(handshake, earlier);
  const shares = !earlier && policy.best.wire === TLS13 ? await sendHello13(handshake, offer) : undefined;
  if (!shares) channel.send(MESSAGE.ClientHello, encodeClientHello(offer.hello));

  const answer = await receiveServerHello(handshake);
  const version = acceptVersion(handshake, offer, answer);
  // A renegotiation offers only the version in use, so the server may well have a later one.
  if (!earlier) checkNoDowngrade(policy, version, answer);
  channel.records.version = answer.version;
  const suite = chosenSuite(handshake, version, answer);
  if (!("aead" in suite) && kind.runClient12) return kind.runClient12(handshake, offer, { answer, version, suite });
  if (!("aead" in suite) || !shares) throw illegal("The server selected a version that was not offered.");
  return runClient13(handshake, offer, shares, { answer, version, suite });
}

export async function startClient(
  platform: TlsPlatform,
  transport: Duplex,
  options: TlsClientOptions,
  kind: ClientKind,
): Promise<TlsConnection> {
  let policy: Policy;
  try {
    checkClientOptions("connectTls", options);
    if (!options.host) throw new LichenError("invalid-argument", "A TLS client needs the host that it must reach.");
    policy = resolvePolicy(options, kind.defaultProfile);
  } catch (error) {
    await transport.close();
    throw error;
  }
  // A server's time is bounded by the size of its messages, so here only silence counts, also while a CRL is fetched.
  const progress = new Progress(platform.clock, options.timeoutMs ?? MINUTE);
  const channel = new Channel(progress.observe(transport), "client");
  const onDownload = (): void => (progress.note(), options.trust?.onDownload?.());
  const trust = { ...options.trust, https: options.trust?.https ?? downloadsBy(kind), onDownload };
  // A stored session would stand in for the pre-shared key.
  const sessions = policy.psk ? undefined : options.sessions;
  const runHandshake: RunHandshake = (signal, earlier) =>
    runClient({ platform, options: { ...options, trust, sessions }, policy, channel, signal }, kind, earlier);
  const mayRenegotiate = policy.toleratesOldPeers === true;
  return establish({ clock: platform.clock, progress, channel, options, runHandshake, mayRenegotiate }, options).catch(
    policy.psk?.explain,
  );
}

/**
 * CRLs, OCSP responses and issuers are checked by their own signatures, so TLS only carries them, as plain HTTP does.
 * Validating this server in turn could need the very CRL that it holds (RFC 5280 §8).
 */
function downloadsBy(kind: ClientKind): DownloadTls {
  const validator: Validator = async () => ({ valid: false, problems: [], warnings: [], chain: [] });
  return (platform, transport, options) =>
    startClient(platform, transport, { ...options, validator, acceptPeer: () => true }, kind);
}

const usualKind = (): ClientKind => ({ defaultProfile: modern, runClient12 });

/** Starts TLS as the client on any byte stream, which the connection then owns. If the handshake fails, it is closed. */
export function connectTls(
  platform: TlsPlatform,
  transport: Duplex,
  options: TlsClientOptions,
): Promise<TlsConnection> {
  return startClient(platform, transport, options, usualKind());
}

/** For the option `trust.https`. */
export const httpsDownloads: DownloadTls = (...args) => downloadsBy(usualKind())(...args);
