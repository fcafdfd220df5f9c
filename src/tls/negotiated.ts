// The extensions that mean the same in every version: server name, ALPN, record sizes and OCSP stapling.
import { concatBytes, NO_BYTES } from "../base/bytes.ts";
import type { Reader } from "../base/reader.ts";
import { decodeLatin1, decodeUtf8Lossy, encodeLatin1, encodeUtf8, quote } from "../base/text.ts";
import { fatal, illegal } from "./alerts.ts";
import { type Extensions, extensionsOf, hasFlag, readExtension } from "./hello.ts";
import type { TlsOptions } from "./options.ts";
import { FULL_SIZE, type SizeLimits } from "./records.ts";
import { EXTENSION, MAX_PLAINTEXT, readFilled, readList, uint, vector, vectorOfVectors } from "./wire.ts";

/** By their codes (RFC 6066 §4). */
const FRAGMENT_SIZES = [0, 512, 1024, 2048, 4096];
const MIN_RECORD_LIMIT = 64;
const HOST_NAME = 0;
const OCSP = 1;

export const GENERAL_ANSWERS = [
  EXTENSION.serverName,
  EXTENSION.alpn,
  EXTENSION.maxFragmentLength,
  EXTENSION.recordSizeLimit,
];

export interface Agreed {
  readonly alpn?: string;
  readonly limits: SizeLimits;
}

const encodeAlpn = (protocols: readonly string[]): Uint8Array => vectorOfVectors(2, 1, protocols.map(encodeUtf8));

function readAlpn(extensions: Extensions): string[] | undefined {
  return readExtension(extensions, EXTENSION.alpn, (body) =>
    readList(body, 2, (list) => decodeUtf8Lossy(readFilled(list, 1))),
  );
}

/** In TLS 1.3 the limit counts the content type too (RFC 8449 §4). */
function encodeRecordLimit({ maxRecordSize = MAX_PLAINTEXT }: TlsOptions, isTls13: boolean): Uint8Array {
  return uint(2, maxRecordSize + Number(isTls13));
}

function readRecordLimit(extensions: Extensions, isTls13: boolean): number | undefined {
  const limit = readExtension(extensions, EXTENSION.recordSizeLimit, (body) => body.uint(2));
  if (limit !== undefined && limit < MIN_RECORD_LIMIT)
    throw illegal(`The peer's record size limit of ${limit} is too small.`);
  return limit && Math.min(limit - Number(isTls13), MAX_PLAINTEXT);
}

function readFragmentLimits(extensions: Extensions): SizeLimits | undefined {
  return readExtension(extensions, EXTENSION.maxFragmentLength, (body) => {
    const size = FRAGMENT_SIZES[body.uint(1)];
    if (!size) throw illegal("The peer named a fragment length that does not exist.");
    return { send: size, receive: size, coversPlaintext: true };
  });
}

export function offerGeneral(options: TlsOptions, serverName: string | undefined, offersTls13: boolean): Extensions {
  const { alpn = [], maxRecordSize = MAX_PLAINTEXT } = options;
  const fragmentCode =
    maxRecordSize < MAX_PLAINTEXT ? FRAGMENT_SIZES.filter((size) => size <= maxRecordSize).length - 1 : 0;
  return extensionsOf(
    [
      EXTENSION.serverName,
      serverName !== undefined && vector(2, (list) => list.uint(1, HOST_NAME).prefixed(2, encodeLatin1(serverName))),
    ],
    [EXTENSION.statusRequest, Uint8Array.of(OCSP, 0, 0, 0, 0)],
    [EXTENSION.alpn, alpn.length > 0 && encodeAlpn(alpn)],
    [EXTENSION.maxFragmentLength, fragmentCode > 0 && uint(1, fragmentCode)],
    [EXTENSION.recordSizeLimit, encodeRecordLimit(options, offersTls13)],
  );
}

/** For the client, once `checkAnswers` has shown that each was asked for. */
export function acceptGeneral(options: TlsOptions, offered: Extensions, answers: Extensions, isTls13: boolean): Agreed {
  hasFlag(answers, EXTENSION.serverName);
  const [alpn, ...surplus] = readAlpn(answers) ?? [];
  if (surplus.length > 0 || (alpn !== undefined && !options.alpn?.includes(alpn))) {
    throw illegal("The server chose an application protocol that was not offered.");
  }
  const [send, fragments] = [readRecordLimit(answers, isTls13), readFragmentLimits(answers)];
  if (fragments && (send || fragments.send !== readFragmentLimits(offered)?.send)) {
    throw illegal("The server chose a fragment length that was not offered, or both kinds of limit.");
  }
  return { alpn, limits: send ? { send, receive: readRecordLimit(offered, isTls13)! } : (fragments ?? FULL_SIZE) };
}

/** In lower case. Anything but a host name is refused, because it goes on to choose certificates and into logs. */
export function readServerName(extensions: Extensions): string | undefined {
  const entries = readExtension(extensions, EXTENSION.serverName, (body) =>
    readList(body, 2, (list) => ({ type: list.uint(1), name: decodeLatin1(readFilled(list, 2)) })),
  );
  const [first, second] = entries?.filter(({ type }) => type === HOST_NAME) ?? [];
  if (second || (first && !/^[\w.:-]{1,255}$/.test(first.name)))
    throw illegal("The client's server name is not a host name.");
  return first?.name.toLowerCase().replace(/\.$/, "");
}

/** For the server: its answers, and what they settle. */
export function answerGeneral(
  options: TlsOptions,
  offered: Extensions,
  isTls13: boolean,
): Agreed & { answers: Extensions } {
  const [ours = [], theirs] = [options.alpn, readAlpn(offered)];
  const alpn = ours.find((protocol) => theirs?.includes(protocol));
  if (theirs && ours.length > 0 && alpn === undefined) {
    const offers = `The client offered ${quote(theirs.join(", "))}, and the server ${ours.join(", ")}.`;
    throw fatal(
      "no_application_protocol",
      `There is no application protocol in common. ${offers}`,
      "nothing-in-common",
    );
  }
  // GnuTLS counts the content type whenever it offers TLS 1.3, even if it gets 1.2. A byte less is always allowed.
  const send = readRecordLimit(offered, offered.has(EXTENSION.supportedVersions));
  // RFC 8449 §5: the newer extension wins.
  const fragments = send ? undefined : readFragmentLimits(offered);
  const answers = extensionsOf(
    [EXTENSION.serverName, offered.has(EXTENSION.serverName) && NO_BYTES],
    [EXTENSION.alpn, alpn !== undefined && encodeAlpn([alpn])],
    [EXTENSION.maxFragmentLength, fragments && offered.get(EXTENSION.maxFragmentLength)],
    [EXTENSION.recordSizeLimit, send !== undefined && encodeRecordLimit(options, isTls13)],
  );
  return {
    alpn,
    answers,
    limits: send ? { send, receive: options.maxRecordSize ?? MAX_PLAINTEXT } : (fragments ?? FULL_SIZE),
  };
}

export function wantsStaple(offered: Extensions): boolean {
  return offered.get(EXTENSION.statusRequest)?.[0] === OCSP;
}

/** RFC 6066 §8. */
export function encodeStaple(response: Uint8Array): Uint8Array {
  return concatBytes(uint(1, OCSP), vector(3, response));
}

export function readStaple(reader: Reader): Uint8Array {
  if (reader.uint(1) !== OCSP) throw reader.malformed("the status is not OCSP");
  return readFilled(reader, 3);
}
