// How a TLS 1.3 server chooses its keys: a pre-shared key, a group, and if need be a second hello.
import { equalBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import { fatal, illegal } from "../alerts.ts";
import type { Group, ModernSuite } from "../algorithms.ts";
import type { Established } from "../established.ts";
import {
  type ClientHello,
  encodeClientHello,
  encodeServerHello,
  type Extensions,
  extensionsOf,
  readClientHello,
  readExtension,
} from "../hello.ts";
import { admitAnonymousClient } from "../peer.ts";
import { PSK_MODE } from "../policy.ts";
import { admitSession, idsIn, nothingInCommon, type Request, type ServerHandshake } from "../server-request.ts";
import type { Session } from "../session.ts";
import { EXTENSION, MESSAGE, readFilled, readList, TLS12, TLS13, uint } from "../wire.ts";
import { condenseFirstHello, groupsOf, RETRY_RANDOM } from "./messages.ts";
import { Schedule } from "./schedule.ts";

const MAX_TICKETS_TRIED = 4;
/** What may differ in a second hello (RFC 8446 §4.1.2). */
const CHANGEABLE: readonly number[] = [
  EXTENSION.keyShare,
  EXTENSION.earlyData,
  EXTENSION.preSharedKey,
  EXTENSION.padding,
];

/** The client's pre-shared key that the server took: that of a session, or an external one with its identity. */
export interface AcceptedKey {
  readonly index: number;
  readonly secret: Uint8Array;
  readonly session?: Session;
  readonly identity?: string;
  readonly peer: Established["peer"];
  readonly exchangesKeys: boolean;
}

interface KeyOffer {
  readonly identities: readonly Uint8Array[];
  readonly binders: readonly Uint8Array[];
  readonly bindersSize: number;
}

export function sendServerHello(
  { channel }: ServerHandshake,
  hello: ClientHello,
  suite: ModernSuite,
  random: Uint8Array,
  more: Extensions,
): void {
  const extensions = new Map([[EXTENSION.supportedVersions, uint(2, TLS13)], ...more]);
  const isFirst = channel.transcript.messages.length === 1;
  channel.send(
    MESSAGE.ServerHello,
    encodeServerHello({ version: TLS12, random, sessionId: hello.sessionId, suite: suite.id, extensions }),
  );
  if (isFirst && hello.sessionId.length > 0) channel.sendChangeCipherSpec();
}

export function commonPskModes({ policy }: ServerHandshake, { extensions }: ClientHello): number[] {
  const offered = readExtension(extensions, EXTENSION.pskModes, (body) => readFilled(body, 1));
  return policy.pskModes.filter((mode) => offered?.includes(mode));
}

/** §4.2.11. */
function readKeyOffer({ extensions }: ClientHello): KeyOffer | undefined {
  const offer = readExtension(extensions, EXTENSION.preSharedKey, (body) => ({
    identities: readList(body, 2, (list) => [readFilled(list, 2), list.uint(4)] as const).map(([identity]) => identity),
    bindersSize: body.remaining,
    binders: readList(body, 2, (list) => readFilled(list, 1)),
  }));
  if (!offer) return undefined;
  if ([...extensions.keys()].pop() !== EXTENSION.preSharedKey || offer.identities.length !== offer.binders.length) {
    throw illegal("The client's sessions are not last in its hello, each with a binder.");
  }
  if (extensions.has(EXTENSION.pskModes)) return offer;
  throw fatal("missing_extension", "The client offered a session without a mode.");
}

/** The first ticket that opens, and has the suite's hash. One that does not open is no error. */
function openTicket(
  { policy, sessions }: ServerHandshake,
  tickets: readonly Uint8Array[],
  suite: ModernSuite,
): Pick<AcceptedKey, "index" | "secret" | "session"> | undefined {
  for (const [index, ticket] of tickets.slice(0, MAX_TICKETS_TRIED).entries()) {
    const session = sessions.open(ticket);
    if (session?.version === TLS13 && policy.suites.find(({ id }) => id === session.suite)?.hash === suite.hash)
      return { index, secret: session.secret, session };
  }
  return undefined;
}

/** §4.2.11.2. The transcript must end with the hello. */
function checkBinder(
  { platform, channel, policy }: ServerHandshake,
  offer: KeyOffer,
  suite: ModernSuite,
  { index, secret }: Pick<AcceptedKey, "index" | "secret">,
): void {
  const covered = channel.transcript.bytes().subarray(0, -offer.bindersSize);
  const expected = new Schedule(platform, suite).binder(secret, [covered], policy.psk ? "ext" : "res");
  if (equalSecrets(offer.binders[index] ?? NO_BYTES, expected)) return;
  throw policy.psk
    ? fatal("decrypt_error", "The client does not hold the pre-shared key that it named.", "authentication-failed")
    : fatal("decrypt_error", "The client does not hold the secret of the session that it offered.", "integrity-failed");
}

/** Undefined means a handshake with certificates, which a server with external keys never falls back to. */
export async function acceptKey(
  handshake: ServerHandshake,
  request: Request,
  suite: ModernSuite,
): Promise<AcceptedKey | undefined> {
  const { policy, clientCertificates } = handshake;
  const offer = readKeyOffer(request.hello);
  const [mode] = offer ? commonPskModes(handshake, request.hello) : [];
  const identities = offer && mode !== undefined ? offer.identities : [];
  const external = await policy.psk?.find(identities);
  const found = external
    ? { index: external.index, secret: external.key, session: undefined }
    : openTicket(handshake, identities, suite);
  if (!offer || !found) return undefined;
  checkBinder(handshake, offer, suite, found);
  const admitted = found.session
    ? await admitSession(handshake, request, found.session)
    : { peer: admitAnonymousClient(clientCertificates, "certificate_required"), identity: external?.identity };
  return admitted && { ...admitted, ...found, exchangesKeys: mode === PSK_MODE.psk_dhe_ke };
}

function sharesIn({ extensions }: ClientHello): { id: number; value: Uint8Array }[] | undefined {
  return readExtension(extensions, EXTENSION.keyShare, (body) =>
    body.nested(2).repeat((list) => ({ id: list.uint(2), value: readFilled(list, 2) })),
  );
}

/** The best group with a share, which saves a round trip, or else the best that the client has. */
export function chooseGroup(handshake: ServerHandshake, hello: ClientHello): { group: Group; share?: Uint8Array } {
  const [supported, shares] = [idsIn(hello, EXTENSION.supportedGroups), sharesIn(hello)];
  if (!supported || !shares) throw fatal("missing_extension", "The client's hello lacks its groups or key shares.");
  const unshared = new Set(supported);
  if (!shares.every(({ id }) => unshared.delete(id)))
    throw illegal("The client sent a key share twice, or for a group that it does not list.");
  const common = groupsOf(handshake).filter(({ id }) => supported.includes(id));
  const group = common.find(({ id }) => !unshared.has(id)) ?? common[0];
  if (!group) throw nothingInCommon(handshake, hello, "group");
  return { group, share: shares.find(({ id }) => id === group.id)?.value };
}

function fixedPartOf(hello: ClientHello): Uint8Array {
  const entries = [...hello.extensions].filter(([type]) => !CHANGEABLE.includes(type)).sort(([a], [b]) => a - b);
  return encodeClientHello({ ...hello, extensions: new Map(entries) });
}

/** §4.1.4. Returns the second hello, which has exactly the share that was asked for. */
export async function askForShare(
  handshake: ServerHandshake,
  first: ClientHello,
  suite: ModernSuite,
  group: Group,
): Promise<ClientHello> {
  const { channel } = handshake;
  channel.checkAtRecordBoundary();
  condenseFirstHello(handshake, suite.hash);
  sendServerHello(handshake, first, suite, RETRY_RANDOM, extensionsOf([EXTENSION.keyShare, uint(2, group.id)]));
  const second = await channel.expect(MESSAGE.ClientHello, readClientHello);
  const shares = sharesIn(second);
  const isAsAsked = shares?.length === 1 && shares[0]!.id === group.id && !second.extensions.has(EXTENSION.earlyData);
  if (isAsAsked && equalBytes(fixedPartOf(first), fixedPartOf(second))) return second;
  throw illegal("The client's second hello is not the one that was asked for.");
}
