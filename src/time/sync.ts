// Asks every source, weighs the answers, and keeps the result.
import { throwIfCancelled } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { RELEASE_TIME } from "../base/release.ts";
import { DAY, formatTime, MINUTE } from "../base/time.ts";
import type { WaitOptions } from "../base/wait.ts";
import { ignoreStorageTrouble } from "../files/errors.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import { blameFloor, raiseClockFloor, setClockFloor } from "../x509/clock-floor.ts";
import { earliestTime } from "../x509/earliest-time.ts";
import { checkTrust, TRUST_OPTIONS } from "../x509/option-checks.ts";
import type { TrustOptions } from "../x509/options.ts";
import { keeperOf, uptimeOf } from "./clock.ts";
import { type Fix, readNotes } from "./notes.ts";
import type { TimePlatform, TimeQuery, TimeReading, TimeSource } from "./source.ts";
import { changeNotes, currentFix } from "./state.ts";
import { findClockSetter } from "./system-clock.ts";
import { agree, elect } from "./vote.ts";

/** `timeoutMs` is for each wait: by default 10 s for an NTP answer, and as for TLS and HTTP otherwise. */
export interface SyncTimeOptions extends WaitOptions {
  readonly from: readonly TimeSource[];
  /** For the certificates of NTS and HTTPS servers. */
  readonly trust?: TrustOptions;
  /** For TCP. NTP's own packets cannot go through a proxy. */
  readonly proxy?: ProxyChoice;
  /** Set the system's clock as well. */
  readonly set?: boolean;
}

export interface IgnoredSource {
  readonly source: string;
  readonly error: LichenError;
}

export interface SyncedTime {
  readonly time: Date;
  readonly source: string;
  readonly authenticated: boolean;
  /** Whether later programs of this boot will know it. That takes a writable disk, and a system that tells its boot. */
  readonly kept: boolean;
  /** The sources that failed or were outvoted. */
  readonly ignored: readonly IgnoredSource[];
}

type Answer = TimeReading & { readonly source: string };

/** RFC 5905 §7.4. A plain kiss can be forged by one who sees the request, so even a refusal is not for good. */
const PAUSE_AFTER_KISS: Readonly<Record<string, number>> = { RATE: 15 * MINUTE, DENY: DAY, RSTR: DAY };
/** One who cannot forge an answer can still hold it back. */
const MAX_UNCERTAINTY_MS = MINUTE;
/** Of a bad crystal. */
const MAX_DRIFT = 0.0005;

const timeOf = ({ clock }: TimePlatform, { offsetMs }: TimeReading): number => Math.round(offsetMs + clock.monotonic());

async function readObeyingKisses(platform: TimePlatform, source: TimeSource, query: TimeQuery): Promise<TimeReading> {
  const left = ((await readNotes(platform)).pauses?.[source.name] ?? 0) - uptimeOf(platform.clock);
  if (left > 0) {
    const minutes = Math.ceil(left / MINUTE);
    throw new LichenError("refused-by-peer", `It sent a kiss-of-death, and is left alone for ${minutes} more minutes.`);
  }
  try {
    return await source.read(platform, query);
  } catch (error) {
    const pauseMs = isLichenError(error) && PAUSE_AFTER_KISS[error.details.kiss as string];
    if (!pauseMs) throw error;
    const pause = { [source.name]: uptimeOf(platform.clock) + pauseMs };
    await changeNotes(platform, (old) => ({ ...old, pauses: { ...old.pauses, ...pause } })).catch(ignoreStorageTrouble);
    throw error;
  }
}

/** Authenticated time may undercut the floor, which is how a wrong floor is mended. Other time may undo nothing. */
async function checkPlausible(platform: TimePlatform, reading: TimeReading, floor: Date): Promise<void> {
  const time = timeOf(platform, reading);
  const refusal = (why: string): LichenError =>
    new LichenError("integrity-failed", `It says that it is ${formatTime(time)}, ${why}`);
  if (time < RELEASE_TIME) throw refusal("which is before this release.");
  if (reading.uncertaintyMs > MAX_UNCERTAINTY_MS) throw refusal("but its answer took too long to be of use.");
  if (reading.authenticated) return;
  if (time + reading.uncertaintyMs < floor.getTime()) throw refusal(`and is not authenticated. ${blameFloor(floor)}`);
  const fix = await currentFix(platform);
  if (!fix?.authenticated) return;
  const uptime = uptimeOf(platform.clock);
  const offsetMs = fix.bootTime + uptime - platform.clock.monotonic();
  const known = { offsetMs, uncertaintyMs: MINUTE + (uptime - fix.foundAtUptime) * MAX_DRIFT, authenticated: true };
  if (!agree(known, reading)) throw refusal(`against the authenticated time from ${fix.source}.`);
}

