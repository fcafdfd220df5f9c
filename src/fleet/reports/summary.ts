// What a fleet's reports add up to.
import { DAY, HOUR } from "../../base/time.ts";
import type { DeviceReport } from "./report.ts";

export interface FleetDevice extends Omit<DeviceReport, "time"> {
  /** When it made its last report, by its own clock. */
  readonly lastSeen: string;
  readonly silent: boolean;
  readonly expiresSoon: boolean;
}

export interface VersionSummary {
  readonly product: string | null;
  readonly version: number | null;
  /** The devices that run it. The next three count among these. */
  readonly devices: number;
  readonly onTrial: number;
  readonly silent: number;
  readonly expireSoon: number;
  /** The devices on which it has failed, whatever they run now. */
  readonly failed: number;
}

export interface FleetSummary {
  readonly devices: readonly FleetDevice[];
  readonly versions: readonly VersionSummary[];
}

export interface SummaryOptions {
  /** The default is three hours. */
  readonly silentAfterMs?: number;
  /** The default is 14 days. */
  readonly expiresWithinMs?: number;
}

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

export function summarizeFleet(
  reports: readonly DeviceReport[],
  now: number,
  { silentAfterMs = 3 * HOUR, expiresWithinMs = 14 * DAY }: SummaryOptions = {},
): FleetSummary {
  const devices = reports.map(({ time, ...rest }) => ({
    ...rest,
    lastSeen: time,
    // A report from the future would hide its device's silence until then.
    silent: Math.abs(now - Date.parse(time)) > silentAfterMs,
    expiresSoon: rest.certificateExpires !== null && Date.parse(rest.certificateExpires) - now < expiresWithinMs,
  }));
  type Row = { -readonly [Name in keyof VersionSummary]: VersionSummary[Name] };
  const rows = new Map<string, Row>();
  function rowOf(product: string | null, version: number | null): Row {
    const key = JSON.stringify([product, version]);
    const row = rows.get(key) ?? { product, version, devices: 0, onTrial: 0, silent: 0, expireSoon: 0, failed: 0 };
    rows.set(key, row);
    return row;
  }
  for (const { product, version, onTrial, silent, expiresSoon, failure } of devices) {
    const row = rowOf(product, version);
    row.devices++;
    row.onTrial += Number(onTrial);
    row.silent += Number(silent);
    row.expireSoon += Number(expiresSoon);
    if (failure) rowOf(product, failure.version).failed++;
  }
  return {
    devices: devices.sort((a, b) => compare(a.id, b.id)),
    versions: [...rows.values()].sort(
      (a, b) => compare(a.product ?? "", b.product ?? "") || (b.version ?? -1) - (a.version ?? -1),
    ),
  };
}
