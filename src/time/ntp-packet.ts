// An NTP packet's header (RFC 5905 §7.3), as a client writes and reads it.
import { equalBytes, viewOf } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { decodeLatin1, quote } from "../base/text.ts";
import { SECOND } from "../base/time.ts";

export const HEADER_SIZE = 48;
export const NONCE_SIZE = 8;

const VERSION = 4;
const MODE = { client: 3, server: 4 };
const AT = { stratum: 1, rootDelay: 4, rootDispersion: 8, referenceId: 12, origin: 24, receive: 32, transmit: 40 };
const UNSYNCHRONIZED = 3;
const MAX_STRATUM = 15;
/** §7.2, MAXDISP: 16 s, in the 16.16 bits of the header. */
const MAX_ROOT_DISTANCE = 16 << 16;
const SECONDS_FROM_1900_TO_1970 = 2_208_988_800;

/** When the server got the request, and when it answered. */
export interface ServerTimes {
  readonly received: number;
  readonly sent: number;
}

/** The server only echoes the transmit timestamp. A random one tells nothing of the device, and cannot be guessed. */
export function encodeHeader(nonce: Uint8Array): Uint8Array {
  const header = new Uint8Array(HEADER_SIZE);
  header[0] = (VERSION << 3) | MODE.client;
  header.set(nonce, AT.transmit);
  return header;
}

/** RFC 4330 §5: only one who saw the request can echo its timestamp. */
export function isAnswerTo(request: Uint8Array, packet: Uint8Array): boolean {
  const echo = packet.subarray(AT.origin, AT.origin + NONCE_SIZE);
  return packet.length >= HEADER_SIZE && equalBytes(echo, request.subarray(AT.transmit, HEADER_SIZE));
}

/** The seconds wrap in 2036 (§6). They are read as a time from 1970 to 2106, whatever the device's clock shows. */
function timeAt(view: DataView, at: number): number {
  const seconds = (view.getUint32(at) - SECONDS_FROM_1900_TO_1970) >>> 0;
  return (seconds + view.getUint32(at + 4) / 2 ** 32) * SECOND;
}

/** §7.4: the code of a kiss-of-death, if this is one. */
export function kissIn(packet: Uint8Array): string | undefined {
  const code = decodeLatin1(packet.subarray(AT.referenceId, AT.referenceId + 4));
  return packet[AT.stratum] === 0 && /^[A-Z]{4}$/.test(code) ? code : undefined;
}

/** For a packet that `isAnswerTo` a request. The checks are those of RFC 4330 §5. */
export function readHeader(packet: Uint8Array): ServerTimes {
  const view = viewOf(packet);
  const [flags, stratum, kiss] = [view.getUint8(0), view.getUint8(AT.stratum), kissIn(packet)];
  if ((flags & 7) !== MODE.server || ![3, VERSION].includes((flags >> 3) & 7))
    throw new LichenError("protocol-violation", "The answer is not that of an NTP server of version 3 or 4.");
  if (kiss)
    throw new LichenError("refused-by-peer", `The server sent the kiss-of-death ${quote(kiss)}.`, {
      details: { kiss },
    });
  const distance = view.getInt32(AT.rootDelay) / 2 + view.getUint32(AT.rootDispersion);
  if (flags >> 6 === UNSYNCHRONIZED || stratum === 0 || stratum > MAX_STRATUM || distance >= MAX_ROOT_DISTANCE)
    throw new LichenError("refused-by-peer", "The server does not know the time itself.");
  const isBlank = (at: number): boolean => view.getUint32(at) === 0 && view.getUint32(at + 4) === 0;
  const times = { received: timeAt(view, AT.receive), sent: timeAt(view, AT.transmit) };
  if (isBlank(AT.receive) || isBlank(AT.transmit) || times.sent < times.received)
    throw new LichenError("protocol-violation", "The server's timestamps are blank or out of order.");
  return times;
}
