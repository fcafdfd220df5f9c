// The time and the certificates, without which a poll cannot work. Each is left alone while it is in order.
import { DAY } from "../../base/time.ts";
import type { InstallPlatform } from "../../deploy/install.ts";
import { timeIfClockIsBehind } from "../../deploy/known-time.ts";
import { unreadable } from "../../deploy/layout.ts";
import { loadIdentity } from "../../enrol/destination.ts";
import { installedBy } from "../../enrol/obtain.ts";
import { type EnrolmentRecord, listRecordFiles } from "../../enrol/record.ts";
import { renew, type RenewOptions, usualDueTime } from "../../enrol/renew.ts";
import { uptimeOf } from "../../time/clock.ts";
import { httpsTime } from "../../time/https.ts";
import { currentFix } from "../../time/state.ts";
import { syncTime, type SyncTimeOptions } from "../../time/sync.ts";
import type { Certificate } from "../../x509/certificate.ts";

/** Once in each boot, and then daily. Without a source, only a clock that was reset is mended, by the channel's server. */
export async function keepTime(platform: InstallPlatform, channel: string, options: SyncTimeOptions): Promise<void> {
  const fix = await currentFix(platform);
  if (fix && uptimeOf(platform.clock) - fix.foundAtUptime < DAY) return;
  const asksChannel =
    options.from.length === 0 && /^https:/i.test(channel) && (fix ?? (await timeIfClockIsBehind(platform)));
  const from = asksChannel ? [httpsTime(channel)] : options.from;
  if (from.length > 0) await syncTime(platform, { ...options, from });
}

/** One that cannot be read is undefined. */
async function readEnrolments(platform: InstallPlatform): Promise<(EnrolmentRecord | undefined)[]> {
  const records = [];
  for (const file of await listRecordFiles(platform)) records.push(await file.read().catch(unreadable));
  return records;
}

export async function enrolledCertificates(platform: InstallPlatform): Promise<Certificate[]> {
  return (await readEnrolments(platform)).flatMap((record) => (record && installedBy(record)) ?? []);
}

/** `renew` takes locks, which are writes, so it is called only when it has work. */
export async function keepCertificates(platform: InstallPlatform, options: () => Promise<RenewOptions>): Promise<void> {
  async function isDue(record: EnrolmentRecord | undefined): Promise<boolean> {
    const certificate = record && !record.pending && !record.isNew && installedBy(record);
    if (!certificate || platform.clock.now() >= usualDueTime(certificate)) return true;
    // One whose key is damaged or gone must not wait for its day.
    return !(await loadIdentity(platform, record, certificate));
  }
  if (!(await Promise.all((await readEnrolments(platform)).map(isDue))).includes(true)) return;
  for (const { error } of (await renew(platform, await options())).failed) throw error;
}
