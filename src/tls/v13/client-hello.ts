// The parts of a ClientHello that only TLS 1.3 has, and the second hello that a server may ask for.
import { concatBytes, equalBytes, NO_BYTES } from "../../base/bytes.ts";
import { encodeUtf8 } from "../../base/text.ts";
import type { KeyShare } from "../../crypto/exchange/key-agreement.ts";
import { fatal, illegal } from "../alerts.ts";
import type { Group, ModernSuite } from "../algorithms.ts";
import { frame } from "../channel.ts";
import type { ClientHandshake, Offer } from "../client-offer.ts";
import { checkAnswers, encodeClientHello, readExtension, readServerHello, type ServerHello } from "../hello.ts";
import { EXTENSION, MESSAGE, readFilled, TLS12, TLS13, uint, vector, vectorOfIds, vectorOfVectors } from "../wire.ts";
import { condenseFirstHello, groupsOf, RETRY_RANDOM } from "./messages.ts";
import { type PskKind, Schedule } from "./schedule.ts";

export type Shares = ReadonlyMap<Group, KeyShare>;

async function offerShares({ platform }: ClientHandshake, { hello }: Offer, groups: readonly Group[]): Promise<Shares> {
  const shares = new Map<Group, KeyShare>();
  let share: KeyShare | undefined;
  for (const group of groups) {
    // One key may serve twice in one hello, since the server takes only one share (draft-ietf-tls-hybrid-design §3.2).
    share = share?.parts?.[group.name] ?? (await group.agreement.start(platform));
    shares.set(group, share);
  }
  const encoded = vector(2, (list) =>
    shares.forEach(({ publicValue }, { id }) => list.uint(2, id).prefixed(2, publicValue)),
  );
  hello.extensions.set(EXTENSION.keyShare, encoded);
  return shares;
}

/** RFC 8446 §4.2.11: a key that the client offers, from a ticket or from outside TLS. */
interface OfferedKey {
  readonly identity: Uint8Array;
  readonly obfuscatedAge: number;
  readonly secret: Uint8Array;
  readonly kind: PskKind;
  /** One with the key's hash. */
  readonly suite: ModernSuite;
}

export function offeredKey({ platform, policy }: ClientHandshake, { resumption }: Offer): OfferedKey | undefined {
  const [external, session] = [policy.psk?.own(), resumption?.session];
  const suite = policy.suites.find(
    (suite): suite is ModernSuite => "aead" in suite && (external !== undefined || suite.id === session?.suite),
  );
  if (!suite || policy.pskModes.length === 0) return undefined;
  if (external)
    return { suite, kind: "ext", identity: encodeUtf8(external.identity), obfuscatedAge: 0, secret: external.key };
  if (!session) return undefined;
  const { ticket = NO_BYTES, issued, ageMask = 0, secret } = session;
  const obfuscatedAge = (Math.max(Math.floor(platform.clock.now()) - issued, 0) + ageMask) % 2 ** 32;
  return { suite, kind: "res", identity: ticket, obfuscatedAge, secret };
}

/** The key comes last in the hello, with a binder over all that comes before. */
function sendWithKey({ platform, channel }: ClientHandshake, { hello }: Offer, key: OfferedKey | undefined): void {
  hello.extensions.delete(EXTENSION.preSharedKey);
  if (key) {
    const identities = vector(2, concatBytes(vector(2, key.identity), uint(4, key.obfuscatedAge)));
    const setBinder = (binder: Uint8Array): number => {
      const binders = vectorOfVectors(2, 1, [binder]);
      hello.extensions.set(EXTENSION.preSharedKey, concatBytes(identities, binders));
      return binders.length;
    };
    const bindersSize = setBinder(new Uint8Array(key.suite.hash.size));
    const covered = frame(MESSAGE.ClientHello, encodeClientHello(hello)).subarray(0, -bindersSize);
    const messages = [...channel.transcript.messages, covered];
    setBinder(new Schedule(platform, key.suite).binder(key.secret, messages, key.kind));
  }
  channel.send(MESSAGE.ClientHello, encodeClientHello(hello));
}

export async function sendHello13(handshake: ClientHandshake, offer: Offer): Promise<Shares> {
  const { policy, options } = handshake;
  const { extensions } = offer.hello;
  extensions.set(
    EXTENSION.supportedVersions,
    vectorOfIds(
      1,
      policy.versions.map(({ wire }) => wire),
    ),
  );
  if ((options.sessions ?? policy.psk) && policy.pskModes.length > 0)
    extensions.set(EXTENSION.pskModes, vector(1, Uint8Array.from(policy.pskModes)));
  // Many servers lack the hybrid, so the next group's share goes along to spare them a round trip.
  const groups = groupsOf(handshake);
  const shares = await offerShares(handshake, offer, groups.slice(0, groups[0]!.kind === "hybrid" ? 2 : 1));
  sendWithKey(handshake, offer, offeredKey(handshake, offer));
  return shares;
}

/** §4.1.4. Answers a HelloRetryRequest, and returns the real ServerHello. */
export async function retryHello(
  handshake: ClientHandshake,
  offer: Offer,
  sent: Shares,
  retry: ServerHello,
  suite: ModernSuite,
): Promise<{ answer: ServerHello; shares: Shares }> {
  const { channel } = handshake;
  const { extensions } = offer.hello;
  const cookie = readExtension(retry.extensions, EXTENSION.cookie, (body) => vector(2, readFilled(body, 2)));
  if (cookie) extensions.set(EXTENSION.cookie, cookie);
  checkAnswers(retry.extensions, extensions, [EXTENSION.supportedVersions, EXTENSION.keyShare, EXTENSION.cookie]);
  const groupId = readExtension(retry.extensions, EXTENSION.keyShare, (body) => body.uint(2));
  const group = groupsOf(handshake).find((known) => known.id === groupId && !sent.has(known));
  if (groupId === undefined ? !cookie : !group)
    throw illegal("The server asked for a second hello that is impossible or no different.");

  const shares = group ? await offerShares(handshake, offer, [group]) : sent;
  channel.checkAtRecordBoundary();
  condenseFirstHello(handshake, suite.hash);
  channel.sendChangeCipherSpec();
  const key = offeredKey(handshake, offer);
  sendWithKey(handshake, offer, key?.suite.hash === suite.hash ? key : undefined);

  const answer = await channel.expect(MESSAGE.ServerHello, readServerHello);
  if (equalBytes(answer.random, RETRY_RANDOM)) throw fatal("unexpected_message", "The server asked for a third hello.");
  const version = readExtension(answer.extensions, EXTENSION.supportedVersions, (body) => body.uint(2));
  if (
    version !== TLS13 ||
    answer.version !== TLS12 ||
    answer.suite !== suite.id ||
    !equalBytes(answer.sessionId, retry.sessionId)
  ) {
    throw illegal("The server changed its mind between its two hellos.");
  }
  return { answer, shares };
}
