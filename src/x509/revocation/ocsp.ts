// Evidence by OCSP: from the supplied responses, the cache, and the certificate's responders.

import * as der from "../../asn1/der-writer.ts";
import { encodeBase64 } from "../../base/base64.ts";
import { equalBytes, NO_BYTES, toHex } from "../../base/bytes.ts";
import { isLichenError } from "../../base/errors.ts";
import { publicSha1 } from "../../crypto/hashes/sha1.ts";
import { nameOf } from "../certificate.ts";
import { ALL_REASONS } from "../distribution-point.ts";
import {
  type Downloaded,
  downloadSmall,
  PAST_HTTP_CACHES,
  reasonOf,
  type RequestHeaders,
  shareDownload,
} from "../download.ts";
import { httpUrls } from "../general-name.ts";
import type { Run } from "../run.ts";
import { gatherCrlEvidence } from "./crl.ts";
import { type Evidence, type Inquiry, isCurrent, isExpired, noteFailure, type Period, unusable } from "./evidence.ts";
import { isSettled, judge } from "./judge.ts";
import { freshnessOf, loadResponse, storeResponse } from "./ocsp-cache.ts";
import { answersFor, checkOcspResponse, type OcspStatement } from "./ocsp-check.ts";
import { certIdOf, encodeOcspRequest, type OcspResponse, parseOcspResponse } from "./ocsp-messages.ts";

/** RFC 5019 §5: longer requests go by POST. */
const MAX_GET_URL = 255;
const NONCE_BYTES = 32;

interface Query {
  readonly url: string;
  /** In the cache. */
  readonly key: string;
  readonly request: Uint8Array;
  readonly nonce?: Uint8Array;
}

async function send(run: Run, { url, request, nonce }: Query, headers: RequestHeaders): Promise<Downloaded> {
  const getUrl = `${url.replace(/\/$/, "")}/${encodeURIComponent(encodeBase64(request))}`;
  if (!nonce && getUrl.length <= MAX_GET_URL) {
    try {
      const answer = await downloadSmall(run, getUrl, { headers });
      parseOcspResponse(answer.bytes);
      return answer;
    } catch (error) {
      // The server is there, but some understand only POST.
      if (!isLichenError(error, "refused-by-peer", "malformed", "connection-lost")) throw error;
    }
  }
  const postHeaders = { ...headers, "Content-Type": "application/ocsp-request" };
  return downloadSmall(run, url, { method: "POST", headers: postHeaders, body: request });
}

/** RFC 6960 §4.2.2.2.1: unless the CA has said not to, a delegate is looked up in the CRLs. */
async function authenticate(inquiry: Inquiry, response: OcspResponse): Promise<OcspStatement> {
  const statement = checkOcspResponse(inquiry, response);
  const { delegate } = statement;
  if (!delegate || delegate.profile.ocspNoCheck) return statement;
  const aboutDelegate = { ...inquiry, certificate: delegate, evidence: [], failures: [] };
  await gatherCrlEvidence(aboutDelegate);
  if (judge(inquiry.run, aboutDelegate.evidence).status !== "revoked") return statement;
  throw unusable(`The responder ${nameOf(delegate)} is revoked.`);
}

/** Where a nonce is demanded, a response without it was not made for this request, and can only revoke. */
function admit(
  { run, evidence }: Inquiry,
  { thisUpdate, nextUpdate, revocation }: OcspStatement,
  { hasNonce = false, ...source }: Pick<Evidence, "origin" | "cached" | "isStale"> & { readonly hasNonce?: boolean },
): void {
  const lacksNonce = run.options.ocspNonce === true && !hasNonce;
  if (lacksNonce && !revocation) return;
  const isStale = lacksNonce || source.isStale;
  evidence.push({ ...source, source: "ocsp", reasons: ALL_REASONS, thisUpdate, nextUpdate, revocation, isStale });
}

async function readSupplied(inquiry: Inquiry, bytes: Uint8Array, origin: string): Promise<void> {
  const response = parseOcspResponse(bytes);
  if (answersFor(inquiry, response).length === 0) return;
  admit(inquiry, await authenticate(inquiry, response), { origin, cached: false });
}

async function readCached(inquiry: Inquiry, { url, key }: Query): Promise<void> {
  const { run } = inquiry;
  const stored = await loadResponse(run, key);
  if (!stored) return;
  const statement = await authenticate(inquiry, stored.response);
  const [now, { freshness }] = [run.platform.clock.now(), stored];
  const isPastMaxAge = freshness !== undefined && (now < freshness.from || now >= freshness.until);
  // RFC 6960 §4.2.2.1: without nextUpdate, newer news is always to be had.
  const isStale = isPastMaxAge || statement.nextUpdate === undefined || run.prefersFreshStatus;
  admit(inquiry, statement, { origin: `The cached response of ${url}`, cached: true, isStale });
}

/** Returns the period of what the responder said. */
async function askResponder(inquiry: Inquiry, query: Query, headers: RequestHeaders): Promise<Period> {
  const { run } = inquiry;
  const { url, key, request, nonce } = query;
  const job = `ocsp ${url} ${toHex(request)} ${Object.keys(headers).join()}`;
  const answer = await shareDownload(run, job, () => send(run, query, headers));
  const response = parseOcspResponse(answer.bytes);
  const statement = await authenticate(inquiry, response);
  const hasNonce = nonce && equalBytes(statement.nonce ?? NO_BYTES, nonce);
  admit(inquiry, statement, { origin: `OCSP at ${url}`, cached: false, hasNonce });
  if (nonce && !hasNonce) throw unusable("It does not repeat the request's nonce.");
  const freshness = freshnessOf(run.platform.clock.now(), answer.headers);
  if (isCurrent(run, statement)) await storeResponse(inquiry, key, { ...answer, response, freshness }, statement);
  return statement;
}

function queriesFor({ run, certificate, issuer }: Inquiry): Query[] {
  return httpUrls(certificate.profile.ocspLocations).map((url) => {
    const id = certIdOf(run.platform, publicSha1, certificate, issuer);
    const nonce = run.options.ocspNonce ? der.octetString(run.platform.random.bytes(NONCE_BYTES)) : undefined;
    const key = `${url}#${certificate.serialNumber}#${toHex(id.nameHash)}`;
    return { url, key, nonce, request: encodeOcspRequest(id, nonce) };
  });
}

/** All that is at hand is heard. The responders are asked only while that does not settle the matter. */
export async function gatherOcspEvidence(inquiry: Inquiry): Promise<void> {
  const { run } = inquiry;
  const supplied = "A supplied OCSP response";
  for (const bytes of run.options.ocspResponses ?? []) {
    await readSupplied(inquiry, bytes, supplied).catch(noteFailure(inquiry, supplied));
  }
  const queries = queriesFor(inquiry);
  // A cached response that this caller cannot use is a miss.
  for (const query of queries) await readCached(inquiry, query).catch((error: unknown) => reasonOf(run, error));

  const isAnswered = (): boolean => isSettled(inquiry, ({ source, isStale }) => source === "ocsp" && !isStale);
  for (const query of queries) {
    const ask = (headers: RequestHeaders): Promise<Period | undefined> =>
      askResponder(inquiry, query, headers).catch(noteFailure(inquiry, `OCSP at ${query.url}`));
    const answer = isAnswered() ? undefined : await ask({});
    if (answer && isExpired(run, answer) && !isAnswered()) await ask(PAST_HTTP_CACHES);
  }
}
