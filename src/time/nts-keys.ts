// NTS key establishment (RFC 8915 §4): over TLS 1.3, the server gives cookies, and both ends derive two keys.
import { type Address, formatAddress, parseAddress } from "../base/address.ts";
import { concatBytes, NO_BYTES, viewOf } from "../base/bytes.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import { Reader } from "../base/reader.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { type Source, tooLarge } from "../base/streams.ts";
import { decodeLatin1 } from "../base/text.ts";
import { Writer } from "../base/writer.ts";
import { exportKeyingMaterial } from "../tls/exporter.ts";
import type { TlsConnection } from "../tls/options.ts";
import { NTP_PORT } from "./ntp.ts";

export const NTS_ALPN = "ntske/1";

const RECORD = { end: 0, protocol: 1, error: 2, warning: 3, aead: 4, cookie: 5, server: 6, port: 7 };
const CRITICAL = 0x8000;
const NTP_V4 = 0;
const AES_SIV_CMAC_256 = 15;
const KEY_SIZE = 32;
const ERRORS = ["it does not know a critical record", "the request is bad", "it has an internal error"];
/** §4: what a client must be ready to take. */
const MAX_RESPONSE_BYTES = 65_536;
/** A request must fit in one packet. */
const MAX_COOKIE_BYTES = 1024;
const MAX_COOKIES = 8;

export interface NtsGrant {
  readonly server: Address;
  /** Each is for one request. */
  readonly cookies: Uint8Array[];
}

export interface NtsKeys extends NtsGrant {
  readonly toServer: Uint8Array;
  readonly fromServer: Uint8Array;
}

const violation = (what: string): LichenError => new LichenError("protocol-violation", `The NTS server ${what}.`);

function encodeRequest(): Uint8Array {
  const record = (type: number, body: Uint8Array): Uint8Array =>
    new Writer()
      .uint(2, CRITICAL | type)
      .prefixed(2, body)
      .finish();
  return concatBytes(
    record(RECORD.protocol, Uint8Array.of(0, NTP_V4)),
    record(RECORD.aead, Uint8Array.of(0, AES_SIV_CMAC_256)),
    record(RECORD.end, NO_BYTES),
  );
}

/** §4.1. `host` is where the time is asked for, unless the response names another. */
export async function readGrant(source: Source, host: string): Promise<NtsGrant> {
  const input = new StreamReader(source, "The NTS response");
  const cookies: Uint8Array[] = [];
  const others = new Map<number, Uint8Array>();
  for (let size = 0; !others.has(RECORD.end);) {
    const head = new Reader(await input.readExactly(4), "NTS record");
    const [field, length] = [head.uint(2), head.uint(2)];
    if ((size += 4 + length) > MAX_RESPONSE_BYTES) throw tooLarge("The NTS response", MAX_RESPONSE_BYTES);
    const [type, body] = [field & ~CRITICAL, await input.readExactly(length)];
    if (type > RECORD.port) {
      if (field & CRITICAL) throw violation(`sent a critical record of the unknown type ${type}`);
    } else if (type === RECORD.cookie) {
      if (length > 0 && length <= MAX_COOKIE_BYTES && cookies.length < MAX_COOKIES) cookies.push(body);
    } else if (others.has(type)) throw violation(`sent the record ${type} twice`);
    else others.set(type, body);
  }
  const numberIn = (type: number): number | undefined => {
    const body = others.get(type);
    return body && (body.length === 2 ? viewOf(body).getUint16(0) : NaN);
  };

  // §4.1.4: no warning is defined, and an unknown one is an error.
  if (others.has(RECORD.error) || others.has(RECORD.warning)) {
    const reason = ERRORS[numberIn(RECORD.error) ?? -1] ?? "its reason is unknown";
    throw new LichenError("refused-by-peer", `The NTS server refused: ${reason}.`);
  }
  if (numberIn(RECORD.protocol) !== NTP_V4 || numberIn(RECORD.aead) !== AES_SIV_CMAC_256)
    throw new LichenError("nothing-in-common", "The NTS server does not offer NTPv4 with AES-SIV-CMAC-256.");
  if (cookies.length === 0) throw violation("gave no usable cookie");
  const named = others.get(RECORD.server);
  const server = { host: named ? decodeLatin1(named) : host, port: numberIn(RECORD.port) ?? NTP_PORT };
  try {
    return { server: parseAddress(formatAddress(server)), cookies };
  } catch {
    throw violation("named an NTP server that is no address");
  }
}

export async function establishKeys(connection: TlsConnection, host: string): Promise<NtsKeys> {
  if (connection.info.alpn !== NTS_ALPN) throw new LichenError("nothing-in-common", "The server does not speak NTS.");
  await connection.write(encodeRequest());
  const grant = await readGrant(connection, host);
  await connection.end().catch(ignoreError);
  // §5.1.
  const key = (direction: number): Uint8Array =>
    exportKeyingMaterial(connection, {
      label: "EXPORTER-network-time-security",
      context: Uint8Array.of(0, NTP_V4, 0, AES_SIV_CMAC_256, direction),
      length: KEY_SIZE,
    });
  return { ...grant, toServer: key(0), fromServer: key(1) };
}
