// Work with secret scalars. All of it is the platform's or noble's.
import { montgomery } from "@noble/curves/abstract/montgomery.js";
import { weierstrass, type WeierstrassPointCons } from "@noble/curves/abstract/weierstrass.js";
import { bigIntToBytes } from "../../base/bytes.ts";
import type { CurveSecret } from "../../hal/native-crypto.ts";
import type { Random } from "../../hal/random.ts";
import type { Curve } from "./curves.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import { mod, power } from "./modular.ts";
import { decodePoint } from "../keys/public-key.ts";

type Points = WeierstrassPointCons<bigint>;

/** noble's own width builds a table that takes a device longer, and more memory, than several handshakes. */
export const TABLE_WIDTH = 4;

const built = /* @__PURE__ */ new WeakMap<Random, Map<Curve, Points>>();

/** noble's arithmetic on a curve, blinded with the platform's randomness. */
export function noblePoints({ random }: Pick<SecretPlatform, "random">, curve: Curve): Points {
  const byCurve = built.get(random) ?? new Map<Curve, Points>();
  built.set(random, byCurve);
  let points = byCurve.get(curve);
  if (!points) {
    const { p, n, a, b, gx, gy } = curve;
    const randomBytes = (length = 32): Uint8Array<ArrayBuffer> => new Uint8Array(random.bytes(length));
    points = weierstrass({ p, n, h: 1n, a: mod(a, p), b, Gx: gx, Gy: gy }, { randomBytes });
    points.BASE.precompute(TABLE_WIDTH);
    byCurve.set(curve, points);
  }
  return points;
}

/** ECDH (SEC 1 §3.3.1). `derive` throws `malformed` for a point that is not on the curve. */
export function ecdhSecret(platform: SecretPlatform, curve: Curve, scalar: bigint): CurveSecret {
  const native = platform.nativeCrypto?.importCurveSecret?.(curve.name, bigIntToBytes(scalar, curve.size));
  return {
    publicValue: native?.publicValue ?? noblePoints(platform, curve).BASE.multiply(scalar).toBytes(false),
    derive(peerValue) {
      const peer = decodePoint(curve, peerValue);
      if (native) return native.derive(peerValue);
      return bigIntToBytes(noblePoints(platform, curve).fromAffine(peer).multiply(scalar).x, curve.size);
    },
  };
}

/** RFC 7748 §5, and RFC 8032 §5.1.5. */
export function adjustScalarBytes(scalar: Uint8Array): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(scalar);
  bytes[0]! &= 0xf8;
  bytes[31] = (bytes[31]! & 0x7f) | 0x40;
  return bytes;
}

/** noble's ladder alone. Its ready-made X25519 would bring Ed25519, and a table for it, into every TLS client. */
function x25519Ladder(): ReturnType<typeof montgomery> {
  const P = (1n << 255n) - 19n;
  return montgomery({ P, type: "x25519", adjustScalarBytes, powPminus2: (x) => power(x, P - 2n, P) });
}

/** RFC 7748 §6.1. `derive` refuses a point of small order, which would fix the result. */
export function x25519Secret(platform: Pick<SecretPlatform, "nativeCrypto">, scalar: Uint8Array): CurveSecret {
  const native = platform.nativeCrypto?.importCurveSecret?.("X25519", scalar);
  if (native) return native;
  const x25519 = x25519Ladder();
  return {
    publicValue: x25519.getPublicKey(scalar),
    derive(peerValue) {
      try {
        return x25519.scalarMult(scalar, peerValue);
      } catch {
        return undefined;
      }
    },
  };
}
