import { throwIfCancelled } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { quote } from "../base/text.ts";
import { formatTime } from "../base/time.ts";
import type { Allowance } from "../crypto/allowance.ts";
import type { Certificate } from "../x509/certificate.ts";
import { leafOf } from "../x509/chain.ts";
import type { Credential } from "../x509/credential.ts";
import { TRUST_OPTIONS } from "../x509/option-checks.ts";
import { loadIdentity } from "./destination.ts";
import { contactFor, installedBy, type Job, obtain, type EnrolWaitOptions, requireClock } from "./obtain.ts";
import type { EnrolmentProtocol, EnrolPlatform, RenewalWindow } from "./protocol.ts";
import { type EnrolmentRecord, listRecordFiles, type RecordFile } from "./record.ts";

export interface RenewOptions extends EnrolWaitOptions {
  /** Those that the device has enrolled by. */
  readonly protocols: readonly EnrolmentProtocol[];
  /** Renew even what is not due. */
  readonly force?: boolean;
  /** A factory certificate whose key is in a secure element, and so could not be recorded. */
  readonly factory?: Credential;
  /** The code of weak algorithms. Each is used only where the enrolment allowed it. */
  readonly allowances?: readonly Allowance[];
}

export interface EnrolledIdentity {
  readonly out: string;
  readonly certificate: Certificate;
  readonly dueAt: Date;
}

export interface RenewResult {
  readonly renewed: EnrolledIdentity[];
  readonly kept: EnrolledIdentity[];
  /** The CA has not decided yet. */
  readonly pending: { readonly out: string }[];
  /** Where a record cannot be read, `out` is its path. */
  readonly failed: { readonly out: string; readonly error: LichenError }[];
}

/** Of a certificate's life. A fleet that was enrolled in one hour comes back over several days. */
const DUE_AFTER = 2 / 3;
const JITTER = 1 / 20;

/** The certificate's hash picks the moment, so that it is the same in each run, and another on each device. */
function momentIn({ start, end }: RenewalWindow, leaf: Certificate): number {
  return start + (end - start) * (parseInt(leaf.sha256.slice(0, 8), 16) / 2 ** 32);
}

export function usualDueTime(leaf: Certificate): number {
  const after = (share: number): number =>
    Number(leaf.notBefore) + share * (Number(leaf.notAfter) - Number(leaf.notBefore));
  return momentIn({ start: after(DUE_AFTER - JITTER), end: after(DUE_AFTER) }, leaf);
}

/** A CA can bring the day forward. If it cannot be asked, the usual day holds. */
async function dueTime(platform: EnrolPlatform, job: Job, leaf: Certificate): Promise<number> {
  const wished = await job.protocol.renewalWindow?.(platform, contactFor(job), leaf).catch((error: unknown) => {
    if (!isLichenError(error) || error.code === "power-cut") throw error;
  });
  return Math.min(usualDueTime(leaf), wished ? momentIn(wished, leaf) : Infinity);
}

/** Says why the first proof was needed, which the CA's refusal cannot. */
function explainLapse(error: unknown, why: string): unknown {
  if (!isLichenError(error, "authentication-failed", "password-required")) return error;
  const message = `${why}, so it needs its first proof again. ${error.message} Enrol it anew, with --force.`;
  return new LichenError("authentication-failed", message, { cause: error });
}

async function renewOne(
  platform: EnrolPlatform,
  file: RecordFile,
  record: EnrolmentRecord,
  options: RenewOptions,
  result: RenewResult,
): Promise<unknown> {
  const { out } = record;
  const protocol = options.protocols.find(({ name }) => name === record.protocol);
  if (!protocol)
    throw new LichenError("unsupported", `The protocol ${quote(record.protocol)} is not among those given.`);
  const job: Job = { ...options, protocol, file, record, stored: record };
  const installed = record.isNew ? undefined : installedBy(record);
  // What was issued already needs neither a clock nor a network to be put in place.
  if (!record.pending?.chain) await requireClock(platform, installed);

  const identity = installed && (await loadIdentity(platform, record, installed));
  const leaf = identity && leafOf(identity);
  const current = leaf && platform.clock.now() < leaf.notAfter.getTime() ? identity : undefined;
  if (current && leaf && !record.pending && !options.force) {
    const due = await dueTime(platform, job, leaf);
    if (platform.clock.now() < due) return result.kept.push({ out, certificate: leaf, dueAt: new Date(due) });
  }
  const why = leaf ? `It expired on ${formatTime(leaf.notAfter)}` : "Its certificate or key is gone";
  const renewed = await obtain(platform, { ...job, current }).catch((error: unknown) => {
    throw installed && !current ? explainLapse(error, why) : error;
  });
  if (!renewed) return result.pending.push({ out });
  const certificate = leafOf(renewed);
  return result.renewed.push({ out, certificate, dueAt: new Date(usualDueTime(certificate)) });
}

/** Renews, with a new key, each enrolled identity that is due, and finishes what was left pending. Call it daily. */
export async function renew(platform: EnrolPlatform, options: RenewOptions): Promise<RenewResult> {
  refuseStrayOptions("renew", options, {
    takes: "protocols force factory allowances proxy",
    misplaced: { "": `trust tls password ${TRUST_OPTIONS}` },
  });
  const result: RenewResult = { renewed: [], kept: [], pending: [], failed: [] };
  for (const file of await listRecordFiles(platform)) {
    let out = file.path;
    try {
      await file.withLock(async () => {
        const record = await file.read();
        out = record?.out ?? out;
        if (record) await renewOne(platform, file, record, options, result);
      }, options);
    } catch (error) {
      throwIfCancelled(options.signal);
      if (!isLichenError(error) || error.code === "power-cut") throw error;
      result.failed.push({ out, error });
    }
  }
  return result;
}
