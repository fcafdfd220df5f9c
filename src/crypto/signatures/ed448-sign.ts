// Ed448's work on secrets: noble's, blinded with the platform's randomness.
import { eddsa, edwards } from "@noble/curves/abstract/edwards.js";
import { Field } from "@noble/curves/abstract/modular.js";
import { shake256 } from "@noble/hashes/sha3.js";
import * as der from "../../asn1/der-writer.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import type { PrivateKey } from "../keys/private-key.ts";
import { parsePublicKey } from "../keys/public-key.ts";
import { TABLE_WIDTH } from "../math/curve-secrets.ts";
import * as oids from "../oids.ts";
import { BASE_X, BASE_Y, D, ORDER, P, SIZE, withDomain } from "./ed448-verify.ts";
import { wholeMessage } from "./signature.ts";
import { checkSigning, invalidKey } from "./signing.ts";

/** RFC 8032 §5.2.5. */
function adjustScalarBytes(hashed: Uint8Array): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(hashed);
  bytes.set([(bytes[0] ?? 0) & 0xfc]);
  bytes.set([(bytes[55] ?? 0) | 0x80, 0], 55);
  return bytes;
}

export function createEd448Key({ random }: SecretPlatform, seed: Uint8Array): PrivateKey {
  if (seed.length !== SIZE) throw invalidKey(`it is not ${SIZE} bytes long`);
  const randomBytes = (length = SIZE): Uint8Array<ArrayBuffer> => new Uint8Array(random.bytes(length));
  const encoding = { BITS: 8 * SIZE, isLE: true };
  const points = edwards(
    { p: P, n: ORDER, h: 4n, a: 1n, d: P + D, Gx: BASE_X, Gy: BASE_Y },
    { Fp: Field(P, encoding), Fn: Field(ORDER, encoding), randomBytes },
  );
  const hash = (data: Uint8Array): Uint8Array<ArrayBuffer> => shake256(data, { dkLen: 2 * SIZE });
  const domain = (data: Uint8Array): Uint8Array<ArrayBuffer> => new Uint8Array(withDomain(data));
  const signer = eddsa(points, hash, { adjustScalarBytes, randomBytes, domain });
  points.BASE.precompute(TABLE_WIDTH);
  const publicKey = parsePublicKey(
    der.sequence(der.sequence(der.oid(oids.ED448)), der.bitString(signer.getPublicKey(seed))),
  );
  return {
    publicKey,
    async sign(_platform, options) {
      checkSigning(publicKey, options);
      return signer.sign(wholeMessage(options), seed);
    },
  };
}
