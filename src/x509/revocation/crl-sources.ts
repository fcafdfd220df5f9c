// Where CRLs come from: the caller, the cache and the network.
import { equalBytes } from "../../base/bytes.ts";
import { cacheOf, download, reasonOf, type RequestHeaders, shareDownload } from "../download.ts";
import type { Name } from "../name.ts";
import { workingKey } from "../path/checks.ts";
import type { Path } from "../path/path.ts";
import type { Run } from "../run.ts";
import { CrlIndexWriter, lookUpCachedCrl } from "./crl-index.ts";
import { findCrlSigner } from "./crl-signer.ts";
import { readCrls, type ScannedCrl, type ScanOptions } from "./crl-stream.ts";
import { type Inquiry, isCurrent, noteFailure, unusable } from "./evidence.ts";

const DEFAULT_MAX_CRL_BYTES = 128 * 1024 * 1024;

export interface FoundCrl extends ScannedCrl {
  readonly cached: boolean;
  /** For messages. */
  readonly origin: string;
  /** Present once the signature has been checked. */
  readonly signer?: Path;
  readonly isStale?: boolean;
  /** The cache holds a later one from the same address. */
  readonly isSuperseded?: boolean;
}

/** Whole and authentic, though perhaps out of date. "foreign" if something else is in its place. */
export type CachedCrl = FoundCrl | "foreign" | undefined;

export const SUPPLIED_CRL = "A supplied CRL";

export function originOf(url: string): string {
  return `The CRL at ${url}`;
}

export function isFresh(run: Run, stored: CachedCrl): stored is FoundCrl {
  return typeof stored === "object" && !stored.isStale && isCurrent(run, stored.crl);
}

function scanOptions({ run, certificate }: Inquiry): ScanOptions {
  return { platform: run.platform, allow: run.options.allow, serial: certificate.serial, afterChunk: run.pace };
}

/** Those of these issuers. Input that is no CRL at all is the caller's mistake, and throws. */
export async function suppliedCrls(inquiry: Inquiry, issuers: readonly Name[]): Promise<FoundCrl[]> {
  const found: FoundCrl[] = [];
  for (const input of inquiry.run.options.crls ?? []) {
    for await (const pending of readCrls(typeof input === "function" ? input() : input)) {
      if (!issuers.some((issuer) => issuer.equals(pending.head.issuer))) continue;
      const scanned = await pending.scan(scanOptions(inquiry)).catch(noteFailure(inquiry, SUPPLIED_CRL));
      if (scanned) found.push({ ...scanned, cached: false, origin: SUPPLIED_CRL });
    }
  }
  return found;
}

export async function cachedCrl(inquiry: Inquiry, url: string): Promise<CachedCrl> {
  const { run, certificate } = inquiry;
  const entry = await cacheOf(run, "crl").get(url);
  if (!entry) return undefined;
  try {
    const scanned = await lookUpCachedCrl(entry, certificate.serial);
    run.takeProof(scanned.crl.signed, scanned.proof);
    const signer = findCrlSigner(inquiry, scanned.crl);
    return { ...scanned, signer, cached: true, origin: `The cached CRL of ${url}`, isStale: run.prefersFreshStatus };
  } catch (error) {
    reasonOf(run, error);
    return "foreign";
  } finally {
    await entry.close();
  }
}

/** The serial is watched for on the way, so the answer does not depend on the cache taking the CRL. */
async function downloadCrl(
  inquiry: Inquiry,
  url: string,
  stored: CachedCrl,
  headers: RequestHeaders,
): Promise<ScannedCrl & { serial: Uint8Array }> {
  const { run, certificate } = inquiry;
  const cache = cacheOf(run, "crl");
  return download(run, url, { headers, maxBytes: run.options.maxCrlBytes ?? DEFAULT_MAX_CRL_BYTES }, async (body) => {
    const writer = await cache.begin(url);
    const crls = readCrls(body);
    try {
      const index = new CrlIndexWriter(writer);
      const { value: pending } = await crls.next();
      if (!pending) throw unusable("It holds no CRL.");
      const scanned = await pending.scan({
        ...scanOptions(inquiry),
        index: (listBytes) => index.open(listBytes),
        afterChunk: () => index.flush().then(run.pace),
      });
      const signer = findCrlSigner(inquiry, scanned.crl);
      if (isCurrent(run, scanned.crl)) {
        // A damaged entry, or one from a CA's former key, must not count as the newer one.
        if (stored === "foreign") await cache.remove(url);
        await index.commit(scanned.crl, run.proofOf(workingKey(signer)));
      }
      return { ...scanned, serial: certificate.serial };
    } finally {
      await writer.abort();
      await crls.return();
    }
  });
}

/** The CRL that is at `url` now, whatever its dates. `stored` is what the cache held. */
export async function fetchCrl(
  inquiry: Inquiry,
  url: string,
  stored: CachedCrl,
  headers: RequestHeaders,
): Promise<FoundCrl> {
  const { run, certificate } = inquiry;
  const work = (): ReturnType<typeof downloadCrl> => downloadCrl(inquiry, url, stored, headers);
  let fresh = await shareDownload(run, `crl ${url} ${Object.keys(headers).join()}`, work);
  if (!equalBytes(fresh.serial, certificate.serial)) {
    // Somebody else's download watched for another serial, but it may have filled the cache.
    const filled = await cachedCrl(inquiry, url);
    if (isFresh(run, filled)) return filled;
    fresh = await work();
  }
  const seen = typeof stored === "object" ? stored.crl.thisUpdate : -Infinity;
  return {
    ...fresh,
    cached: false,
    origin: originOf(url),
    isSuperseded: fresh.crl.thisUpdate < seen && seen <= run.time,
  };
}
