// The key schedule of TLS 1.3 (RFC 8446 §7.1), and the record protection that it keys (§5.2).
import { NO_BYTES } from "../../base/bytes.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { Writer } from "../../base/writer.ts";
import { createAead } from "../../crypto/ciphers/aead.ts";
import { type CryptoPlatform, digest } from "../../crypto/hashes/hashes.ts";
import { createHmac, type Hmac, hmac } from "../../crypto/hashes/hmac.ts";
import { hkdfExpandWith, hkdfExtract } from "../../crypto/hashes/kdf.ts";
import type { ModernSuite } from "../algorithms.ts";
import { HEADER_SIZE, type RecordCipher, writeHeader, xorSequence } from "../records.ts";
import { RECORD, TLS12 } from "../wire.ts";

/** Whether a pre-shared key comes from a ticket, or from outside TLS. */
export type PskKind = "res" | "ext";

/** A secret, or what `keyed` made of it. */
type Secret = Uint8Array | Hmac;

/** The derivations of one suite. It holds no secret. */
export class Schedule {
  readonly platform: CryptoPlatform;
  readonly suite: ModernSuite;
  private emptyHash?: Uint8Array;

  constructor(platform: CryptoPlatform, suite: ModernSuite) {
    this.platform = platform;
    this.suite = suite;
  }

  /** For a secret that is expanded more than once, since keying HMAC is half the work of each time. */
  keyed(secret: Secret): Hmac {
    return "compute" in secret ? secret : createHmac(this.platform, this.suite.hash, secret);
  }

  expand(secret: Secret, label: string, context = NO_BYTES, length = this.suite.hash.size): Uint8Array {
    const info = new Writer()
      .uint(2, length)
      .prefixed(1, encodeLatin1(`tls13 ${label}`))
      .prefixed(1, context);
    return hkdfExpandWith(this.keyed(secret), info.finish(), length);
  }

  earlySecret(psk?: Uint8Array): Uint8Array {
    const zeros = new Uint8Array(this.suite.hash.size);
    return hkdfExtract(this.platform, this.suite.hash, zeros, psk ?? zeros);
  }

  /** From the early secret to the handshake secret, and from that to the master secret. */
  advance(secret: Secret, input: Uint8Array = new Uint8Array(this.suite.hash.size)): Uint8Array {
    return hkdfExtract(this.platform, this.suite.hash, this.deriveFromNothing(secret, "derived"), input);
  }

  /** §4.4.4. */
  finished(trafficSecret: Uint8Array, transcriptHash: Uint8Array): Uint8Array {
    return hmac(this.platform, this.suite.hash, this.expand(trafficSecret, "finished"), transcriptHash);
  }

  /** §4.2.11.2. `messages` end with the ClientHello, cut off before its binders. */
  binder(psk: Uint8Array, messages: readonly Uint8Array[], kind: PskKind = "res"): Uint8Array {
    const key = this.deriveFromNothing(this.earlySecret(psk), `${kind} binder`);
    return this.finished(key, digest(this.platform, this.suite.hash, ...messages));
  }

  cipher(trafficSecret: Uint8Array): RecordCipher {
    const { keySize, nonceSize, tagSize } = this.suite.aead;
    const secret = this.keyed(trafficSecret);
    const aead = createAead(this.platform, this.suite.aead, this.expand(secret, "key", NO_BYTES, keySize));
    const iv = this.expand(secret, "iv", NO_BYTES, nonceSize);
    let sequence = 0;
    return {
      overhead: 1 + tagSize,
      maxExpansion: 256,
      hidesType: true,
      seal(type, content, out) {
        const body = out.subarray(HEADER_SIZE, HEADER_SIZE + content.length + 1 + tagSize);
        body.set(content);
        body[content.length] = type;
        const header = writeHeader(out, RECORD.applicationData, TLS12, body.length);
        aead.seal(xorSequence(iv, sequence++), body.subarray(0, -tagSize), header, body);
        return HEADER_SIZE + body.length;
      },
      open(header, body) {
        const inner = aead.open(xorSequence(iv, sequence), body, header);
        if (!inner) return undefined;
        sequence++;
        // §5.4: the type is the last byte that is not padding. Without one it is 0, which no reader accepts.
        let end = inner.length - 1;
        while (end > 0 && inner[end] === 0) end--;
        return { type: inner[end] ?? 0, content: inner.subarray(0, end) };
      },
    };
  }

  private deriveFromNothing(secret: Secret, label: string): Uint8Array {
    return this.expand(secret, label, (this.emptyHash ??= digest(this.platform, this.suite.hash)));
  }
}
