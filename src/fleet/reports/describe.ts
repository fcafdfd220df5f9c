import { ignoreError } from "../../base/errors.ts";
import { formatTime } from "../../base/time.ts";
import { readFailures } from "../../deploy/failures.ts";
import type { InstallPlatform } from "../../deploy/install.ts";
import type { Certificate } from "../../x509/certificate.ts";
import type { Installed } from "../agent/choose.ts";
import type { DeviceReport, ReportedFailure } from "./report.ts";

const [MAX_TEXT_LENGTH, MAX_LINE_LENGTH] = [1000, 300];

async function lastFailure(
  platform: InstallPlatform,
  { boot, other, proven }: Installed,
): Promise<ReportedFailure | null> {
  const running = proven?.manifest.version ?? -1;
  // A version that was struck and is proven now has passed a later trial. One that was not has crashed since its own.
  const failure = (await readFailures(platform))
    .filter(({ version, strikes }) => version > running || (version === running && strikes === 0))
    .pop();
  if (failure) {
    const { version, reason, time } = failure;
    const log = failure.log.map((line) => line.slice(0, MAX_LINE_LENGTH));
    return { version, reason: reason.slice(0, MAX_TEXT_LENGTH), time: formatTime(time), log };
  }
  // The launcher of release 0.1.0 notes neither why nor when.
  const version = boot?.other === "failed" ? other?.manifest.version : undefined;
  return version === undefined ? null : { version, reason: "It failed its trial.", time: formatTime(0), log: [] };
}

export async function describeDevice(
  platform: InstallPlatform,
  facts: { id: string; installed: Installed; certificates: readonly Certificate[]; problem?: string },
): Promise<DeviceReport> {
  const { id, installed, certificates, problem } = facts;
  const onTrial = installed.boot?.state === "started";
  const expiries = certificates.map(({ notAfter }) => notAfter.getTime());
  return {
    id,
    time: formatTime(platform.clock.now()),
    product: installed.product ?? null,
    version: (onTrial ? installed.current : installed.proven)?.manifest.version ?? null,
    onTrial,
    failure: await lastFailure(platform, installed),
    problem: problem?.slice(0, MAX_TEXT_LENGTH) ?? null,
    certificateExpires: expiries.length > 0 ? formatTime(Math.min(...expiries)) : null,
    freeBytes: (await platform.files.freeSpace?.(platform.stateFolder).catch(ignoreError)) ?? null,
  };
}
