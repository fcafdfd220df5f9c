// The client's side of SOCKS 5 (RFC 1928), with a name and password (RFC 1929).

import { type Address, formatAddress } from "../base/address.ts";
import { concatBytes } from "../base/bytes.ts";
import { type ErrorCode, LichenError } from "../base/errors.ts";
import { parseIp } from "../base/ip.ts";
import type { StreamReader } from "../base/stream-reader.ts";
import type { Sink } from "../base/streams.ts";
import { encodeLatin1 } from "../base/text.ts";
import { Writer } from "../base/writer.ts";
import type { ProxyServer } from "./proxy-choice.ts";

const VERSION = 5;
const METHOD = { none: 0, password: 2 };
const CONNECT = 1;
const ADDRESS_TYPE = { ipv4: 1, name: 3, ipv6: 4 };

/** §6, by the reply's number. */
const REFUSALS: readonly (readonly [ErrorCode, string])[] = [
  ["refused-by-peer", "it failed"],
  ["refused-by-peer", "its rules forbid it"],
  ["unreachable", "the network is unreachable"],
  ["unreachable", "the host is unreachable"],
  ["connection-refused", "the host refused"],
];

function field(text: string): Uint8Array {
  if (text.length > 255)
    throw new LichenError("invalid-argument", "SOCKS takes names and passwords of up to 255 bytes.");
  return new Writer().prefixed(1, encodeLatin1(text)).finish();
}

/** §4, §5. A name goes to the proxy as it is, so the device needs no name lookup of its own. */
function connectRequest({ host, port }: Address): Uint8Array {
  const ip = parseIp(host);
  const type = !ip ? ADDRESS_TYPE.name : ip.length === 4 ? ADDRESS_TYPE.ipv4 : ADDRESS_TYPE.ipv6;
  return concatBytes(Uint8Array.of(VERSION, CONNECT, 0, type), ip ?? field(host), Uint8Array.of(port >> 8, port));
}

/** Leaves `reader` at the first byte from `to`. */
export async function connectBySocks(
  sink: Sink,
  reader: StreamReader,
  { authority, login }: ProxyServer,
  to: Address,
): Promise<void> {
  const proxy = `The proxy ${authority}`;
  const notSocks = (): LichenError => new LichenError("protocol-violation", `${proxy} does not speak SOCKS 5.`);
  /** Each answer starts with a version and a verdict. */
  async function ask(question: Uint8Array, version?: number): Promise<number> {
    await sink.write(question);
    if ((await reader.peek(2)).length < 2) throw new LichenError("connection-lost", `${proxy} closed the connection.`);
    const [theirs, verdict = 0] = await reader.readExactly(2);
    if (version && theirs !== version) throw notSocks();
    return verdict;
  }

  const methods = login ? [METHOD.none, METHOD.password] : [METHOD.none];
  const method = await ask(Uint8Array.of(VERSION, methods.length, ...methods), VERSION);
  const isLetIn =
    method === METHOD.password && login
      ? (await ask(concatBytes(Uint8Array.of(1), ...login.map(field)))) === 0
      : method === METHOD.none;
  if (!isLetIn)
    throw new LichenError("authentication-failed", `${proxy} ${login ? "refused the" : "needs a"} name and password.`);

  const verdict = await ask(connectRequest(to), VERSION);
  if (verdict !== 0) {
    const [code, reason] = REFUSALS[verdict - 1] ?? ["refused-by-peer", `reply ${verdict}`];
    throw new LichenError(code, `${proxy} did not connect to ${formatAddress(to)}: ${reason}.`, {
      details: { status: verdict },
    });
  }
  // The address that the proxy bound is of no use here.
  const [, type, first = 0] = await reader.readExactly(3);
  const rest =
    type === ADDRESS_TYPE.ipv4 ? 3 : type === ADDRESS_TYPE.ipv6 ? 15 : type === ADDRESS_TYPE.name ? first : -1;
  if (rest < 0) throw notSocks();
  await reader.readExactly(rest + 2);
}
