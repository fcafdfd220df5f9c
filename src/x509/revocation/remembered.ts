// Revocations that this device has seen. They outlive the response or CRL that told of them.

import { concatBytes, toHex } from "../../base/bytes.ts";
import { decodeUtf8, encodeUtf8 } from "../../base/text.ts";
import { digest, sha256 } from "../../crypto/hashes/hashes.ts";
import { openCache } from "../cache/cache.ts";
import { ALL_REASONS } from "../distribution-point.ts";
import type { RevocationReason } from "../result.ts";
import type { Evidence, Inquiry } from "./evidence.ts";
import { compareAge, isFinal, type Judgement, type Revoking } from "./judge.ts";

const FORMAT_VERSION = 1;
const ORIGIN = "An earlier check";

/** By issuer and serial, as a revocation is: a signature can be re-encoded to give one certificate many hashes. */
function keyOf({ run, certificate, issuer }: Inquiry): string {
  const issuerId = digest(run.platform, sha256, concatBytes(certificate.issuer.der, issuer.publicKeyInfo));
  return `${toHex(certificate.serial)}#${toHex(issuerId)}`;
}

type Fields = [version: number, source: Evidence["source"], revokedAt: number, reason: RevocationReason];

export async function rememberedRevocation(inquiry: Inquiry): Promise<Revoking | undefined> {
  const entry = await openCache(inquiry.run.platform, "revocation").get(keyOf(inquiry));
  if (!entry) return undefined;
  await entry.close();
  const [version, source, revokedAt, reason] = JSON.parse(decodeUtf8(entry.summary)) as Fields;
  if (version !== FORMAT_VERSION) return undefined;
  const revocation = { revokedAt: new Date(revokedAt), reason };
  const thisUpdate = entry.issued;
  return { source, origin: ORIGIN, cached: true, isStale: true, reasons: ALL_REASONS, thisUpdate, revocation };
}

/** Brings the memory, which held `known`, up to the judgement. It does not depend on `maxCacheBytes`. */
export async function remember(inquiry: Inquiry, judgement: Judgement, known: Revoking | undefined): Promise<void> {
  const memory = openCache(inquiry.run.platform, "revocation");
  if (known && isFinal(known)) return;
  if (judgement.status !== "revoked") {
    const isLifted = known && judgement.status === "good" && compareAge(judgement.evidence, known) > 0;
    return isLifted ? memory.remove(keyOf(inquiry)) : undefined;
  }
  const { evidence } = judgement;
  if (known && !isFinal(evidence) && compareAge(evidence, known) <= 0) return;
  const { revokedAt, reason } = evidence.revocation;
  const fields: Fields = [FORMAT_VERSION, evidence.source, revokedAt.getTime(), reason];
  const writer = await memory.begin(keyOf(inquiry));
  await writer.commit({
    issued: evidence.thisUpdate,
    // The cache keeps the higher sequence, so no hold replaces a final revocation.
    sequence: isFinal(evidence) ? "2" : "1",
    expires: inquiry.certificate.notAfter.getTime(),
    summary: encodeUtf8(JSON.stringify(fields)),
  });
}
