// One certificate, from a new key to its place. Each step is recorded first, so that the next run can go on from it.
import { isLichenError, LichenError } from "../base/errors.ts";
import { RELEASE_TIME } from "../base/release.ts";
import { quote } from "../base/text.ts";
import { formatTime, HOUR } from "../base/time.ts";
import type { Allowance } from "../crypto/allowance.ts";
import { generateKey } from "../crypto/keys/generate.ts";
import { sleep } from "../net/timers.ts";
import { type Certificate, nameOf } from "../x509/certificate.ts";
import { matchCredential, seemsSelfSigned } from "../x509/chain.ts";
import { blameFloor } from "../x509/clock-floor.ts";
import type { Credential } from "../x509/credential.ts";
import { earliestTime } from "../x509/earliest-time.ts";
import { explainProblems } from "../x509/explain.ts";
import { matchesHost } from "../x509/identity.ts";
import { encodeCertificates } from "../x509/issuing/certificate.ts";
import { parseName } from "../x509/issuing/names.ts";
import { readCertificates } from "../x509/read.ts";
import { validate } from "../x509/validate.ts";
import { installIdentity } from "./destination.ts";
import { credentialFromPem, keyFromPem, keyToPem } from "./encoding.ts";
import type { Contact, EnrolmentProtocol, EnrolPlatform, Order, Outcome, EnrolLinkOptions } from "./protocol.ts";
import type { EnrolmentRecord, RecordFile } from "./record.ts";

export interface EnrolWaitOptions extends EnrolLinkOptions {
  /** How long to keep asking a CA that has not decided yet. The default is 0. */
  readonly waitMs?: number;
}

export interface Job extends EnrolWaitOptions {
  readonly protocol: EnrolmentProtocol;
  /** Its lock is held. */
  readonly file: RecordFile;
  /** What the file holds now. */
  readonly stored?: EnrolmentRecord;
  readonly record: EnrolmentRecord;
  readonly current?: Credential;
  /** In place of the recorded one. */
  readonly factory?: Credential;
  readonly allowances?: readonly Allowance[];
}

/** How far a CA's clock may be ahead of the device's. */
const MAX_SKEW_MS = HOUR;

const certificatesIn = (pem: string | undefined): Certificate[] | undefined =>
  pem === undefined ? undefined : pem === "" ? [] : readCertificates(pem);

export const installedBy = (record: EnrolmentRecord): Certificate | undefined =>
  certificatesIn(record.certificate)?.[0];

/** By a clock that was reset, nothing would ever be due. */
export async function requireClock(platform: EnrolPlatform, installed?: Certificate): Promise<void> {
  const [now, floor] = [platform.clock.now(), await earliestTime(platform)];
  if (now + MAX_SKEW_MS >= Math.max(floor, installed?.notBefore.getTime() ?? 0)) return;
  const message = `The clock looks unset: it shows ${formatTime(now)}. Run "lichen time sync".`;
  const doubt = now > RELEASE_TIME && now < floor ? ` ${blameFloor(new Date(floor))}` : "";
  throw new LichenError("unavailable", message + doubt);
}

export function contactFor({ record, allowances = [], proxy, signal, timeoutMs }: Job): Contact {
  const { url, caFingerprint, memory, revocation } = record;
  const [roots, intermediates] = [record.roots, record.intermediates].map(certificatesIn);
  const allow = allowances.filter(({ name }) => record.allow.includes(name));
  return { url, caFingerprint, memory, trust: { roots, intermediates, revocation, allow }, proxy, signal, timeoutMs };
}

