// Sends a report, after those that could not be sent before. While the link works, nothing is written.
import { isLichenError, LichenError } from "../../base/errors.ts";
import { refusalBy } from "../../deploy/download.ts";
import type { InstallPlatform } from "../../deploy/install.ts";
import { pathIn, unwritable } from "../../deploy/layout.ts";
import { encodeRecord, loadRecord, saveRecord } from "../../deploy/records.ts";
import { removeIfPresent } from "../../files/operations.ts";
import { createHttpsClient } from "../../https/client.ts";
import { asReport, type DeviceReport, type LinkOptions } from "./report.ts";

const QUEUE = "reports.json";
const MAX_QUEUED = 16;

const isWeb = (url: string): boolean => /^https?:\/\//i.test(url);

export function checkReportUrl(url: string): void {
  if (isWeb(url) || /^(mqtts?|wss?):\/\//i.test(url)) return;
  throw new LichenError("invalid-argument", "Reports go to an https://, mqtts:// or wss:// address, or a plain one.");
}

async function post(
  platform: InstallPlatform,
  url: string,
  reports: readonly DeviceReport[],
  { tls, proxy, signal }: LinkOptions,
): Promise<void> {
  // A redirect would turn the POST into a GET, whose success says nothing.
  const client = createHttpsClient(platform, { tls, proxy, gzip: false, maxRedirects: 0 });
  try {
    for (const report of reports) {
      const headers = { "Content-Type": "application/json" };
      const response = await client.request(url, { method: "POST", headers, body: encodeRecord(report), signal });
      await response.close();
      if (response.status >= 300) throw refusalBy(response);
    }
  } finally {
    await client.close();
  }
}

/** What is worth a write to flash. The rest is out of date by the time that the link is back. */
const newsIn = ({ version, onTrial, failure }: DeviceReport): string => JSON.stringify([version, onTrial, failure]);

export async function sendReport(
  platform: InstallPlatform,
  url: string,
  report: DeviceReport,
  options: LinkOptions,
): Promise<void> {
  const { reports } = await loadRecord<{ reports: DeviceReport[] }>(platform, QUEUE);
  const queued = Array.isArray(reports) ? reports.flatMap((fields: object) => asReport(fields) ?? []) : [];
  try {
    const send = isWeb(url) ? post : (await import("./mqtt.ts")).publishReports;
    await send(platform, url, [...queued, report], options);
  } catch (error) {
    const isNews = !queued.slice(-1).some((last) => newsIn(last) === newsIn(report));
    if (isNews && !isLichenError(error, "power-cut"))
      await saveRecord(platform, QUEUE, { reports: [...queued, report].slice(-MAX_QUEUED) }).catch(unwritable);
    throw error;
  }
  if (reports !== undefined) await removeIfPresent(platform.files, pathIn(platform, QUEUE));
}
