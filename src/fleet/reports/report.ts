// What a device says of itself. It comes from the field, so a reader trusts neither its types nor its text.
import type { CancelSignal } from "../../base/cancel.ts";
import { isCount, isListOf, isName, isText, type Unchecked } from "../../deploy/records.ts";
import type { HttpsTlsOptions } from "../../https/client.ts";
import type { ProxyChoice } from "../../net/proxy-choice.ts";

/** Times are ISO 8601, by the device's clock. */
export interface ReportedFailure {
  readonly version: number;
  readonly reason: string;
  readonly time: string;
  readonly log: readonly string[];
}

export interface DeviceReport {
  readonly id: string;
  readonly time: string;
  readonly product: string | null;
  /** What runs. */
  readonly version: number | null;
  readonly onTrial: boolean;
  /** The last, unless a version has passed its trial since. */
  readonly failure: ReportedFailure | null;
  /** What went wrong in the agent's last round. */
  readonly problem: string | null;
  /** Of the enrolled certificate that expires first. */
  readonly certificateExpires: string | null;
  readonly freeBytes: number | null;
}

/** How a device reaches its fleet's servers. */
export interface LinkOptions {
  readonly tls?: HttpsTlsOptions;
  readonly proxy?: ProxyChoice;
  readonly signal?: CancelSignal;
  readonly topic?: string;
}

export const MAX_REPORT_BYTES = 64 * 1024;

const isTime = (value: unknown): boolean =>
  isText(value) && /^\d{4}-\d\d-\d\dT[\d:.]+Z$/.test(value) && !isNaN(Date.parse(value));

const isFailure = ({ version, reason, time, log }: Unchecked<ReportedFailure>): boolean =>
  isCount(version) && isText(reason) && isTime(time) && isListOf(log, isText);

/** Undefined unless `fields` are those of a report. Any others are left behind. */
export function asReport(fields: Unchecked<DeviceReport> | undefined): DeviceReport | undefined {
  const { id, time, onTrial = false, product = null, version = null, failure = null } = fields ?? {};
  const { problem = null, certificateExpires = null, freeBytes = null } = fields ?? {};
  const optional: [unknown, (value: never) => boolean][] = [
    [product, isName],
    [version, isCount],
    [failure, isFailure],
    [problem, isText],
    [certificateExpires, isTime],
    [freeBytes, isCount],
  ];
  const hasOptional = optional.every(([value, isValid]) => value === null || isValid(value as never));
  if (!isName(id) || !isTime(time) || typeof onTrial !== "boolean" || !hasOptional) return undefined;
  return { id, time, product, version, onTrial, failure, problem, certificateExpires, freeBytes } as DeviceReport;
}