function failureOf(platform: TimePlatform, answers: readonly Answer[], ignored: readonly IgnoredSource[]): LichenError {
  const said = answers.map((answer) => `${answer.source} says ${formatTime(timeOf(platform, answer))}.`);
  const reasons = [...said, ...ignored.map(({ source, error }) => `${source}: ${error.message}`)].join(" ");
  const cause = answers.length === 0 ? ignored[0]?.error : undefined;
  return cause
    ? new LichenError(cause.code, `The time was not found. ${reasons}`, { cause })
    : new LichenError("integrity-failed", `The sources disagree, and none has a majority. ${reasons}`);
}

/** Returns whether other programs will see it. A full or read-only disk does not keep this one from knowing the time. */
async function keep(platform: TimePlatform, answer: Answer, floor: Date): Promise<boolean> {
  const { source, authenticated } = answer;
  const [time, uptime] = [timeOf(platform, answer), uptimeOf(platform.clock)];
  const earlier = await currentFix(platform);
  // Plain time does not displace authenticated time, or a forger could walk it away in small steps.
  const fix: Fix =
    earlier?.authenticated && !authenticated
      ? earlier
      : { bootTime: time - uptime, foundAtUptime: uptime, source, authenticated };
  keeperOf(platform.clock)?.adopt(fix);
  if (authenticated) {
    // The floor must not be ahead of the truth, so it takes the earliest time that the reading allows.
    const proven = time - answer.uncertaintyMs;
    const isMoved = proven < floor.getTime() || floor.getTime() === RELEASE_TIME;
    if (isMoved) await setClockFloor(platform, new Date(proven)).catch(ignoreStorageTrouble);
    else await raiseClockFloor(platform, proven);
  }
  return (await changeNotes(platform, (old) => ({ ...old, fix })).catch(ignoreStorageTrouble)) ?? false;
}

/** Finds the time, and keeps it for the rest of this boot. `withKeptTime` gives the platform that goes by it. */
export async function syncTime(platform: TimePlatform, options: SyncTimeOptions): Promise<SyncedTime> {
  refuseStrayOptions("syncTime", options, {
    takes: "from trust proxy set",
    misplaced: { trust: TRUST_OPTIONS, "": "tls" },
  });
  const { from, trust, proxy, signal, timeoutMs } = options;
  checkTrust(trust);
  if (trust?.at) throw new LichenError("invalid-argument", "A time server is validated at its own time, and no other.");
  if (from.length === 0) throw new LichenError("invalid-argument", "Give at least one source of the time.");
  const setClock = options.set ? findClockSetter(platform) : undefined;
  const floor = new Date(await earliestTime(platform));

  const [answers, ignored]: [Answer[], IgnoredSource[]] = [[], []];
  // One by one, since a handshake's arithmetic would be taken for another source's delay. Each has one vote.
  for (const source of new Map(from.map((each) => [each.name, each])).values()) {
    try {
      const reading = await readObeyingKisses(platform, source, { floor, trust, proxy, signal, timeoutMs });
      await checkPlausible(platform, reading, floor);
      answers.push({ ...reading, source: source.name });
    } catch (error) {
      throwIfCancelled(signal);
      if (!isLichenError(error) || error.code === "power-cut") throw error;
      ignored.push({ source: source.name, error });
    }
  }
  const chosen = elect(answers);
  if (!chosen) throw failureOf(platform, answers, ignored);
  for (const liar of answers.filter((answer) => !agree(answer, chosen))) {
    const message = `It says that it is ${formatTime(timeOf(platform, liar))}, and was outvoted.`;
    ignored.push({ source: liar.source, error: new LichenError("integrity-failed", message) });
  }

  const kept = await keep(platform, chosen, floor);
  await setClock?.(timeOf(platform, chosen));
  const { source, authenticated } = chosen;
  return { time: new Date(timeOf(platform, chosen)), source, authenticated, kept, ignored };
}
