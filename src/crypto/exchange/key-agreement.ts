import { LichenError } from "../../base/errors.ts";
import { ecdhSecret, x25519Secret } from "../math/curve-secrets.ts";
import * as curves from "../math/curves.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import { randomBelow } from "../math/secret-numbers.ts";

/** The side that speaks first: it sends `publicValue`, and finishes with the answer. Use it for one exchange. */
export interface KeyShare {
  readonly publicValue: Uint8Array;
  /** @internal The shares inside a hybrid, by name. One may be offered beside it, if only one of the two is finished. */
  readonly parts?: Readonly<Record<string, KeyShare>>;
  /** The shared secret. Throws `malformed` if the peer's value is not valid. */
  finish(peerValue: Uint8Array): Promise<Uint8Array>;
}

/** An exchange of one message each way, which fits both Diffie-Hellman and key encapsulation. */
export interface KeyAgreement {
  readonly name: string;
  start(platform: SecretPlatform): Promise<KeyShare>;
  /** The side that answers. Throws `malformed` if the peer's value is not valid. */
  respond(platform: SecretPlatform, peerValue: Uint8Array): Promise<{ publicValue: Uint8Array; secret: Uint8Array }>;
}

export function invalidPeerValue(name: string): never {
  throw new LichenError("malformed", `The peer's ${name} value is not valid.`);
}

/** An agreement in which both sides do the same. */
export function diffieHellman(name: string, start: KeyAgreement["start"]): KeyAgreement {
  return {
    name,
    start,
    async respond(platform, peerValue) {
      const share = await start(platform);
      return { publicValue: share.publicValue, secret: await share.finish(peerValue) };
    },
  };
}

export const x25519 = /* @__PURE__ */ diffieHellman("X25519", async (platform) => {
  const secret = x25519Secret(platform, platform.random.bytes(32));
  return {
    publicValue: secret.publicValue,
    finish: async (peerValue) => secret.derive(peerValue) ?? invalidPeerValue("X25519"),
  };
});

/** Values are uncompressed points, as TLS requires (RFC 8446 §4.2.8.2), and the secret is an x coordinate. */
export function ecdh(curve: curves.Curve): KeyAgreement {
  return diffieHellman(curve.name, async (platform) => {
    const secret = ecdhSecret(platform, curve, randomBelow(platform, curve.n));
    return {
      publicValue: secret.publicValue,
      finish: async (peerValue) => (peerValue[0] === 4 && secret.derive(peerValue)) || invalidPeerValue(curve.name),
    };
  });
}

export const p256 = /* @__PURE__ */ ecdh(curves.p256);
export const p384 = /* @__PURE__ */ ecdh(curves.p384);
export const p521 = /* @__PURE__ */ ecdh(curves.p521);
export const brainpoolP256r1 = /* @__PURE__ */ ecdh(curves.brainpoolP256r1);
export const brainpoolP384r1 = /* @__PURE__ */ ecdh(curves.brainpoolP384r1);
export const brainpoolP512r1 = /* @__PURE__ */ ecdh(curves.brainpoolP512r1);
