// Authenticated encryption of TLS 1.2 records (RFC 5246 §6.2.3.3).
import { concatBytes } from "../../base/bytes.ts";
import { type AeadAlgorithm, createAead } from "../../crypto/ciphers/aead.ts";
import type { Bulk } from "../algorithms.ts";
import { HEADER_SIZE, sequenceBytes, writeHeader, xorSequence } from "../records.ts";

export const MAX_EXPANSION = 2048;

/** What a MAC or tag covers besides the content: the record's header, but with the content's length. */
export function headerFor(header: Uint8Array, length: number): Uint8Array {
  return Uint8Array.of(header[0]!, header[1]!, header[2]!, length >> 8, length);
}

/** GCM sends the last eight bytes of each nonce along (RFC 5288 §3). ChaCha20 derives all of it (RFC 7905 §2). */
export function aeadBulk(algorithm: AeadAlgorithm, sendsNonce: boolean): Bulk {
  const explicitSize = sendsNonce ? 8 : 0;
  const overhead = explicitSize + algorithm.tagSize;
  return {
    macSize: 0,
    keySize: algorithm.keySize,
    ivSize: algorithm.nonceSize - explicitSize,
    protect({ platform, version, key, iv }) {
      const aead = createAead(platform, algorithm, key);
      const baseNonce = concatBytes(iv, new Uint8Array(explicitSize));
      let sequence = 0;
      const nextAssociated = (header: Uint8Array, length: number): Uint8Array =>
        concatBytes(sequenceBytes(sequence++), headerFor(header, length));
      return {
        overhead,
        maxExpansion: MAX_EXPANSION,
        seal(type, content, out) {
          const header = writeHeader(out, type, version.wire, content.length + overhead);
          const end = HEADER_SIZE + content.length + overhead;
          const nonce = xorSequence(baseNonce, sequence);
          out.set(nonce.subarray(iv.length), HEADER_SIZE);
          aead.seal(
            nonce,
            content,
            nextAssociated(header, content.length),
            out.subarray(HEADER_SIZE + explicitSize, end),
          );
          return end;
        },
        open(header, body) {
          if (body.length < overhead) return undefined;
          const nonce = sendsNonce ? concatBytes(iv, body.subarray(0, explicitSize)) : xorSequence(baseNonce, sequence);
          const content = aead.open(nonce, body.subarray(explicitSize), nextAssociated(header, body.length - overhead));
          return content && { type: header[0]!, content };
        },
      };
    },
  };
}
