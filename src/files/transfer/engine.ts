// Takes items from anywhere to a destination. Folders, ZIP, TAR and SFTP all come through here.
import { isLichenError, LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { storageError } from "../errors.ts";
import { resumePoint, shouldOverwrite, unusedPath } from "./existing.ts";
import { type Job, refusal } from "./job.ts";
import { asText } from "./line-ends.ts";
import {
  type CopyOptions,
  type Destination,
  EXISTING_RULES,
  type Item,
  type Reaction,
  type TransferResult,
} from "./types.ts";

export interface RunOptions extends CopyOptions {
  readonly move?: boolean | undefined;
}

/** What became of an item. */
type Outcome = "skipped" | { readonly path: string; readonly replaced?: Item | undefined };

/** Whether two spellings of a name, which the destination takes for one, came in the same job. */
function isOtherSpelling(item: Item, target: Item): boolean {
  return item.path !== target.path;
}

async function chooseReaction(
  job: Job,
  destination: Destination,
  options: RunOptions,
  item: Item,
  target: Item,
  attempt: number,
): Promise<Reaction> {
  const { path } = item;
  const { existing = "fail" } = options;
  const retry: Reaction[] = ["retry"];
  if (item.kind !== "folder" && target.kind !== "folder" && !isOtherSpelling(item, target)) {
    const reactions = [...EXISTING_RULES.filter((rule) => rule !== "resume" || destination.canResume), ...retry];
    const error = storageError("already-exists", "write", path);
    return job.react({ kind: "exists", path, error, reactions, defaultReaction: existing, attempt });
  }
  const other =
    target.kind === "folder" ? "a folder" : item.kind === "folder" ? `a ${target.kind}` : quote(target.path);
  const error = refusal("conflict", path, `${other} has its place`);
  const reactions: Reaction[] =
    item.kind === "folder" ? ["fail", "skip", ...retry] : ["fail", "skip", "rename", ...retry];
  const defaultReaction = reactions.includes(existing) ? existing : "fail";
  return job.react({ kind: "conflict", path, error, reactions, defaultReaction, attempt });
}

async function deliver(job: Job, destination: Destination, options: RunOptions, original: Item): Promise<Outcome> {
  let { path } = original;
  let target: Item | undefined;
  let reaction: Reaction = "retry";
  for (let attempt = 1; reaction === "retry"; attempt++) {
    target = await destination.look(path);
    if (!target || (original.kind === "folder" && target.kind === "folder")) reaction = "overwrite";
    else reaction = await chooseReaction(job, destination, options, original, target, attempt);
  }
  if (reaction === "rename") [path, target] = [await unusedPath(destination, path), undefined];

  const measure = !original.once && (target !== undefined || destination.needsSize === true);
  const item =
    options.lineEnds && original.kind === "file" ? await asText(original, options.lineEnds, measure) : original;
  if (target && !(await shouldOverwrite(reaction, item, target, options))) return "skipped";

  let resumeAt = !target && options.existing === "resume" ? 0 : undefined;
  // A move is about to delete the only other copy, so it checks all that is there already.
  if (target && reaction === "resume") resumeAt = await resumePoint(item, target, options.move === true);
  const start = resumeAt ?? 0;
  if (item.kind !== "folder") job.beginFile(original, start);
  const content = { [Symbol.asyncIterator]: () => job.watch(item.read(start)) };
  await destination.put({ item, path, content, replacing: target !== undefined, resumeAt });
  if (item.kind !== "folder") job.result.bytes += job.fileBytes - start;
  return { path, replaced: target };
}

async function removeSource(
  job: Job,
  destination: Destination,
  item: Item,
  { path, replaced }: Exclude<Outcome, "skipped">,
): Promise<void> {
  const couldBeItself = replaced !== undefined && item.kind !== "folder" && destination.safeAtOnce;
  await job.attempt(item.path, async () => {
    try {
      await item.remove?.(couldBeItself ? async () => (await destination.look(path)) !== undefined : undefined);
    } catch (error) {
      // A folder stays for the sake of what was skipped or not selected.
      if (item.kind !== "folder" || !isLichenError(error, "not-empty")) throw error;
    }
  });
}

export async function runTransfer(
  job: Job,
  items: Iterable<Item> | AsyncIterable<Item>,
  destination: Destination,
  options: RunOptions,
): Promise<TransferResult> {
  const { existing = "fail" } = options;
  if (!EXISTING_RULES.includes(existing) || (existing === "resume" && !destination.canResume)) {
    throw new LichenError("invalid-argument", `The rule ${quote(existing)} for existing files cannot be used here.`);
  }
  const removals: (() => Promise<void>)[] = [];
  for await (const item of items) {
    await job.pace();
    if (item.kind !== "folder") job.beginFile(item);
    let outcome = "skipped" as Outcome;
    await job.attempt(item.path, async () => (outcome = await deliver(job, destination, options, item)), {
      canRetry: !item.once,
    });
    if (item.kind !== "folder") job.endFile();
    job.result[outcome === "skipped" ? "skipped" : item.kind === "folder" ? "folders" : "files"]++;

    if (outcome === "skipped" || !options.move) continue;
    const remove = removeSource.bind(undefined, job, destination, item, outcome);
    if (destination.safeAtOnce && item.kind !== "folder") await remove();
    else removals.push(remove);
  }
  await destination.finish();
  for (const remove of removals.reverse()) await remove();
  job.report("done");
  return job.result;
}
