// Downloading by SCP. The server names what it sends, so each name is held against what was asked for.

import { LichenError } from "../../base/errors.ts";
import { chunksOf } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import type { WaitOptions } from "../../base/wait.ts";
import { runTransfer } from "../../files/transfer/engine.ts";
import { FolderDestination } from "../../files/transfer/folder.ts";
import { Job } from "../../files/transfer/job.ts";
import { hasWildcard, matchesMask } from "../../files/transfer/masks.ts";
import { locate, type Location } from "../../files/transfer/transfer.ts";
import type { ExistingRule, FolderOptions, Item, JobOptions, TransferResult } from "../../files/transfer/types.ts";
import type { SshClient } from "../client/options.ts";
import { remoteWord, type ScpLink, type ScpPlatform, violation, withScp } from "./link.ts";

const MAX_DEPTH = 64;
const RECORD = /^([CD])([0-7]{4}) (\d{1,15}) (.+)$/s;

export interface ScpGetOptions extends JobOptions, WaitOptions, Pick<FolderOptions, "restoreTimes" | "sync"> {
  /** For local files that exist. The default is "fail". SCP cannot resume. */
  readonly existing?: Exclude<ExistingRule, "resume">;
  /** A new name for the one file or folder that is asked for. */
  readonly as?: string;
}

/** Gives the local name of each item at the top, and throws at one that was not asked for. "" is the target itself. */
function createNameCheck(from: string, as: string | undefined): (name: string, isFolder: boolean) => string {
  const wanted = from.replace(/\/+$/, "").replace(/.*\//s, "");
  const [isMask, isWholeFolder] = [hasWildcard(wanted), /^\.{0,2}$/.test(wanted)];
  if (as !== undefined && (isMask || isWholeFolder))
    throw new LichenError(
      "invalid-argument",
      `${quote(from)} is not one file or folder, so it cannot be given a new name.`,
    );
  let count = 0;
  return (name, isFolder) => {
    // As in the remote shell, only a dot matches a leading dot.
    const isAskedFor = isMask
      ? matchesMask(wanted, name) && !/^\.\.?$/.test(name) && (name[0] !== "." || wanted[0] === ".")
      : count++ === 0 && (isWholeFolder ? isFolder : name === wanted);
    if (!isAskedFor) throw violation(`sent ${quote(name)}, which was not asked for`);
    return isWholeFolder ? "" : (as ?? name);
  };
}

/** A file whose content comes next. What the taker leaves of it is passed over. */
async function* incomingFile(link: ScpLink, facts: Omit<Item, "read">): AsyncGenerator<Item, void> {
  let left = facts.size;
  let verdict: Promise<void> | undefined;
  async function* read(): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of link.talk.input.readChunks(left)) {
      left -= chunk.length;
      yield chunk;
    }
    // A server that could not read it all has sent zeros, and says so only now.
    await (verdict ??= link.expectVerdict());
  }
  yield { ...facts, once: true, read };
  if (!verdict) for await (const chunk of read()) void chunk;
  await link.agree();
}

export async function* receiveItems(link: ScpLink, from: string, as?: string): AsyncGenerator<Item, void> {
  const checkTopName = createNameCheck(from, as);
  const folders: string[] = [];
  let modified = new Date(0);
  await link.agree();
  while (!(await link.talk.hasEnded())) {
    const record = await link.readRecord();
    if (typeof record !== "string") throw record;
    const [, seconds] = /^T(\d{1,12}) \d+ \d+ \d+$/.exec(record) ?? [];
    if (seconds !== undefined) modified = new Date(Number(seconds) * SECOND);
    if (seconds !== undefined || (record === "E" && folders.pop() !== undefined)) {
      await link.agree();
      continue;
    }
    const [, letter, mode = "", size, name] = RECORD.exec(record) ?? [];
    if (name === undefined) throw violation(`sent ${quote(record)}, which is not SCP`);
    if (/[/\\\0]/.test(name) || (folders.length > 0 && /^\.\.?$/.test(name)))
      throw violation(`sent the name ${quote(name)}`);
    const own = folders.length === 0 ? checkTopName(name, letter === "D") : name;
    const facts = { path: [...folders, own].filter(Boolean).join("/"), modified, mode: parseInt(mode, 8) };
    await link.agree();
    if (letter === "C") yield* incomingFile(link, { ...facts, kind: "file", size: Number(size) });
    else if (folders.push(own) > MAX_DEPTH)
      throw new LichenError("limit-exceeded", `Folders may be ${MAX_DEPTH} deep.`);
    else yield { ...facts, kind: "folder", size: 0, read: () => chunksOf([]) };
  }
  if (folders.length > 0) throw new LichenError("connection-lost", "The server's scp left in the middle of a folder.");
}

/** Downloads a file, a folder or what a mask in the last name selects, into the folder `to`. A file appears only whole. */
export async function scpGet(
  platform: ScpPlatform,
  client: SshClient,
  from: string,
  to: Location,
  options: ScpGetOptions = {},
): Promise<TransferResult> {
  const job = new Job(platform.clock, options);
  const destination = new FolderDestination(job, platform, locate(platform, to), {
    restoreTimes: options.restoreTimes,
    sync: options.sync,
  });
  return withScp(platform, client, `-f -r -p ${remoteWord(from, true)}`, options, (link) =>
    runTransfer(job, receiveItems(link, from, options.as), destination, { existing: options.existing }),
  );
}