/** The chain to keep, if the CA gave what was asked for. */
async function checkIssued(
  platform: EnrolPlatform,
  { key, hosts, trust, signal }: Order,
  { certificates, anchors }: Extract<Outcome, { anchors: unknown }>,
): Promise<Certificate[]> {
  const leaf = matchCredential(key, certificates)?.chain[0];
  if (!leaf) throw new LichenError("integrity-failed", "The CA answered with a certificate for another key.");
  const missing = hosts.find((host) => !leaf.hostNames.includes(host.toLowerCase()) && !matchesHost(leaf, host));
  if (missing) throw new LichenError("integrity-failed", `The CA left ${quote(missing)} out of the certificate.`);
  const now = platform.clock.now();
  const { valid, problems, chain } = await validate(platform, leaf, {
    roots: anchors,
    intermediates: [...certificates, ...(trust.intermediates ?? [])],
    at: new Date(Math.max(now, Math.min(leaf.notBefore.getTime(), now + MAX_SKEW_MS))),
    allow: trust.allow,
    // No list can know of it yet.
    revocation: "skip",
    offline: true,
    signal,
  });
  if (valid)
    return [leaf, ...chain.slice(1).flatMap(({ certificate }) => (seemsSelfSigned(certificate) ? [] : certificate))];
  throw new LichenError(
    "untrusted-peer",
    `The new certificate of ${nameOf(leaf)} is not valid. ${explainProblems(problems)}`,
  );
}

/** Whether the CA has certainly kept nothing for this request. After a broken line it may well have. */
function isFinalRefusal(error: unknown): boolean {
  return isLichenError(error, "authentication-failed", "refused-by-peer", "integrity-failed", "untrusted-peer");
}

/** Returns the record with the new chain in it, or undefined while the CA has not decided. */
async function ask(platform: EnrolPlatform, job: Job): Promise<EnrolmentRecord | undefined> {
  const { protocol, file, stored, current, signal, waitMs = 0 } = job;
  const contact = contactFor(job);
  const { subject, hosts, user, password, factory, keyKind, pending: earlier } = job.record;
  const key = await (earlier
    ? keyFromPem(platform, earlier.key)
    : generateKey(platform, { ...keyKind, allow: contact.trust.allow, signal }));
  let record = { ...job.record, pending: { ...earlier, key: keyToPem(key) } };
  let isCommitted = earlier !== undefined && job.record === stored;
  const order: Order = {
    ...contact,
    // RFC 7030 §4.2.2: a renewal repeats the subject as the CA wrote it.
    ...{ subject: current?.chain[0]?.subject ?? parseName(subject), hosts, key, current, user, password },
    factory: job.factory ?? (factory ? await credentialFromPem(platform, factory, factory) : undefined),
    async commit(changes) {
      if (isCommitted && !changes) return;
      const { ticket = record.pending.ticket, memory } = changes ?? {};
      record = { ...record, memory: { ...record.memory, ...memory }, pending: { key: record.pending.key, ticket } };
      await file.write(record);
      isCommitted = true;
    },
  };

  try {
    for (const deadline = platform.clock.monotonic() + waitMs; ;) {
      const outcome = await protocol.obtain(platform, {
        ...order,
        memory: record.memory,
        ticket: record.pending.ticket,
      });
      if ("anchors" in outcome) {
        const chain = encodeCertificates(await checkIssued(platform, order, outcome));
        const memory = { ...record.memory, ...outcome.memory };
        const answered = { ...record, memory, pending: { key: record.pending.key, chain } };
        await file.write(answered);
        return answered;
      }
      if (platform.clock.monotonic() + outcome.retryAfterMs > deadline) return undefined;
      await sleep(platform.clock, outcome.retryAfterMs, signal);
    }
  } catch (error) {
    // An earlier run's key stays, since a token may have been spent on it. Its place in the CA's queue is gone.
    if (isCommitted && isFinalRefusal(error))
      await file.write(stored?.pending ? { ...stored, pending: { key: stored.pending.key } } : stored);
    throw error;
  }
}

/** Undefined while the CA has not decided. */
export async function obtain(platform: EnrolPlatform, job: Job): Promise<Credential | undefined> {
  const record = job.record.pending?.chain ? job.record : await ask(platform, job);
  if (!record?.pending?.chain) return undefined;
  const identity = await credentialFromPem(platform, record.pending.chain, record.pending.key);
  await installIdentity(platform, record, identity, installedBy(record));
  await job.file.write({
    ...record,
    certificate: encodeCertificates(identity.chain.slice(0, 1)),
    password: record.forgetPassword ? undefined : record.password,
    isNew: undefined,
    pending: undefined,
  });
  return identity;
}
