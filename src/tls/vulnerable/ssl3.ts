// SSL 3.0 (RFC 6101), which came before HMAC and the PRF.
import { concatBytes, joinBytes, NO_BYTES } from "../../base/bytes.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { type CryptoPlatform, digest, type HashAlgorithm } from "../../crypto/hashes/hashes.ts";
import { md5, sha1 } from "../../crypto/legacy/hashes.ts";
import type { Version } from "../algorithms.ts";
import { OLD_DERIVATION } from "../legacy/versions.ts";
import { SSL30 } from "../wire.ts";

const pad = (hash: HashAlgorithm, byte: number): Uint8Array => new Uint8Array(hash === md5 ? 48 : 40).fill(byte);

/** §5.2.3.1 and §5.6.8 both nest two hashes, and differ in where the data goes. */
function nestedHash(
  platform: CryptoPlatform,
  hash: HashAlgorithm,
  secret: Uint8Array,
  before: Uint8Array,
  ...after: Uint8Array[]
): Uint8Array {
  return digest(
    platform,
    hash,
    secret,
    pad(hash, 0x5c),
    digest(platform, hash, before, secret, pad(hash, 0x36), ...after),
  );
}

function hashHandshake(
  platform: CryptoPlatform,
  hashes: readonly HashAlgorithm[],
  master: Uint8Array,
  data: Uint8Array,
): Uint8Array {
  return joinBytes(hashes.map((hash) => nestedHash(platform, hash, master, data)));
}

export const SSL3: Version = {
  name: "SSL30",
  wire: SSL30,
  derivation: {
    ...OLD_DERIVATION,
    /** §6.1 and §6.2.2. There are no labels. */
    prf(platform, _hash, secret, _label, seed, length) {
      const blocks = Array.from({ length: Math.ceil(length / md5.size) }, (_, i) => {
        const letters = new Uint8Array(i + 1).fill(0x41 + i);
        return digest(platform, md5, secret, digest(platform, sha1, letters, secret, seed));
      });
      return joinBytes(blocks).subarray(0, length);
    },
    finished: (platform, master, sender, messages) =>
      hashHandshake(
        platform,
        [md5, sha1],
        master,
        concatBytes(messages, encodeLatin1(sender === "client" ? "CLNT" : "SRVR")),
      ),
    signedTranscript: (platform, master, key, messages) => ({
      digest: hashHandshake(platform, key.type === "rsa" ? [md5, sha1] : [sha1], master, messages),
    }),
    // The MAC leaves the header's version out.
    createMac: (platform, hash, key) => (sequence, header, content) =>
      nestedHash(platform, hash, key, NO_BYTES, sequence, header.subarray(0, 1), header.subarray(3), content),
  },
};
