// Keeps a cache within its quota, and clears away what crashes leave behind.
import { asMiss, openEntry } from "./entry.ts";
import type { CachePlatform, Shelf, ShelvedFile } from "./shelf.ts";

/** A stray that nobody has written to for ten minutes is abandoned. */
const ABANDONED_MS = 600_000;
/** A small file still takes a block of storage, and counting it so also bounds the number of files. */
const MIN_FILE_BYTES = 1024;

const costOf = ({ size }: ShelvedFile): number => Math.max(size, MIN_FILE_BYTES);

/** Never evicts what is in the slot `spared`. `justWritten` names a file that the caller has touched this moment. */
export async function tidy(
  { files, clock }: CachePlatform,
  shelf: Shelf,
  { maxBytes, maxAgeMs }: { readonly maxBytes: number; readonly maxAgeMs: number },
  spared: string,
  justWritten: string | undefined,
): Promise<void> {
  const now = clock.now();
  const { present, dangling } = await shelf.survey();
  const discard = ({ name, slot }: Partial<ShelvedFile>): Promise<void> => shelf.discard(name, slot).catch(asMiss);
  for (const slot of dangling) {
    // Another process may have filled the slot since the survey.
    const name = await shelf.find(slot);
    if (!name || !(await files.stat(shelf.pathOf(name)))) await discard({ slot });
  }
  // Storage may keep a time of its own: FAT stamps files with local time.
  const storageNow = +(present.find(({ name }) => name.toLowerCase() === justWritten)?.modified ?? now);

  const entries: ShelvedFile[] = [];
  let used = 0;
  let strayBytes = 0;
  for (const file of present.sort((a, b) => +b.modified - +a.modified)) {
    const ageMs = Math.abs(storageNow - +file.modified);
    if (file.slot !== undefined && (ageMs <= maxAgeMs || file.slot === spared)) {
      used += costOf(file);
      if (file.slot !== spared) entries.unshift(file);
    } else if (ageMs > ABANDONED_MS || (strayBytes += file.size) > maxBytes) {
      // A clock that restarts at every boot can make strays look fresh for ever, so they have a quota too.
      await discard(file);
    }
  }
  if (used <= maxBytes) return;

  const [useless, current]: [ShelvedFile[], ShelvedFile[]] = [[], []];
  for (const file of entries) {
    const entry = await openEntry(files, shelf.pathOf(file.name));
    await entry?.close();
    (entry && entry.expires > now ? current : useless).push(file);
  }
  // Going a tenth below the quota saves the next commits from opening every entry again.
  for (const file of [...useless, ...current]) {
    if (used <= 0.9 * maxBytes) break;
    await discard(file);
    used -= costOf(file);
  }
}
