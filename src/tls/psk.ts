// External pre-shared keys in place of certificates: RFC 8446 §2.2, and for TLS 1.2 RFC 4279 and RFC 5489.

import { concatBytes, NO_BYTES } from "../base/bytes.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { encodeUtf8, quote, tryDecodeUtf8 } from "../base/text.ts";
import { checkSize } from "../crypto/ciphers/cipher.ts";
import { sha256 } from "../crypto/hashes/hashes.ts";
import { fatal } from "./alerts.ts";
import type { ClassicSuite, KeyExchange, PreSharedKey, PskKeyring, ServerExchange, TlsProfile } from "./algorithms.ts";
import { ccmProtection, ccmSuites13 } from "./ccm.ts";
import { AES_128_GCM, AES_256_GCM, CHACHA20, DHE_RSA, type Establishment, modern, suiteRow } from "./modern.ts";
import { ECDHE } from "./v12/exchanges.ts";
import { vector } from "./wire.ts";

/** RFC 9257 §6: whoever sees one handshake can try keys offline. */
const MIN_KEY_BYTES = 16;
const MAX_BYTES = 512;
const MAX_IDENTITIES_TRIED = 4;

/** How peers say that a key is wrong or unknown. A wrong one in TLS 1.2 spoils the first encrypted record. */
const KEY_ALERTS = [
  "unknown_psk_identity",
  "decrypt_error",
  "bad_record_mac",
  "illegal_parameter",
  "handshake_failure",
];

/** A server's keys. Undefined refuses the client. */
export type PskLookup = (identity: string) => Uint8Array | undefined | Promise<Uint8Array | undefined>;

export interface PskOptions {
  /** Takes a key of under 16 bytes, which can be guessed from one recorded handshake. */
  readonly dangerouslyAllowShortKeys?: boolean;
}

function checkKey(psk: PreSharedKey, { dangerouslyAllowShortKeys }: PskOptions): PreSharedKey {
  if (!(psk.key instanceof Uint8Array)) throw new LichenError("invalid-argument", "A pre-shared key is a Uint8Array.");
  checkSize("identity of a pre-shared key", encodeUtf8(psk.identity), 1, MAX_BYTES);
  checkSize("pre-shared key", psk.key, 1, MAX_BYTES);
  if (psk.key.length >= MIN_KEY_BYTES || dangerouslyAllowShortKeys) return psk;
  const wayOut = "Use a longer one, or dangerouslyAllowShortKeys.";
  const message = `The pre-shared key of ${quote(psk.identity)} has under ${MIN_KEY_BYTES} bytes. ${wayOut}`;
  throw new LichenError("weak-algorithm", message, { details: { wayOut } });
}

function explain(error: unknown): never {
  const alert = isLichenError(error) && (error.details.peerAlert ?? error.details.alert);
  const isAboutKey = alert && (error.details.peerAlert ? KEY_ALERTS.includes(alert) : alert === "bad_record_mac");
  if (!isAboutKey) throw error;
  const otherwise = alert === "handshake_failure" ? ", or have no suite in common" : "";
  const message = `The two sides do not hold the same pre-shared key under that identity${otherwise} (${alert}).`;
  throw new LichenError("authentication-failed", message, { cause: error, details: error.details });
}

function createKeyring(keys: PreSharedKey | PskLookup, options: PskOptions): PskKeyring {
  const lookUp: PskLookup =
    typeof keys === "function" ? keys : (name) => (name === keys.identity ? keys.key : undefined);
  if (typeof keys !== "function") checkKey(keys, options);
  return {
    own() {
      if (typeof keys !== "function") return keys;
      throw new LichenError("invalid-argument", "A client needs one pre-shared key, not a function that finds keys.");
    },
    async find(identities) {
      const names = identities.slice(0, MAX_IDENTITIES_TRIED).map(tryDecodeUtf8);
      for (const [index, identity] of names.entries()) {
        const key = identity && (await lookUp(identity));
        if (key) return { index, ...checkKey({ identity, key }, options) };
      }
      const named = names[0] ? `the unknown pre-shared key ${quote(names[0])}` : "no pre-shared key";
      throw fatal("unknown_psk_identity", `The client named ${named}.`, "authentication-failed");
    },
    explain,
  };
}

