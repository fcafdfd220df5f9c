// NTLMv2 as a login alone, without signing or sealing ([MS-NLMP] §2.2.1, §3.3.2). Never NTLMv1.
import { concatBytes, equalBytes, joinBytes, NO_BYTES, viewOf } from "../../base/bytes.ts";
import { encodeLatin1, encodeUtf16 } from "../../base/text.ts";
import { digest, type SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { hmac } from "../../crypto/hashes/hmac.ts";
import { md5 } from "../../crypto/legacy/hashes.ts";
import { md4 } from "../../crypto/legacy/md4.ts";
import { badChallenge, type Mechanism } from "./mechanism.ts";

const UNICODE = 0x1;
/** Unicode, a request for the target, NTLM, always sign, extended session security, and 128 and 56 bits. */
const FLAGS = 0xa0088205;
const AV_END = 0;
const AV_TIMESTAMP = 7;
const AUTHENTICATE_HEAD_SIZE = 64;
const MAX_TARGET_INFO = 4096;
/** From 1601, where Windows counts from, to 1970. */
const EPOCH_GAP_MS = 11_644_473_600_000;

const wide = (text: string): Uint8Array => encodeUtf16(text, "le");

function startMessage(type: number, size: number): Uint8Array {
  const message = new Uint8Array(size);
  message.set(encodeLatin1("NTLMSSP\0"));
  message[8] = type;
  return message;
}

/** §2.2.1.2. */
function readChallenge(message: Uint8Array): { flags: number; nonce: Uint8Array; targetInfo: Uint8Array } {
  if (message.length < 48 || !equalBytes(message.subarray(0, 12), startMessage(2, 12))) {
    throw badChallenge("NTLM", "is not one of NTLMv2");
  }
  const view = viewOf(message);
  const [flags, length, offset] = [view.getUint32(20, true), view.getUint16(40, true), view.getUint32(44, true)];
  if (length > MAX_TARGET_INFO || offset + length > message.length) throw badChallenge("NTLM", "has a wrong length");
  if (!(flags & UNICODE)) throw badChallenge("NTLM", "does not allow Unicode");
  return { flags, nonce: message.subarray(24, 32), targetInfo: message.subarray(offset, offset + length) };
}

/** §2.2.2.1. */
function timestampIn(targetInfo: Uint8Array): Uint8Array | undefined {
  const view = viewOf(targetInfo);
  for (let at = 0; at + 12 <= targetInfo.length; at += 4 + view.getUint16(at + 2, true)) {
    if (view.getUint16(at, true) === AV_END) break;
    if (view.getUint16(at, true) === AV_TIMESTAMP) return targetInfo.subarray(at + 4, at + 12);
  }
  return undefined;
}

function windowsTime(time: number): Uint8Array {
  const bytes = new Uint8Array(8);
  viewOf(bytes).setBigUint64(0, BigInt(Math.floor(time) + EPOCH_GAP_MS) * 10_000n, true);
  return bytes;
}

/** §2.2.1.3. */
function encodeAuthenticate(flags: number, payloads: readonly Uint8Array[]): Uint8Array {
  const head = startMessage(3, AUTHENTICATE_HEAD_SIZE);
  const view = viewOf(head);
  let offset = head.length;
  for (const [index, { length }] of payloads.entries()) {
    view.setUint16(12 + 8 * index, length, true);
    view.setUint16(14 + 8 * index, length, true);
    view.setUint32(16 + 8 * index, offset, true);
    offset += length;
  }
  view.setUint32(60, flags, true);
  return joinBytes([head, ...payloads]);
}

export function ntlm(platform: SecretPlatform, account: string, password: string): Mechanism {
  const slash = account.indexOf("\\");
  const [domain, user] = [account.slice(0, Math.max(slash, 0)), account.slice(slash + 1)];
  const initial = startMessage(1, 32);
  viewOf(initial).setUint32(12, FLAGS, true);

  function authenticate(challenge: Uint8Array): Uint8Array {
    const { flags, nonce, targetInfo } = readChallenge(challenge);
    // Windows changes the case a character at a time, so "ß" stays.
    const upper = Array.from(user, (letter) => (letter.toUpperCase().length === 1 ? letter.toUpperCase() : letter));
    const key = hmac(platform, md5, digest(platform, md4, wide(password)), wide(upper.join("") + domain));
    const prove = (data: Uint8Array): Uint8Array => concatBytes(hmac(platform, md5, key, nonce, data), data);
    const [own, zeros, serverTime] = [platform.random.bytes(8), new Uint8Array(4), timestampIn(targetInfo)];
    const time = serverTime ?? windowsTime(platform.clock.now());
    const nt = prove(concatBytes(Uint8Array.of(1, 1, 0, 0), zeros, time, own, zeros, targetInfo, zeros));
    // §3.1.5.1.2: a server that sends its time does not want the LM response.
    const lm = serverTime ? new Uint8Array(24) : prove(own);
    return encodeAuthenticate(flags & FLAGS, [lm, nt, wide(domain), wide(user), NO_BYTES, NO_BYTES]);
  }

  return { initial, steps: [authenticate], readsChallenges: true };
}
