// The agent: one round gets the time, renews certificates, polls, installs and reports. No step's failure stops the next.
import { type CancelSignal, throwIfCancelled } from "../../base/cancel.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { DAY } from "../../base/time.ts";
import { checkInstallOptions, type InstallPlatform } from "../../deploy/install.ts";
import { renewLauncher } from "../../deploy/launcher-script.ts";
import { readDevice, unreadable } from "../../deploy/layout.ts";
import { tellSupervisor } from "../../deploy/supervision.ts";
import { clientOptionsFor, tlsForDevice } from "../../deploy/update.ts";
import type { RenewOptions } from "../../enrol/renew.ts";
import { createHttpsClient, type HttpsTlsOptions } from "../../https/client.ts";
import type { ProxyChoice } from "../../net/proxy-choice.ts";
import { sleep } from "../../net/timers.ts";
import { parseUrl } from "../../net/url.ts";
import { withKeptTime } from "../../time/clock.ts";
import type { TimeSource } from "../../time/source.ts";
import { TRUST_OPTIONS } from "../../x509/option-checks.ts";
import type { TrustOptions } from "../../x509/options.ts";
import { anchorGeneration } from "../channel/anchors.ts";
import { describeDevice } from "../reports/describe.ts";
import { checkReportUrl, sendReport } from "../reports/send.ts";
import { forwardLog, syslogAddress } from "../service/syslog.ts";
import { chooseReleases, readInstalled } from "./choose.ts";
import { installRelease } from "./fetch.ts";
import { checkDeviceId, deviceId, rolloutPlace } from "./identity.ts";
import { type DownloadLimits, untilWindow } from "./limits.ts";
import { checkFresh, obeyingRetryAfter, pollIndex } from "./poll.ts";
import { DEFAULT_INTERVAL_SECONDS, PollSchedule } from "./schedule.ts";
import { ChannelServer } from "./server.ts";
import { keepSpares } from "./spares.ts";
import { enrolledCertificates, keepCertificates, keepTime } from "./upkeep.ts";

export interface AgentOptions extends DownloadLimits {
  /** The http or https address of the channel's folder. */
  readonly channel: string;
  /** An https address to post reports to, or an MQTT broker's. */
  readonly report?: string;
  /** What the id follows in a report's MQTT topic. The default is "lichen/reports". */
  readonly topic?: string;
  /** `HOST[:PORT]`, to send the service's log to over TLS. */
  readonly syslog?: string;
  /** The default is what the file `id` says. */
  readonly id?: string;
  readonly time?: readonly TimeSource[];
  /** Asked only when a certificate is due. Without it none is renewed. */
  readonly renew?: () => Promise<RenewOptions>;
  /** For the servers. It has no say in who may sign. */
  readonly tls?: HttpsTlsOptions;
  /** For whoever signs the index and the images. The anchors are always the device's own. */
  readonly signerTrust?: Omit<TrustOptions, "roots" | "pins" | "dangerouslyIgnore">;
  readonly proxy?: ProxyChoice;
  /** Reads the current version through, and fetches it again if it is damaged. */
  readonly checkFiles?: boolean;
}

export interface AgentResult {
  readonly changed: boolean;
  /** What the launcher starts next. */
  readonly version?: number;
  /** Why the poll or the installation failed. */
  readonly error?: LichenError;
  /** What else failed: the time, a renewal, the report or the log. */
  readonly warnings: readonly LichenError[];
  /** When the server, or the window for downloads, wants the next round. */
  readonly waitMs?: number;
}

export interface RunAgentOptions extends AgentOptions {
  /** The default is an hour. */
  readonly intervalSeconds?: number;
  readonly onResult?: (result: AgentResult) => void;
}

/** Throws what would be wrong in every round. */
export function checkAgentOptions(options: AgentOptions): void {
  refuseStrayOptions("The agent", options, {
    takes: "tls signerTrust proxy",
    misplaced: { tls: "trust credentials", "tls.trust": TRUST_OPTIONS },
  });
  parseUrl(options.channel);
  untilWindow(options.window, 0);
  if (options.id !== undefined) checkDeviceId(options.id);
  if (options.report !== undefined) checkReportUrl(options.report);
  if (options.syslog !== undefined) syslogAddress(options.syslog);
  if (!((options.maxBytesPerSecond ?? 1) >= 1))
    throw new LichenError("invalid-argument", "A download needs at least a byte a second.");
}

interface Progress {
  hasReached: boolean;
  changed: boolean;
}

