import { concatBytes, joinBytes } from "../../base/bytes.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { createHmac } from "../../crypto/hashes/hmac.ts";
import type { Derivation } from "../algorithms.ts";

/** RFC 5246 §5. */
export const expandWithHmac: Derivation["prf"] = (platform, hash, secret, label, seed, length) => {
  const mac = createHmac(platform, hash, secret);
  const input = concatBytes(encodeLatin1(label), seed);
  const blocks: Uint8Array[] = [];
  for (let link = input; blocks.length * hash.size < length;)
    blocks.push(mac.compute((link = mac.compute(link)), input));
  return joinBytes(blocks).subarray(0, length);
};

export const TLS12_DERIVATION: Derivation = { prf: expandWithHmac, transcriptHash: (hash) => hash };
