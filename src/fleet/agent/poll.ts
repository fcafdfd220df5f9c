// Asks a channel for its index, and remembers the newest that it has accepted. If nothing is new, nothing is written.
import { isLichenError, LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { DAY, formatTime, SECOND } from "../../base/time.ts";
import { measure } from "../../deploy/hashing.ts";
import { type InstallOptions, type InstallPlatform, signerTrust } from "../../deploy/install.ts";
import { timeIfClockIsBehind } from "../../deploy/known-time.ts";
import { unwritable } from "../../deploy/layout.ts";
import { isCount, isListOf, isText, loadRecord, saveRecord, type Unchecked } from "../../deploy/records.ts";
import { refuse } from "../../deploy/refusal.ts";
import { parseHttpDate } from "../../time/https.ts";
import { anchorGeneration, followAnchors } from "../channel/anchors.ts";
import * as format from "../channel/index-file.ts";
import type { ChannelServer } from "./server.ts";

/** The last index that passed every check but that of its date. */
export interface Accepted {
  readonly url: string;
  /** The generation of the anchors that it was checked against. */
  readonly anchors: number;
  readonly tag: string;
  readonly sha256: string;
  readonly name: string;
  readonly listNumber: number;
  readonly number: number;
  readonly expires: number;
  readonly releases: readonly format.Release[];
}

/** The server has asked to be left alone. */
interface Pause {
  readonly url: string;
  readonly from: number;
  readonly until: number;
}

const [ACCEPTED, PAUSE] = ["channel.json", "channel-pause.json"];
const MAX_PAUSE_MS = DAY;

/** New anchors start the numbers afresh, which undoes what a stolen signer has done to them. */
async function lastAccepted(platform: InstallPlatform, url: string): Promise<Accepted | undefined> {
  const found: Unchecked<Accepted> = await loadRecord(platform, ACCEPTED);
  const isWhole =
    [found.tag, found.sha256, found.name].every(isText) &&
    [found.listNumber, found.number, found.expires].every(isCount) &&
    isListOf(found.releases, format.isRelease);
  const applies = found.url === url && found.anchors === (await anchorGeneration(platform));
  return isWhole && applies ? (found as Accepted) : undefined;
}

function checkFollows(last: Accepted, { name, listNumber, number }: Accepted): void {
  if (name !== last.name)
    throw refuse(
      "stale-channel",
      `The server gives the index of the channel ${quote(name)}, not of ${quote(last.name)}.`,
    );
  if (listNumber < last.listNumber || (listNumber === last.listNumber && number < last.number))
    throw refuse("stale-channel", "The server gives an older index than this device has seen.");
}

export async function pollIndex(
  platform: InstallPlatform,
  server: ChannelServer,
  options: InstallOptions,
): Promise<Accepted> {
  const known = await lastAccepted(platform, server.name);
  const answer = await server.readIfChanged(format.INDEX, known?.tag);
  if (!answer) return known as Accepted;
  const { bytes, tag } = answer;
  const { sha256 } = await measure(platform, bytes);
  if (sha256 === known?.sha256 && tag === known.tag) return known;

  const index = await format.openIndex(platform, bytes, options);
  const { number, expires, anchors: latest } = index.freshness.fields;
  await followAnchors(platform, latest, (generation) => server.read(format.anchorsName(generation)), options);
  await format.checkIndexSigners(platform, index, await signerTrust(platform, options, index.freshness.signingTime));
  const { name, number: listNumber } = index.list.fields;
  const [url, anchors, { releases }] = [server.name, await anchorGeneration(platform), index];
  const accepted = { url, anchors, tag, sha256, name, listNumber, number, expires, releases };
  if (known?.anchors === anchors) checkFollows(known, accepted);
  await saveRecord(platform, ACCEPTED, accepted);
  return accepted;
}

/** It holds for an index that has not changed too: that is how a server would keep a device from its updates. */
export async function checkFresh(platform: InstallPlatform, { expires }: Accepted): Promise<void> {
  const now = (await timeIfClockIsBehind(platform))?.getTime() ?? platform.clock.now();
  if (now <= expires) return;
  const wayOut = `If it is ${formatTime(now)} now, run "lichen release refresh".`;
  throw refuse("stale-channel", `The channel's index expired on ${formatTime(expires)}. ${wayOut}`);
}

/** RFC 9110 §10.2.3: seconds, or a date. */
function delayAskedBy(error: unknown, now: number): number | undefined {
  const text = isLichenError(error) ? error.details.retryAfter : undefined;
  if (!isText(text)) return undefined;
  try {
    const delayMs = /^\d+$/.test(text) ? Number(text) * SECOND : parseHttpDate(text) - now;
    return delayMs > 0 ? Math.min(delayMs, MAX_PAUSE_MS) : undefined;
  } catch {
    return undefined;
  }
}

/** Runs `work`, unless the server has said Retry-After. That is stored, since each poll may be a program of its own. */
export async function obeyingRetryAfter<T>(platform: InstallPlatform, url: string, work: () => Promise<T>): Promise<T> {
  const busy = (message: string, waitMs: number): LichenError =>
    new LichenError("refused-by-peer", `${message} It is left alone for ${Math.ceil(waitMs / SECOND)} s.`, {
      details: { waitMs },
    });
  const [pause, now] = [await loadRecord<Pause>(platform, PAUSE), platform.clock.now()];
  // A clock that was reset must not make the pause a long one.
  if (pause.url === url && Number(pause.from) <= now && now < Number(pause.until))
    throw busy("The server was busy.", Number(pause.until) - now);
  try {
    return await work();
  } catch (error) {
    const from = platform.clock.now();
    const delayMs = delayAskedBy(error, from);
    if (delayMs === undefined) throw error;
    await saveRecord(platform, PAUSE, { url, from, until: from + delayMs }).catch(unwritable);
    throw busy((error as Error).message, delayMs);
  }
}