async function update(platform: InstallPlatform, id: string, options: AgentOptions, progress: Progress): Promise<void> {
  const { channel, signerTrust, proxy, signal, checkFiles } = options;
  const installing = checkInstallOptions("signerTrust", { proxy, ...signerTrust, signal });
  const client = createHttpsClient(platform, await clientOptionsFor(platform, channel, options));
  const server = new ChannelServer(platform.clock, client, channel, options);
  async function work(): Promise<void> {
    const index = await pollIndex(platform, server, installing);
    progress.hasReached = true;
    await checkFresh(platform, index);
    const [installed, place] = [await readInstalled(platform), rolloutPlace(platform, id)];
    for (const release of await chooseReleases(platform, index.releases, installed, { place, checkFiles })) {
      const { changed } = await installRelease(platform, server, release, installed.proven, installing);
      progress.changed ||= changed;
    }
  }
  await obeyingRetryAfter(platform, server.name, work).finally(() => client.close());
}

/** What `work` failed with. Only a cancellation, a power cut or a fault of Lichen's own is thrown. */
async function failureOf(work: Promise<unknown>, signal: CancelSignal | undefined): Promise<LichenError | undefined> {
  try {
    return await work.then(() => undefined);
  } catch (error) {
    throwIfCancelled(signal);
    if (!isLichenError(error) || error.code === "power-cut") throw error;
    return error;
  }
}

/** One round. A supervisor restarts the program in what it has installed; otherwise the next start does. */
export async function runAgentOnce(base: InstallPlatform, options: AgentOptions): Promise<AgentResult> {
  checkAgentOptions(options);
  return runRound(base, options, { hasReached: false, changed: false });
}

async function runRound(base: InstallPlatform, given: AgentOptions, progress: Progress): Promise<AgentResult> {
  // An OCSP response that lasts an hour, as those of Lichen's own CA do, would be written anew in every round.
  const options = { ...given, tls: { ...given.tls, trust: { minCachedMs: DAY, ...given.tls?.trust } } };
  const { channel, report, syslog, time: from = [], renew, proxy, signal } = options;
  const platform = await withKeptTime(base);
  await keepSpares(platform);
  await readDevice(platform);
  const warnings: LichenError[] = [];
  async function attempt(what: string, work: Promise<unknown>): Promise<void> {
    const cause = await failureOf(work, signal);
    if (cause) warnings.push(new LichenError(cause.code, `${what} ${cause.message}`, { cause }));
  }

  await attempt(
    "The clock stays as it is.",
    keepTime(platform, channel, { from, trust: options.tls?.trust, proxy, signal }),
  );
  if (renew) await attempt("A certificate was not renewed.", keepCertificates(platform, renew));
  const certificates = await enrolledCertificates(platform);
  const id = options.id ?? (await deviceId(platform, certificates));

  const generation = (): Promise<unknown> => anchorGeneration(platform).catch(unreadable);
  const before = await generation();
  const outcome = await failureOf(update(platform, id, options, progress), signal);
  // Anchors and roots that have been replaced must not come back from a copy.
  if (progress.changed || before !== (await generation())) await keepSpares(platform);
  const waitMs = outcome?.details.waitMs as number | undefined;
  // To wait for the window is no failure.
  const error = outcome?.code === "cancelled" && waitMs !== undefined ? undefined : outcome;

  const installed = await readInstalled(platform);
  if (installed.boot?.state === "confirmed") await attempt("The launcher stays as it is.", renewLauncher(platform));
  const link = { tls: await tlsForDevice(platform, options.tls), proxy, signal, topic: options.topic };
  if (report !== undefined) {
    const problem = (error ?? warnings[0])?.message;
    const description = await describeDevice(platform, { id, installed, certificates, problem });
    await attempt("The report is queued.", sendReport(platform, report, description, link));
  }
  if (syslog !== undefined) await attempt("The log was not sent.", forwardLog(platform, syslog, { ...link, id }));

  const said = error ? (progress.hasReached ? "refused" : "unreachable") : "done";
  await tellSupervisor(platform, `polled ${said} ${waitMs === undefined ? "-" : Math.ceil(waitMs)}`);
  return { changed: progress.changed, version: installed.current?.manifest.version, error, warnings, waitMs };
}

/** Round after round, until `signal` ends it. A service needs no such loop: its supervisor starts each round. */
export async function runAgent(base: InstallPlatform, options: RunAgentOptions): Promise<void> {
  const { intervalSeconds = DEFAULT_INTERVAL_SECONDS, onResult, signal } = options;
  const platform = await withKeptTime(base);
  const schedule = new PollSchedule(platform.random, intervalSeconds);
  checkAgentOptions(options);
  await keepSpares(platform);
  await readDevice(platform);
  try {
    for (;;) {
      // Even storage that fails must not end the loop.
      const progress = { hasReached: false, changed: false };
      const round = runRound(platform, options, progress);
      const error = await failureOf(round, signal);
      const result: AgentResult = error ? { changed: false, error, warnings: [] } : await round;
      onResult?.(result);
      const outcome = { isFailure: !!result.error, hasReached: progress.hasReached, waitMs: result.waitMs };
      await sleep(platform.clock, schedule.next(outcome), signal);
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
  }
}
