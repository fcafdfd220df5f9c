// Evidence from CRLs (RFC 5280 §6.3.3).
import { equalBytes, NO_BYTES } from "../../base/bytes.ts";
import type { Certificate } from "../certificate.ts";
import { ALL_REASONS, type DistributionPoint } from "../distribution-point.ts";
import { PAST_HTTP_CACHES } from "../download.ts";
import { directoryName, httpUrls, shareAName } from "../general-name.ts";
import type { Name } from "../name.ts";
import { workingKey } from "../path/checks.ts";
import type { Path } from "../path/path.ts";
import { revocationAmong } from "./crl-entries.ts";
import type { Crl } from "./crl-outline.ts";
import { checkSignerStatus, findCrlSigner } from "./crl-signer.ts";
import {
  type CachedCrl,
  cachedCrl,
  fetchCrl,
  type FoundCrl,
  isFresh,
  originOf,
  SUPPLIED_CRL,
  suppliedCrls,
} from "./crl-sources.ts";
import {
  type Evidence,
  type Inquiry,
  isCurrent,
  isExpired,
  noteFailure,
  type Revocation,
  unusable,
} from "./evidence.ts";
import { isSettled } from "./judge.ts";

function issuersFor({ crlIssuer }: DistributionPoint, certificate: Certificate): Name[] {
  return crlIssuer?.flatMap(({ type, value }) => (type === "directory" ? [value] : [])) ?? [certificate.issuer];
}

/** (b) and (d): the reasons for which `crl` speaks about `certificate` at this point. 0 if it is out of scope. */
function coveredReasons({ issuer, scope }: Crl, point: DistributionPoint, certificate: Certificate): number {
  const isInScope =
    issuersFor(point, certificate).some((name) => name.equals(issuer)) &&
    (!point.crlIssuer || scope.isIndirect) &&
    (!scope.names || shareAName(scope.names, point.names ?? point.crlIssuer ?? [])) &&
    !(certificate.isCa ? scope.onlyUsers : scope.onlyCas) &&
    !scope.onlyAttributeCertificates;
  return isInScope ? scope.reasons & point.reasons : 0;
}

/** (c), and §5.2.4. */
function isDeltaFor(base: Crl, delta: Crl): boolean {
  return (
    base.number !== undefined &&
    (delta.baseNumber ?? Infinity) <= base.number &&
    (delta.number ?? -1) > base.number &&
    delta.issuer.equals(base.issuer) &&
    equalBytes(delta.scope.encoded, base.scope.encoded) &&
    equalBytes(delta.authorityKeyId ?? NO_BYTES, base.authorityKeyId ?? NO_BYTES)
  );
}

function checkUnderstood({ unknownCritical: [unknown] }: Crl): void {
  if (unknown) throw unusable(`It has an unknown critical extension, ${unknown}.`);
}

function urlsOf(points: readonly DistributionPoint[]): string[] {
  return [...new Set(points.flatMap(({ names = [] }) => httpUrls(names)))];
}

/** A complete CRL that is authentic and in scope. */
interface Base extends FoundCrl {
  readonly signer: Path;
  readonly reasons: number;
}

/** (i) to (k): what `base` says, with the changes in `delta`. */
function evidenceFrom({ certificate }: Inquiry, base: Base, delta?: FoundCrl): Evidence {
  const entryIn = ({ crl, matches }: FoundCrl): Revocation | undefined => revocationAmong(crl, matches, certificate);
  const entry = (delta && entryIn(delta)) ?? entryIn(base);
  const revocation = entry?.reason === "removeFromCRL" ? undefined : entry;
  const { crl, origin, cached, isStale } = delta ?? base;
  const { thisUpdate, nextUpdate, number: crlNumber } = crl;
  const { reasons } = base;
  return { source: "crl", origin, cached, isStale, thisUpdate, nextUpdate, crlNumber, reasons, revocation };
}

class CrlSearch {
  private readonly inquiry: Inquiry;
  private readonly points: readonly DistributionPoint[];
  private readonly bases: Base[] = [];
  private readonly deltas: FoundCrl[] = [];
  /** By address: what the cache held when the address was first met. */
  private readonly cached = new Map<string, CachedCrl>();
  private readonly downloaded = new Set<string>();

  constructor(inquiry: Inquiry) {
    const { issuer, profile } = inquiry.certificate;
    this.inquiry = inquiry;
    // The last paragraph of §6.3.3: the issuer's own CRLs count even where no point names them.
    this.points = [
      ...profile.crlPoints,
      { names: [directoryName(issuer), ...profile.issuerAltNames], reasons: ALL_REASONS },
    ];
  }

  async readSupplied(): Promise<void> {
    const issuers = this.points.flatMap((point) => issuersFor(point, this.inquiry.certificate));
    for (const found of await suppliedCrls(this.inquiry, issuers)) await this.add(found);
  }

