import { sha1 } from "../crypto/legacy/hashes.ts";
import { weakEncryption } from "../crypto/legacy/weak-encryption.ts";
import type { EnrolmentProtocol } from "../enrol/protocol.ts";
import { scep } from "../enrol/scep.ts";

/** A reply holds only a certificate, which is validated by itself. So the commands read an old server's without a flag. */
export const lenientScep = (): EnrolmentProtocol => scep({ allowInReplies: [sha1, weakEncryption] });
