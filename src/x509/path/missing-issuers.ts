// Fetching a missing intermediate by its authority information access address (RFC 5280 §4.2.2.1).
import { LichenError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import { DAY } from "../../base/time.ts";
import type { Certificate } from "../certificate.ts";
import { refuseCrowded } from "../crowding.ts";
import { cacheOf, downloadSmall, reasonOf, shareDownload } from "../download.ts";
import { formatGeneralName, httpUrls } from "../general-name.ts";
import { readCertificates } from "../read.ts";
import type { Problem } from "../result.ts";
import type { Run } from "../run.ts";
import { problemWith, purposeOf } from "./checks.ts";
import type { Path } from "./path.ts";

const MAX_ADDRESSES = 5;
const MAX_CERTIFICATES = 20;
/** CAs put a renewed certificate at the same address. */
const CACHE_LIFE = 30 * DAY;

function readIssuers(bytes: Uint8Array): Certificate[] {
  const certificates = readCertificates(bytes).slice(0, MAX_CERTIFICATES);
  refuseCrowded(certificates);
  return certificates;
}

export class MissingIssuers {
  private readonly run: Run;
  /** By address: why it gave nothing, or "" if it did. */
  private readonly outcomes = new Map<string, string>();
  private readonly cacheRead = new Set<string>();
  private readonly downloads = new Map<string, { bytes: Uint8Array; certificates: Certificate[] }>();

  constructor(run: Run) {
    this.run = run;
  }

  /** Adds to the intermediates from the cache, or else from one more address. False once nothing new can be found. */
  async findFor(orphans: readonly Certificate[]): Promise<boolean> {
    const urls = orphans.flatMap(({ profile }) => httpUrls(profile.issuerLocations)).slice(0, MAX_ADDRESSES);
    for (const url of urls) if (!this.cacheRead.has(url) && this.add(await this.fromCache(url))) return true;
    for (const url of urls) {
      if (this.outcomes.has(url) || this.outcomes.size >= MAX_ADDRESSES) continue;
      try {
        this.outcomes.set(url, "");
        if (this.add(await this.fromNetwork(url))) return true;
      } catch (error) {
        this.outcomes.set(url, reasonOf(this.run, error));
      }
    }
    return false;
  }

  /** Caches only what has proved to lead to an anchor, so that a stranger cannot fill the cache. */
  async keepThoseIn(path: Path): Promise<void> {
    for (const [url, { bytes, certificates }] of this.downloads) {
      const used = certificates.find((certificate) => path.includes(certificate));
      if (!used) continue;
      const issued = this.run.platform.clock.now();
      const expires = Math.min(issued + CACHE_LIFE, used.notAfter.getTime());
      await (await cacheOf(this.run, "issuer").begin(url)).commit({ issued, expires, summary: bytes });
    }
  }

  /** Why the search stopped at `orphan`. */
  explain(orphan: Certificate): Problem {
    const { issuer, isSelfIssued, profile } = orphan;
    if (isSelfIssued) return problemWith(orphan, "unknown-ca", "is self-signed, and not a trusted root.");
    const hints = profile.issuerLocations.slice(0, MAX_ADDRESSES).map((location) => {
      const outcome = location.type === "uri" && this.outcomes.get(location.value);
      return ` It should be at ${formatGeneralName(location)}${outcome ? ` (${printable(outcome)})` : "."}`;
    });
    const predicate = `was issued by "${issuer.toString()}", which is neither a trusted root nor in the chain.`;
    return problemWith(orphan, "unknown-ca", predicate + hints.join(""));
  }

  private add(certificates: readonly Certificate[]): boolean {
    return certificates.filter((certificate) => this.run.trust.intermediates.add(certificate)).length > 0;
  }

  private async fromCache(url: string): Promise<Certificate[]> {
    this.cacheRead.add(url);
    const entry = await cacheOf(this.run, "issuer").get(url);
    await entry?.close();
    try {
      return entry && entry.expires >= this.run.time ? readIssuers(entry.summary) : [];
    } catch (error) {
      reasonOf(this.run, error);
      return [];
    }
  }

  private async fromNetwork(url: string): Promise<Certificate[]> {
    const { run } = this;
    // Otherwise any client could make a server call any address.
    if (!(run.options.fetchIssuers ?? purposeOf(run.options) !== "client")) {
      throw new LichenError("unavailable", "Fetching issuers is turned off.");
    }
    const { bytes } = await shareDownload(run, `issuer ${url}`, () => downloadSmall(run, url));
    const certificates = readIssuers(bytes);
    this.downloads.set(url, { bytes, certificates });
    return certificates;
  }
}