  async readCached(urls: readonly string[]): Promise<void> {
    for (const url of urls.filter((candidate) => !this.cached.has(candidate))) {
      const stored = await cachedCrl(this.inquiry, url);
      this.cached.set(url, stored);
      if (typeof stored === "object") await this.add(stored);
    }
  }

  /** (a): unless the cache's copy will do. An expired answer may be an HTTP cache's, so that is then bypassed. */
  async update(url: string): Promise<void> {
    const { inquiry } = this;
    const stored = this.cached.get(url);
    if (this.downloaded.has(url) || isFresh(inquiry.run, stored)) return;
    this.downloaded.add(url);
    for (const headers of [{}, PAST_HTTP_CACHES]) {
      const found = await fetchCrl(inquiry, url, stored, headers).catch(noteFailure(inquiry, originOf(url)));
      if (found) await this.add(found);
      if (!found || !isExpired(inquiry.run, found.crl)) return;
    }
  }

  /** §5.2.6: where the deltas of the complete CRLs found so far are. */
  deltaUrls(): string[] {
    const { deltaPoints } = this.inquiry.certificate.profile;
    return urlsOf(this.bases.flatMap(({ crl }) => [...deltaPoints, ...crl.deltaPoints]));
  }

  hasCurrentSuppliedDelta(): boolean {
    const { run } = this.inquiry;
    const current = this.deltas.filter(({ crl, origin }) => origin === SUPPLIED_CRL && isCurrent(run, crl));
    return current.some((delta) => this.bases.some((base) => this.completes(base, delta)));
  }

  /** §5.2.4: a delta says nothing by itself. */
  noteLoneDeltas(): void {
    const lone = this.deltas.filter((delta) => !this.bases.some((base) => this.completes(base, delta)));
    for (const { origin } of lone) {
      this.inquiry.failures.push(`${origin}: It is a delta CRL, which does not cover this certificate by itself.`);
    }
  }

  private async add(found: FoundCrl): Promise<void> {
    const adding = found.crl.baseNumber === undefined ? this.addBase(found) : this.addDelta(found);
    await adding.catch(noteFailure(this.inquiry, found.origin));
  }

  /** (b) to (g). */
  private async addBase(found: FoundCrl): Promise<void> {
    const { inquiry } = this;
    const reasonsAt = (point: DistributionPoint): number => coveredReasons(found.crl, point, inquiry.certificate);
    const point = this.points.find(reasonsAt);
    if (!point) throw unusable("It does not cover this certificate.");
    const signer = found.signer ?? findCrlSigner(inquiry, found.crl);
    checkUnderstood(found.crl);
    await checkSignerStatus(inquiry, signer, point.crlIssuer !== undefined);
    const base = { ...found, signer, reasons: this.points.reduce((all, one) => all | reasonsAt(one), 0) };
    this.bases.push(base);
    this.report(base);
    for (const delta of this.deltas) if (this.completes(base, delta)) this.report(base, delta);
  }

  private async addDelta(delta: FoundCrl): Promise<void> {
    checkUnderstood(delta.crl);
    this.deltas.push(delta);
    for (const base of this.bases) if (this.completes(base, delta)) this.report(base, delta);
  }

  /** (c) and (h). */
  private completes(base: Base, { crl }: FoundCrl): boolean {
    return isDeltaFor(base.crl, crl) && !this.inquiry.run.signatureFault(crl.signed, workingKey(base.signer));
  }

  /** A server that goes back to an older CRL can still revoke, but no longer vouch. */
  private report(base: Base, delta?: FoundCrl): void {
    const evidence = evidenceFrom(this.inquiry, base, delta);
    if (evidence.revocation || !(delta ?? base).isSuperseded) this.inquiry.evidence.push(evidence);
    else this.inquiry.failures.push(`${evidence.origin}: It is older than one seen before.`);
  }
}

/** All that is at hand is heard. CRLs are downloaded only while neither that nor OCSP settles the matter. */
export async function gatherCrlEvidence(inquiry: Inquiry): Promise<void> {
  const search = new CrlSearch(inquiry);
  const urls = urlsOf(inquiry.certificate.profile.crlPoints);
  await search.readSupplied();
  await search.readCached(urls);
  await search.readCached(search.deltaUrls());

  const isByOcsp = ({ source }: Evidence): boolean => source === "ocsp";
  for (const url of urls) {
    if (isSettled(inquiry, (evidence) => isByOcsp(evidence) || !evidence.isStale)) break;
    await search.update(url);
  }
  // A delta that cannot be had is no failure, as long as its base is current.
  await search.readCached(search.deltaUrls());
  for (const url of search.deltaUrls()) {
    if (!isSettled(inquiry, isByOcsp) && !search.hasCurrentSuppliedDelta()) await search.update(url);
  }
  search.noteLoneDeltas();
}
