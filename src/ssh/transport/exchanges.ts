// Key exchange methods. Each is one value from the client and one from the server, which also signs.
import { NO_BYTES } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { customDhGroup, type DhGroup } from "../../crypto/exchange/dh.ts";
import { digest, type HashAlgorithm, type SecretPlatform } from "../../crypto/hashes/hashes.ts";
import type { KeyAgreement } from "../../crypto/exchange/key-agreement.ts";
import * as numbers from "../numbers.ts";
import { encode, type Message, message, mpintOf } from "../wire.ts";

export interface ExchangeLink {
  readonly platform: SecretPlatform;
  /** The start of the exchange hash: both version lines and both KEXINIT messages. */
  readonly preamble: Uint8Array;
  send(payload: Uint8Array): void;
  expect(...types: number[]): Promise<Message>;
}

export interface Exchanged {
  /** K, encoded as it is hashed. */
  readonly secret: Uint8Array;
  /** H. */
  readonly exchangeHash: Uint8Array;
  readonly hostKey: Uint8Array;
  readonly signature: Uint8Array;
}

declare const proof: unique symbol;

/** An exchange whose server is known to hold a trusted host key, or is this side. Keys come only from one of these. */
export type AuthenticExchange = Exchanged & { readonly [proof]: "the server was authenticated" };

export interface HostSigner {
  readonly hostKey: Uint8Array;
  sign(exchangeHash: Uint8Array): Promise<Uint8Array>;
}

export interface KeyExchange {
  readonly name: string;
  readonly hash: HashAlgorithm;
  /** The caller checks the signature. */
  asClient(link: ExchangeLink): Promise<Exchanged>;
  asServer(link: ExchangeLink, signer: HostSigner): Promise<Exchanged>;
}

/**
 * Values are mpints in a field (RFC 4253 §8), and otherwise strings (RFC 5656 §4). A hybrid hashes its secrets.
 * The RFC allows compressed points, but as in OpenSSH (its PROTOCOL §1.4) they are refused.
 */
type Form = "field" | "curve" | "hybrid";

interface Method {
  readonly hash: HashAlgorithm;
  readonly agreement: KeyAgreement;
  readonly form: Form;
  /** The number of the client's message. The reply has the next. */
  readonly init: number;
  /** What a group exchange adds to the hash. */
  readonly group: Uint8Array;
}

const ownValue = ({ form }: Method, value: Uint8Array): Uint8Array => (form === "field" ? mpintOf(value) : value);
const peerValue = ({ form }: Method, from: Message): Uint8Array =>
  form === "field" ? from.mpintBytes() : from.string();

function conclude(
  { platform, preamble }: ExchangeLink,
  { hash, form, group }: Method,
  hostKey: Uint8Array,
  values: Uint8Array,
  shared: Uint8Array,
): Omit<Exchanged, "signature"> {
  const secret = encode(form === "hybrid" ? digest(platform, hash, shared) : mpintOf(shared));
  return { hostKey, secret, exchangeHash: digest(platform, hash, preamble, encode(hostKey), group, values, secret) };
}

async function initiate(link: ExchangeLink, method: Method): Promise<Exchanged> {
  const share = await method.agreement.start(link.platform);
  const own = ownValue(method, share.publicValue);
  link.send(message(method.init, own));
  const reply = await link.expect(method.init + 1);
  const [hostKey, peer, signature] = [reply.string(), peerValue(method, reply), reply.string()];
  return { ...conclude(link, method, hostKey, encode(own, peer), await share.finish(peer)), signature };
}

async function respond(link: ExchangeLink, method: Method, signer: HostSigner): Promise<Exchanged> {
  const peer = peerValue(method, await link.expect(method.init));
  const { publicValue, secret } = await method.agreement.respond(link.platform, peer);
  const own = ownValue(method, publicValue);
  const result = conclude(link, method, signer.hostKey, encode(peer, own), secret);
  const signature = await signer.sign(result.exchangeHash);
  link.send(message(method.init + 1, signer.hostKey, own, signature));
  return { ...result, signature };
}

export function fixedExchange(name: string, hash: HashAlgorithm, agreement: KeyAgreement, form: Form): KeyExchange {
  const method = { hash, agreement, form, init: numbers.KEX_INIT, group: NO_BYTES };
  return { name, hash, asClient: (link) => initiate(link, method), asServer: (link, by) => respond(link, method, by) };
}

/** RFC 4419. A server offers `groups`, smallest first, and a client takes none smaller than the first. */
export function groupExchange(name: string, hash: HashAlgorithm, groups: readonly DhGroup[]): KeyExchange {
  const minBits = groups[0]!.bits;
  const methodFor = (agreement: DhGroup, request: Uint8Array): Method => {
    const group = encode({ raw: request }, agreement.p, agreement.g);
    return { hash, agreement, form: "field", init: numbers.GEX_INIT, group };
  };
  return {
    name,
    hash,
    async asClient(link) {
      const request = encode(minBits, 3072, 8192);
      link.send(message(numbers.GEX_REQUEST, { raw: request }));
      const offer = await link.expect(numbers.GEX_GROUP);
      return initiate(link, methodFor(customDhGroup(offer.mpint(), offer.mpint(), { minBits }), request));
    },
    async asServer(link, signer) {
      const request = await link.expect(numbers.GEX_REQUEST, numbers.GEX_REQUEST_OLD);
      const [least, wanted, most] =
        request.type === numbers.GEX_REQUEST
          ? [request.uint32(), request.uint32(), request.uint32()]
          : [0, request.uint32(), Infinity];
      const fitting = groups.filter(({ bits }) => bits >= least && bits <= most);
      // Clients wish for 8192 bits by habit. Giving them that, as §3 suggests, would keep a device busy for long.
      const group = fitting.find(({ bits }) => bits >= Math.min(wanted, 4096)) ?? fitting.pop();
      if (!group) throw new LichenError("nothing-in-common", `There is no DH group of ${least} to ${most} bits here.`);
      link.send(message(numbers.GEX_GROUP, group.p, group.g));
      return respond(link, methodFor(group, request.bytes.subarray(1, request.offset)), signer);
    },
  };
}