/** RFC 4279 §2. Without a key exchange, zeros stand for its result. */
function premasterOf(key: Uint8Array, exchanged: Uint8Array = new Uint8Array(key.length)): Uint8Array {
  return concatBytes(vector(2, exchanged), vector(2, key));
}

/** §2, §3, and RFC 5489 §2: a hint comes before the parameters of `inner`, and the identity before the client's share. */
function pskExchange(keyring: PskKeyring, inner?: KeyExchange): KeyExchange {
  return {
    hasParameters: () => inner !== undefined,
    mayHint: !inner,
    isPossible: (context) => inner?.isPossible(context, undefined) ?? true,
    async serve(context) {
      const share = await inner?.serve(context, undefined);
      const exchange: ServerExchange & { pskIdentity?: string } = {
        group: share?.group,
        parameters: share?.parameters && concatBytes(vector(2, NO_BYTES), share.parameters),
        read(message) {
          const [named, agree] = [message.prefixed(2), share?.read(message)];
          return async () => {
            const { identity, key } = await keyring.find([named]);
            exchange.pskIdentity = identity;
            return premasterOf(key, await agree?.());
          };
        },
      };
      return exchange;
    },
    join(context, _key, parameters) {
      // §5.2: a client ignores the hint.
      if (inner) parameters.prefixed(2);
      const share = inner?.join(context, undefined, parameters);
      return {
        group: share?.group,
        async complete() {
          const [{ identity, key }, agreed] = [keyring.own(), await share?.complete()];
          const message = concatBytes(vector(2, encodeUtf8(identity)), agreed?.message ?? NO_BYTES);
          return { message, premaster: premasterOf(key, agreed?.premaster) };
        },
      };
    },
  };
}

/** RFC 5487, RFC 6655, RFC 7905 and RFC 8442. Those without forward secrecy are used only when `suites` names them. */
function suites12(keyring: PskKeyring): ClassicSuite[] {
  const keyed = (name: string, inner?: KeyExchange): Establishment => ({
    name,
    keyTypes: [],
    exchange: pskExchange(keyring, inner),
    onRequest: !inner,
  });
  const [curve, field, plain] = [keyed("ECDHE_PSK", ECDHE), keyed("DHE_PSK", DHE_RSA.exchange), keyed("PSK")];
  return [
    ...suiteRow([curve], AES_128_GCM, [0xd001]),
    ...suiteRow([curve], CHACHA20, [0xccac]),
    ...suiteRow([curve], AES_256_GCM, [0xd002]),
    ...suiteRow([curve], ccmProtection(128, 16, "_SHA256"), [0xd005]),
    ...suiteRow([curve], ccmProtection(128, 8, "_SHA256"), [0xd003]),
    ...suiteRow([field, plain], AES_128_GCM, [0x00aa, 0x00a8]),
    ...suiteRow([field, plain], CHACHA20, [0xccad, 0xccab]),
    ...suiteRow([field, plain], AES_256_GCM, [0x00ab, 0x00a9]),
    ...suiteRow([field, plain], ccmProtection(128, 16), [0xc0a6, 0xc0a4]),
    ...suiteRow([field, plain], ccmProtection(256, 16), [0xc0a7, 0xc0a5]),
    ...suiteRow([plain], ccmProtection(128, 8), [0xc0a8]),
    ...suiteRow([plain], ccmProtection(256, 8), [0xc0a9]),
  ];
}

/**
 * A profile in which both sides prove that they hold a key, and neither has a certificate. A client gives its key.
 * A server gives one key or a function that finds them, and `credentials: []`.
 */
export function pskProfile(keys: PreSharedKey | PskLookup, options: PskOptions = {}): TlsProfile {
  const psk = createKeyring(keys, options);
  // RFC 8446 §4.2.11: the hash of an external key is SHA-256.
  const suites13 = modern.suites.filter((suite) => "aead" in suite && suite.hash === sha256);
  return { ...modern, name: "pre-shared key", psk, suites: [...suites13, ...ccmSuites13(), ...suites12(psk)] };
}
