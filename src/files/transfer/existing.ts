// The rules for a target that exists.
import { DAY } from "../../base/time.ts";
import { sha256 } from "@noble/hashes/sha2.js";
import { equalBytes } from "../../base/bytes.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { CHUNK_SIZE, sourceOf } from "../../base/streams.ts";
import type { CopyOptions, Destination, ExistingRule, Item } from "./types.ts";

async function hashOf(item: Item): Promise<Uint8Array> {
  const hash = sha256.create();
  for await (const chunk of item.read(0)) hash.update(chunk);
  return hash.digest();
}

/** Whether `source` has the bytes of `target` from `start` to the end of `target`. */
async function agreeFrom(start: number, source: Item, target: Item): Promise<boolean> {
  const content = sourceOf(source.read(start));
  const reader = new StreamReader(content, "The file");
  try {
    for await (const chunk of target.read(start)) {
      if (!equalBytes(await reader.peek(chunk.length), chunk)) return false;
      await reader.readExactly(chunk.length);
    }
    return true;
  } finally {
    await content.close();
  }
}

/** Hashes are worth their cost only where one side can spare sending the file. */
async function haveSameContent(source: Item, target: Item): Promise<boolean> {
  if (source.size !== target.size) return false;
  const [a, b] = [await source.sha256?.(), await target.sha256?.()];
  if (!a && !b) return agreeFrom(0, source, target);
  return equalBytes(a ?? (await hashOf(source)), b ?? (await hashOf(target)));
}

const dayOf = ({ modified }: Item): number => Math.floor(modified.getTime() / DAY);

export async function shouldOverwrite(
  rule: ExistingRule,
  source: Item,
  target: Item,
  { timeGranularityMs = 2000, compareByDay, skipLonger }: CopyOptions,
): Promise<boolean> {
  const comparable = source.kind === "file" && target.kind === "file";
  switch (rule) {
    case "skip":
      return false;
    case "overwrite-older":
      if (compareByDay) return dayOf(source) > dayOf(target);
      return source.modified.getTime() - target.modified.getTime() >= Math.max(1, timeGranularityMs);
    case "resume":
      return !(skipLonger && comparable && target.size > source.size);
    case "overwrite-different-size":
      return !comparable || source.size !== target.size;
    case "overwrite-different-checksum":
      return !comparable || source.once === true || !(await haveSameContent(source, target));
    default:
      return true;
  }
}

/** Where to go on from, or undefined if the target does not end as a part of the source would, and must be replaced. */
export async function resumePoint(source: Item, target: Item, thorough: boolean): Promise<number | undefined> {
  if (source.kind !== "file" || target.kind !== "file" || target.size > source.size) return undefined;
  return (await agreeFrom(thorough ? 0 : Math.max(0, target.size - CHUNK_SIZE), source, target))
    ? target.size
    : undefined;
}

/** The first of `name[1].ext`, `name[2].ext`, ... that is free. */
export async function unusedPath(destination: Destination, path: string): Promise<string> {
  const extension = /[^/](\.[^./]*)$/.exec(path)?.[1] ?? "";
  for (let number = 1; ; number++) {
    const candidate = `${path.slice(0, path.length - extension.length)}[${number}]${extension}`;
    if (!(await destination.look(candidate))) return candidate;
  }
}
