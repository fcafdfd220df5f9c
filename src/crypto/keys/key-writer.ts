import { readSequence } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import { bigIntToBytes } from "../../base/bytes.ts";
import { invert } from "../math/modular.ts";
import type { KeySecret } from "./private-key.ts";
import type { DsaPublicKey, PublicKey } from "./public-key.ts";

const integers = (...values: bigint[]): Uint8Array => der.sequence(...values.map((value) => der.unsigned(value)));

/** RSAPrivateKey (RFC 8017 §A.1.2), ECPrivateKey (RFC 5915 §3) or OpenSSL's DSA form. Other keys have none. */
export function encodeTraditional(secret: KeySecret, publicKey: PublicKey, nameCurve = true): Uint8Array | undefined {
  switch (secret.type) {
    case "rsa": {
      const { n, e, d, p, q } = secret;
      return integers(0n, n, e, d, p, q, d % (p - 1n), d % (q - 1n), invert(q, p));
    }
    case "ec":
      return der.sequence(
        der.unsigned(1),
        der.octetString(bigIntToBytes(secret.d, secret.curve.size)),
        nameCurve && der.explicit(0, der.oid(secret.curve.oid)),
        der.explicit(1, der.bitString(publicKey.bytes)),
      );
    case "dsa": {
      const { p, q, g } = secret.parameters;
      return integers(0n, p, q, g, (publicKey as DsaPublicKey).y, secret.x);
    }
    default:
      return undefined;
  }
}

/** PrivateKeyInfo (RFC 5208 §5). */
export function encodePkcs8(secret: KeySecret, publicKey: PublicKey): Uint8Array {
  const identifier = readSequence(publicKey.spki, "public key").element();
  let inner: Uint8Array;
  if (secret.type === "dsa") inner = der.unsigned(secret.x);
  else inner = "seed" in secret ? der.octetString(secret.seed) : encodeTraditional(secret, publicKey, false)!;
  return der.sequence(der.unsigned(0), identifier, der.octetString(inner));
}
