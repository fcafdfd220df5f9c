// The parts of a ClientHello that only TLS 1.3 has, and the second hello that a server may ask for.
import { concatBytes, equalBytes } from "../../base/bytes.ts";
import type { KeyShare } from "../../crypto/exchange/key-agreement.ts";
import { fatal, illegal } from "../alerts.ts";
import type { Group, ModernSuite } from "../algorithms.ts";
import { frame } from "../channel.ts";
import type { ClientHandshake, Offer } from "../client-offer.ts";
import { checkAnswers, encodeClientHello, readExtension, readServerHello, type ServerHello } from "../hello.ts";
import { EXTENSION, MESSAGE, readFilled, TLS12, TLS13, uint, vector, vectorOfIds, vectorOfVectors } from "../wire.ts";
import { condenseFirstHello, groupsOf, RETRY_RANDOM } from "./messages.ts";
import { Schedule } from "./schedule.ts";

export type Shares = ReadonlyMap<Group, KeyShare>;

async function offerShares({ platform }: ClientHandshake, { hello }: Offer, groups: readonly Group[]): Promise<Shares> {
  const shares = new Map<Group, KeyShare>();
  for (const group of groups) shares.set(group, await group.agreement.start(platform));
  const encoded = vector(2, (list) =>
    shares.forEach(({ publicValue }, { id }) => list.uint(2, id).prefixed(2, publicValue)),
  );
  hello.extensions.set(EXTENSION.keyShare, encoded);
  return shares;
}

/** The suite of the session that is offered, if it is one of TLS 1.3. */
export function resumedSuite({ policy }: ClientHandshake, { resumption }: Offer): ModernSuite | undefined {
  return policy.suites.find((suite): suite is ModernSuite => suite.id === resumption?.session.suite && "aead" in suite);
}

/** RFC 8446 §4.2.11: the session comes last, with a binder over all that comes before. */
function sendWithSession(handshake: ClientHandshake, offer: Offer, suite: ModernSuite | undefined): void {
  const { platform, channel, policy } = handshake;
  const { hello, resumption } = offer;
  hello.extensions.delete(EXTENSION.preSharedKey);
  if (suite && resumption && policy.pskModes.length > 0) {
    const { ticket, issued, ageMask, secret } = resumption.session;
    const age = (Math.max(Math.floor(platform.clock.now()) - issued, 0) + ageMask!) % 2 ** 32;
    const identities = vector(2, concatBytes(vector(2, ticket!), uint(4, age)));
    const setBinder = (binder: Uint8Array): number => {
      const binders = vectorOfVectors(2, 1, [binder]);
      hello.extensions.set(EXTENSION.preSharedKey, concatBytes(identities, binders));
      return binders.length;
    };
    const bindersSize = setBinder(new Uint8Array(suite.hash.size));
    const covered = frame(MESSAGE.ClientHello, encodeClientHello(hello)).subarray(0, -bindersSize);
    setBinder(new Schedule(platform, suite).binder(secret, [...channel.transcript.messages, covered]));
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
  if (options.sessions && policy.pskModes.length > 0)
    extensions.set(EXTENSION.pskModes, vector(1, Uint8Array.from(policy.pskModes)));
  // Many servers lack the hybrid, so the next group's share goes along to spare them a round trip.
  const groups = groupsOf(handshake);
  const shares = await offerShares(handshake, offer, groups.slice(0, groups[0]!.kind === "hybrid" ? 2 : 1));
  sendWithSession(handshake, offer, resumedSuite(handshake, offer));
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
  sendWithSession(handshake, offer, resumedSuite(handshake, offer)?.hash === suite.hash ? suite : undefined);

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
