// SASL mechanisms (RFC 4422), apart from the protocols that carry them.
import { NO_BYTES, toHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { encodeUtf8 } from "../../base/text.ts";
import type { CryptoPlatform } from "../../crypto/hashes/hashes.ts";
import { hmac } from "../../crypto/hashes/hmac.ts";
import { md5 } from "../../crypto/legacy/hashes.ts";

export interface Mechanism {
  /** Present if the client speaks first. */
  readonly initial?: Uint8Array;
  /** One for each challenge that may come, in order. */
  readonly steps: readonly ((challenge: Uint8Array) => Uint8Array | Promise<Uint8Array>)[];
  /** The steps depend on what the challenges say. For any other mechanism, some servers put words there. */
  readonly readsChallenges?: boolean;
  /** The last step checks the server, so a success that comes before it is a forgery. */
  readonly provesServer?: boolean;
}

export function badChallenge(name: string, fault: string): LichenError {
  return new LichenError("protocol-violation", `The server's ${name} challenge ${fault}.`);
}

/** A user's name within a list that has commas (RFC 5802 §5.1). */
export function escapeName(user: string): string {
  return user.replace(/=/g, "=3D").replace(/,/g, "=2C");
}

/** RFC 4616. */
export function plain(user: string, password: string): Mechanism {
  return { initial: encodeUtf8(`\0${user}\0${password}`), steps: [] };
}

export function login(user: string, password: string): Mechanism {
  return { steps: [() => encodeUtf8(user), () => encodeUtf8(password)] };
}

/** RFC 2195. */
export function cramMd5(platform: CryptoPlatform, user: string, password: string): Mechanism {
  function answer(challenge: Uint8Array): Uint8Array {
    // The answer would be the same each time.
    if (challenge.length === 0) throw badChallenge("CRAM-MD5", "is empty");
    return encodeUtf8(`${user} ${toHex(hmac(platform, md5, encodeUtf8(password), challenge))}`);
  }
  return { steps: [answer], readsChallenges: true };
}

/** A challenge says why the token was refused, and wants an answer before the server fails the login. */
export function xoauth2(user: string, token: string): Mechanism {
  return { initial: encodeUtf8(`user=${user}\x01auth=Bearer ${token}\x01\x01`), steps: [() => NO_BYTES] };
}

/** RFC 7628 §3.1 and §3.2.3. */
export function oauthBearer(user: string, token: string, host: string, port: number): Mechanism {
  const text = `n,a=${escapeName(user)},\x01host=${host}\x01port=${port}\x01auth=Bearer ${token}\x01\x01`;
  return { initial: encodeUtf8(text), steps: [() => Uint8Array.of(1)] };
}
