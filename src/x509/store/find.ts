import { ignoreError, LichenError } from "../../base/errors.ts";
import { parseFingerprint } from "../../base/fingerprint.ts";
import { decodeUtf8Lossy, quote } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import type { Certificate } from "../certificate.ts";
import type { Credential } from "../credential.ts";
import { matchesEmail, matchesHost } from "../identity.ts";
import { COMMON_NAME, parseName } from "../issuing/names.ts";
import { isValidAt, newestFirst, openEntry, type StorePlatform } from "./credentials.ts";
import {
  type Entry,
  readEntries,
  type StoreReadingPlatform,
  STORE_NAMES,
  storedCertificates,
  type StoreName,
} from "./entries.ts";

export interface StoredCertificate {
  readonly store: StoreName;
  readonly certificate: Certificate;
  readonly name?: string;
  readonly hasPrivateKey: boolean;
}

/** Every part that is given must match. */
export interface StoreQuery {
  /** All four unless given. */
  readonly store?: StoreName;
  /** The SHA-256, or the SHA-1 that Windows shows, in hex. */
  readonly thumbprint?: string;
  /** A common name, or attributes that the subject must have: "O=Plant, CN=Till 7". Letter case does not count. */
  readonly subject?: string;
  /** The name given when it was added. */
  readonly name?: string;
  readonly host?: string;
  readonly email?: string;
  readonly hasPrivateKey?: boolean;
  /** By its dates alone. */
  readonly validNow?: boolean;
  /** Hears of each damaged entry. Without it, one throws. */
  readonly onUnusable?: (error: LichenError) => void;
}

export function checkStoreName(store: StoreName): void {
  if (STORE_NAMES.includes(store)) return;
  throw new LichenError(
    "invalid-argument",
    `There is no store ${quote(store)}. Choose from ${STORE_NAMES.join(", ")}.`,
  );
}

/** A SHA-1 or a SHA-256 in hex. Undefined for other text. */
export function asThumbprint(text: string): string | undefined {
  const hex = parseFingerprint(text);
  return hex?.length === 40 || hex?.length === 64 ? hex : undefined;
}

const sameText = (a: string, b: string): boolean =>
  a.normalize("NFKC").toLowerCase() === b.normalize("NFKC").toLowerCase();

function matcherFor(query: StoreQuery, now: number): (entry: Entry) => boolean {
  const { subject, name, host, email, hasPrivateKey, validNow } = query;
  const thumbprint = query.thumbprint === undefined ? undefined : asThumbprint(query.thumbprint);
  if (query.thumbprint !== undefined && !thumbprint) {
    throw new LichenError("invalid-argument", `${quote(query.thumbprint)} is no thumbprint: 40 or 64 hex digits.`);
  }
  const wanted =
    subject === undefined
      ? []
      : subject.includes("=")
        ? parseName(subject).attributes
        : [{ oid: COMMON_NAME, value: subject }];
  return ({ certificate, ...entry }) =>
    (!thumbprint || thumbprint === (thumbprint.length === 40 ? certificate.sha1 : certificate.sha256)) &&
    wanted.every(({ oid, value }) =>
      certificate.subject.attributes.some((own) => own.oid === oid && sameText(own.value, value)),
    ) &&
    (name === undefined || sameText(name, decodeUtf8Lossy(entry.name))) &&
    (host === undefined || matchesHost(certificate, host)) &&
    (email === undefined || matchesEmail(certificate, email)) &&
    (hasPrivateKey === undefined || hasPrivateKey === entry.key.length > 0) &&
    (validNow === undefined || validNow === isValidAt(certificate, now));
}

/** The matches, newest first within each store. With no query, everything. */
export async function findInStores(
  platform: StoreReadingPlatform & Pick<Platform, "clock">,
  query: StoreQuery = {},
): Promise<StoredCertificate[]> {
  const matches = matcherFor(query, platform.clock.now());
  const found: StoredCertificate[] = [];
  for (const store of query.store === undefined ? STORE_NAMES : [query.store]) {
    checkStoreName(store);
    const entries = (await readEntries(platform, store, query.onUnusable)).filter(matches).sort(newestFirst);
    for (const { certificate, name, key } of entries) {
      found.push({ store, certificate, name: decodeUtf8Lossy(name) || undefined, hasPrivateKey: key.length > 0 });
    }
  }
  return found;
}

/** The entries that a word means: as a thumbprint, or else a given name, a subject, a host or a mail address. */
export async function entriesCalled(platform: StoreReadingPlatform, store: StoreName, word: string): Promise<Entry[]> {
  const entries = (await readEntries(platform, store, ignoreError)).sort(newestFirst);
  const queries = [{ name: word }, { subject: word }, word.includes("@") ? { email: word } : { host: word }];
  for (const query of asThumbprint(word) ? [{ thumbprint: word }, ...queries] : queries) {
    const found = word === "" ? [] : entries.filter(matcherFor(query, 0));
    if (found.length > 0) return found;
  }
  throw new LichenError("not-found", `The ${store} store has nothing called ${quote(word)}.`);
}

/** Without a name there must be no choice to make, except among renewals. */
async function entriesOfOnlySubject(platform: StoreReadingPlatform, store: StoreName): Promise<Entry[]> {
  const entries = (await readEntries(platform, store, ignoreError)).sort(newestFirst);
  const subjects = new Set(entries.map(({ certificate }) => [certificate.subject.key || certificate.hostNames].join()));
  if (subjects.size === 1) return entries;
  const fault = entries.length === 0 ? "is empty" : `has certificates for ${subjects.size} subjects. Name one`;
  throw new LichenError("not-found", `The ${store} store ${fault}.`);
}

/** The entries that a word means, for use: the newest that is valid now comes first, so a renewal takes over by itself. */
export async function bestEntriesCalled(platform: StorePlatform, store: StoreName, word: string): Promise<Entry[]> {
  const entries = await (word === "" ? entriesOfOnlySubject(platform, store) : entriesCalled(platform, store, word));
  const isValid = ({ certificate }: Entry): number => Number(isValidAt(certificate, platform.clock.now()));
  return entries.sort((a, b) => isValid(b) - isValid(a));
}

/** The identity in `my` with this thumbprint, name, subject, host or mail address. */
export async function credentialFromStore(platform: StorePlatform, name: string): Promise<Credential> {
  const entry = (await bestEntriesCalled(platform, "my", name)).find(({ key }) => key.length > 0);
  if (!entry) throw new LichenError("not-found", `${quote(name)} is stored without its private key.`);
  return openEntry(platform, entry, await storedCertificates(platform, "ca"));
}
