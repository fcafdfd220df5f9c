// NTP under Network Time Security (RFC 8915 §5). Each reading makes its own keys, so no cookie is stored or used twice.
import { formatAddress, parseAddress } from "../base/address.ts";
import { concatBytes, equalBytes, NO_BYTES } from "../base/bytes.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { Reader } from "../base/reader.ts";
import { MINUTE } from "../base/time.ts";
import { Writer } from "../base/writer.ts";
import { openSiv, sealSiv } from "../crypto/ciphers/aes-siv.ts";
import type { Random } from "../hal/random.ts";
import { dial } from "../net/dial.ts";
import { withDeadline } from "../net/timers.ts";
import { connectTls } from "../tls/client.ts";
import { withProxy } from "../tls/option-checks.ts";
import { HEADER_SIZE, kissIn } from "./ntp-packet.ts";
import { askNtp, type Protection, requireUdp } from "./ntp.ts";
import { establishKeys, NTS_ALPN, type NtsKeys } from "./nts-keys.ts";
import { ServerCheck } from "./server-check.ts";
import type { TimeSource } from "./source.ts";

const KEY_ESTABLISHMENT_PORT = 4460;
const FIELD = { uniqueId: 0x0104, cookie: 0x0204, authenticator: 0x0404 };
const UNIQUE_ID_SIZE = 32;
const NONCE_SIZE = 16;

const paddingOf = (length: number): number => -length & 3;

/** RFC 7822 §3. */
function encodeField(type: number, body: Uint8Array): Uint8Array {
  const padding = new Uint8Array(paddingOf(body.length));
  return new Writer()
    .uint(2, type)
    .uint(2, 4 + body.length + padding.length)
    .put(body)
    .put(padding)
    .finish();
}

/** The first field of a type, and all of the packet that comes before it. */
function findField(packet: Uint8Array, wanted: number): { body: Uint8Array; before: Uint8Array } | undefined {
  for (const reader = new Reader(packet, "NTP packet", HEADER_SIZE); !reader.done;) {
    const before = packet.subarray(0, packet.length - reader.remaining);
    const [type, length] = [reader.uint(2), reader.uint(2)];
    if (length < 4 || paddingOf(length) > 0) throw reader.malformed("a field's length is wrong");
    const body = reader.take(length - 4);
    if (type === wanted) return { body, before };
  }
  return undefined;
}

/** §5.7. What follows the authenticator is not covered by it, and is not looked at. */
function checkAnswer(key: Uint8Array, request: Uint8Array, answer: Uint8Array): boolean {
  const authenticator = findField(answer, FIELD.authenticator);
  const [ours, echoed] = [request, authenticator?.before ?? answer].map((part) => findField(part, FIELD.uniqueId));
  if (!ours || !echoed || !equalBytes(ours.body, echoed.body)) return false;
  // This is the one kiss that cannot be authenticated. It ends the reading, and nothing is remembered of it.
  if (!authenticator && kissIn(answer) === "NTSN")
    throw new LichenError("refused-by-peer", "The NTP server does not know the cookie that its NTS server gave.");
  if (!authenticator) return false;
  const fields = new Reader(authenticator.body, "NTS authenticator");
  const [nonceSize, sealedSize] = [fields.uint(2), fields.uint(2)];
  const nonce = fields.take(nonceSize + paddingOf(nonceSize)).subarray(0, nonceSize);
  return openSiv(key, nonce, fields.take(sealedSize), authenticator.before) !== undefined;
}

export function protectionBy({ cookies, toServer, fromServer }: Omit<NtsKeys, "server">, random: Random): Protection {
  return {
    seal(header) {
      const cookie = cookies.shift();
      if (!cookie) return undefined;
      const uniqueId = encodeField(FIELD.uniqueId, random.bytes(UNIQUE_ID_SIZE));
      const [covered, nonce] = [
        concatBytes(header, uniqueId, encodeField(FIELD.cookie, cookie)),
        random.bytes(NONCE_SIZE),
      ];
      const tag = sealSiv(toServer, nonce, NO_BYTES, covered);
      const authenticator = new Writer().uint(2, nonce.length).uint(2, tag.length).put(nonce).put(tag).finish();
      return concatBytes(covered, encodeField(FIELD.authenticator, authenticator));
    },
    isAuthentic(request, answer) {
      try {
        return checkAnswer(fromServer, request, answer);
      } catch (error) {
        if (isLichenError(error, "malformed")) return false;
        throw error;
      }
    },
  };
}

/** Authenticated NTP. `address` is `host` or `host:port`, of the key establishment. */
export function ntsTime(address: string): TimeSource {
  const to = parseAddress(address, KEY_ESTABLISHMENT_PORT);
  return {
    name: `nts://${formatAddress(to).replace(/:4460$/, "")}`,
    async read(platform, query) {
      requireUdp(platform);
      const { trust, proxy, signal, timeoutMs } = query;
      const check = new ServerCheck(platform, query);
      const tls = { trust, validator: check.validator, versions: ["TLS13"], alpn: [NTS_ALPN] } as const;
      const transport = await dial(platform, to, { proxy, scheme: "https", signal, timeoutMs });
      const connection = await connectTls(
        platform,
        transport,
        withProxy({ ...tls, host: to.host, signal, timeoutMs }, proxy),
      );
      // §4.1.7: a name may stand for several servers, and only the one that was reached knows these cookies.
      const host = transport.remote?.host ?? to.host;
      const wait = { signal, timeoutMs: timeoutMs ?? MINUTE };
      const keys = await withDeadline(platform.clock, wait, "waiting for NTS cookies", () =>
        establishKeys(connection, host),
      ).finally(() => connection.close());
      return check.confirm(await askNtp(platform, keys.server, query, protectionBy(keys, platform.random)));
    },
  };
}
