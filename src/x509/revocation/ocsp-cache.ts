// OCSP responses in the cache. Each is checked anew when it is read, because the next caller may trust another issuer.

import { Reader } from "../../base/reader.ts";
import { SECOND } from "../../base/time.ts";
import { Writer } from "../../base/writer.ts";
import { cacheOf } from "../download.ts";
import { workingKey } from "../path/checks.ts";
import type { Run } from "../run.ts";
import { expiryOf, type Inquiry } from "./evidence.ts";
import type { OcspStatement } from "./ocsp-check.ts";
import { type OcspResponse, parseOcspResponse } from "./ocsp-messages.ts";

const FORMAT_VERSION = 1;
const TIME_BYTES = 6;

/** RFC 5019 §6.1: by this device's clock, when the responder wants to be asked again. */
export interface Freshness {
  readonly from: number;
  readonly until: number;
}

export interface StoredResponse {
  readonly response: OcspResponse;
  readonly freshness?: Freshness;
}

/** RFC 9111 §4.2: `max-age`, less the time that the response has spent in caches. */
export function freshnessOf(now: number, headers: ReadonlyMap<string, string>): Freshness | undefined {
  const maxAge = /(?:^|,)\s*max-age="?(\d{1,9})\b/i.exec(headers.get("cache-control") ?? "")?.[1];
  const age = /^\d{1,9}\b/.exec(headers.get("age") ?? "")?.[0] ?? 0;
  const from = Math.max(0, Math.floor(now));
  return maxAge === undefined ? undefined : { from, until: from + Math.max(0, +maxAge - +age) * SECOND };
}

/** Throws if the entry is damaged. */
export async function loadResponse(run: Run, key: string): Promise<StoredResponse | undefined> {
  const entry = await cacheOf(run, "ocsp").get(key);
  if (!entry) return undefined;
  await entry.close();
  const fields = new Reader(entry.summary, "cached OCSP response");
  if (fields.uint(1) !== FORMAT_VERSION) throw fields.malformed("its format is unknown");
  const [signer, proof, response] = [fields.uint(1), fields.prefixed(2), parseOcspResponse(fields.prefixed(4))];
  const delegate = response.certificates[signer - 1];
  run.takeProof((delegate ?? response).signed, proof);
  if (delegate && proof.length > 0) run.takeProof(response.signed, delegate.publicKey.spki);
  const freshness = fields.done ? undefined : { from: fields.uint(TIME_BYTES), until: fields.uint(TIME_BYTES) };
  return { response, freshness };
}

/** It is stored with its signer, 0 for the issuer or else a certificate's place, and the issuer's proof. */
export async function storeResponse(
  { run, above }: Inquiry,
  key: string,
  { bytes, response, freshness }: StoredResponse & { readonly bytes: Uint8Array },
  statement: OcspStatement,
): Promise<void> {
  const [issued, expires] = [statement.thisUpdate, expiryOf(statement)];
  if (expires - issued < (run.options.minCachedMs ?? 0)) return;
  const summary = new Writer()
    .uint(1, FORMAT_VERSION)
    .uint(1, response.certificates.findIndex((certificate) => certificate === statement.delegate) + 1)
    .prefixed(2, run.proofOf(workingKey(above)))
    .prefixed(4, bytes);
  if (freshness) summary.uint(TIME_BYTES, freshness.from).uint(TIME_BYTES, freshness.until);
  const writer = await cacheOf(run, "ocsp").begin(key);
  await writer.commit({ issued, expires, summary: summary.finish() });
}
