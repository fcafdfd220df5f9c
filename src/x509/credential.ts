import type { PrivateKey } from "../crypto/keys/private-key.ts";
import type { Certificate } from "./certificate.ts";

/** A certificate with its private key: what it takes to be somebody. */
export interface Credential {
  /** The key's own certificate first, then the intermediates above it. */
  readonly chain: readonly Certificate[];
  readonly key: PrivateKey;
}
