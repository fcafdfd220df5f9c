import { sha1 } from "../crypto/legacy/hashes.ts";
import { weakEncryption } from "../crypto/legacy/weak-encryption.ts";
import type { EnrolmentProtocol } from "../enrol/protocol.ts";
import { scep } from "../enrol/scep.ts";

/** What `enrol --legacy` allows in a request, which holds the password. */
export const LEGACY_SCEP = [sha1, weakEncryption];

/**
 * A reply holds only a certificate, which is validated by itself. MicroMDM's server answers in DES under SHA-1 whatever it
 * offers and is sent, so the commands read that without a flag.
 */
export const lenientScep = (): EnrolmentProtocol => scep({ allowInReplies: LEGACY_SCEP });
