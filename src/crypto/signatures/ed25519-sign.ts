// Ed25519's work on secrets. noble's ready-made one blinds with WebCrypto, and on QuickJS would quietly go without.
import { type EdDSA, eddsa, edwards } from "@noble/curves/abstract/edwards.js";
import { sha512 } from "@noble/hashes/sha2.js";
import type { Random } from "../../hal/random.ts";
import { adjustScalarBytes } from "../math/curve-secrets.ts";
import { BASE_X, BASE_Y, D, ORDER, P } from "./ed25519-verify.ts";

/** A login signs once, and a wider table would take longer to build than many signatures save. */
const TABLE_WIDTH = 3;

const built = /* @__PURE__ */ new WeakMap<Random, EdDSA>();

/** noble's Ed25519, blinded with the platform's randomness. */
export function nobleEd25519(random: Random): EdDSA {
  let signer = built.get(random);
  if (!signer) {
    const randomBytes = (length = 32): Uint8Array<ArrayBuffer> => new Uint8Array(random.bytes(length));
    const points = edwards({ p: P, n: ORDER, h: 8n, a: P - 1n, d: D, Gx: BASE_X, Gy: BASE_Y }, { randomBytes });
    signer = eddsa(points, sha512, { adjustScalarBytes, randomBytes });
    points.BASE.precompute(TABLE_WIDTH);
    built.set(random, signer);
  }
  return signer;
}
