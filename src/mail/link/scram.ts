// RFC 5802 and RFC 7677, without channel binding.
import { decodeBase64, encodeBase64 } from "../../base/base64.ts";
import { concatBytes, equalSecrets, NO_BYTES } from "../../base/bytes.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { decodeLatin1, encodeLatin1, encodeUtf8, quote } from "../../base/text.ts";
import { digest, type HashAlgorithm, type SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { hmac } from "../../crypto/hashes/hmac.ts";
import { pbkdf2 } from "../../crypto/hashes/kdf.ts";
import { badChallenge, escapeName, type Mechanism } from "./mechanism.ts";

/** Fewer would help a false server to guess the password, and more would keep a device busy for hours. */
const MIN_ITERATIONS = 4096;
const MAX_ITERATIONS = 1_000_000;

const SERVER_FIRST = /^r=([!-+\--~]+),s=([A-Za-z0-9+/]+=*),i=([1-9]\d*)(?:,|$)/;

/** RFC 4013, by the engine's Unicode. The rule on mixed directions is left to the server. */
function saslPrep(text: string): string {
  const prepared = text
    .replace(/[\u00a0\u1680\u2000-\u200b\u202f\u205f\u3000]/g, " ")
    .replace(/[\u00ad\u1806\u200c\u2060\ufeff]|\u200d|\u034f|[\u180b-\u180d]|[\ufe00-\ufe0f]/g, "")
    .normalize("NFKC");
  if (!/[\p{C}\u2028\u2029\u2ff0-\u2ffb\ufffc\ufffd]/u.test(prepared)) return prepared;
  throw new LichenError("invalid-argument", "The user or password has a character that SCRAM forbids.");
}

/** §5.1: the attribute "m" is an extension that must be understood. Any other unknown one is passed over. */
function textOf(message: Uint8Array): string {
  const text = decodeLatin1(message);
  if (/(?:^|,)m=/.test(text)) throw badChallenge("SCRAM", "needs an unknown extension");
  return text;
}

export function scram(
  platform: SecretPlatform,
  hash: HashAlgorithm,
  { user, password, signal }: { user: string; password: string; signal?: CancelSignal },
  nonce = encodeBase64(platform.random.bytes(18)),
): Mechanism {
  const name = saslPrep(user);
  if (name === "") throw new LichenError("invalid-argument", "SCRAM needs a user's name.");
  const clientFirst = encodeUtf8(`n=${escapeName(name)},r=${nonce}`);
  const secret = encodeUtf8(saslPrep(password));
  let serverSignature = NO_BYTES;

  async function prove(serverFirst: Uint8Array): Promise<Uint8Array> {
    const [, joined, salt, count] = SERVER_FIRST.exec(textOf(serverFirst)) ?? [];
    if (!joined || !salt) throw badChallenge("SCRAM", "cannot be read");
    if (!joined.startsWith(nonce) || joined === nonce)
      throw badChallenge("SCRAM", "does not extend the client's nonce");
    const iterations = Number(count);
    if (iterations < MIN_ITERATIONS || iterations > MAX_ITERATIONS) {
      throw badChallenge("SCRAM", `asks for ${iterations} iterations, not ${MIN_ITERATIONS} to ${MAX_ITERATIONS}`);
    }
    const derivation = { hash, iterations, signal, salt: decodeBase64(salt), length: hash.size };
    const salted = await pbkdf2(platform, { ...derivation, password: secret });
    const withoutProof = `c=biws,r=${joined}`;
    const transcript = [clientFirst, encodeLatin1(","), serverFirst, encodeLatin1(`,${withoutProof}`)];
    const keyFor = (label: string): Uint8Array => hmac(platform, hash, salted, encodeLatin1(label));
    const clientKey = keyFor("Client Key");
    const signature = hmac(platform, hash, digest(platform, hash, clientKey), ...transcript);
    serverSignature = hmac(platform, hash, keyFor("Server Key"), ...transcript);
    return encodeLatin1(`${withoutProof},p=${encodeBase64(clientKey.map((byte, i) => byte ^ signature[i]!))}`);
  }

  function checkServer(serverFinal: Uint8Array): Uint8Array {
    const [, kind, value = ""] = /^([ev])=([^,]*)/.exec(textOf(serverFinal)) ?? [];
    if (kind === "e") throw new LichenError("authentication-failed", `The server refused the login: ${quote(value)}.`);
    if (equalSecrets(encodeLatin1(value), encodeLatin1(encodeBase64(serverSignature)))) return NO_BYTES;
    throw unprovedServer();
  }

  const initial = concatBytes(encodeLatin1("n,,"), clientFirst);
  return { initial, steps: [prove, checkServer], readsChallenges: true, provesServer: true };
}

export function unprovedServer(): LichenError {
  return new LichenError("untrusted-peer", "The server did not prove that it knows the password.");
}
