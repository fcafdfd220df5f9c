// An open archive as either end of the transfer engine.
import { LichenError } from "../../base/errors.ts";
import { runTransfer } from "../../files/transfer/engine.ts";
import { Job, refusal } from "../../files/transfer/job.ts";
import type { Location } from "../../files/transfer/transfer.ts";
import type { Destination, Item, TransferResult } from "../../files/transfer/types.ts";
import { type ArchivePlatform, Budget, EntrySelector, extractItems, type ExtractOptions } from "../extract.ts";
import { scanSources, type SourceOptions, type ArchiveSources } from "../sources.ts";
import { storedName } from "./encode-header.ts";
import type { EntryOptions } from "./entry-writer.ts";
import type { ZipRecord } from "./entry.ts";
import { checkZipOptions } from "./keyring.ts";
import type { ZipStore } from "./store.ts";
import { withDefaults } from "./writer.ts";

export interface ZipAddOptions extends SourceOptions, EntryOptions {
  /** Delete the sources once the archive is saved, which it then is even if saving is delayed. */
  readonly move?: boolean;
}

export interface ZipExtractOptions extends ExtractOptions {
  /** Remove the entries from the archive once their files are safe. */
  readonly move?: boolean;
}

function destinationOf(store: ZipStore, options: ZipAddOptions): Destination {
  return {
    async look(path) {
      const record = store.find(storedName(path));
      return record && store.reader.itemOf(record, path);
    },
    async put({ item: { kind, size, modified, mode, linkTarget }, path, content, replacing }) {
      if (kind === "other" || kind === "hard-link")
        throw refusal("unsupported", path, "it is a device, a pipe or a socket");
      if (kind === "folder" && replacing) return;
      await store.add(withDefaults({ name: path, kind, size, modified, mode, linkTarget }, options), content);
    },
    finish: async () => void (await (options.move ? store.save() : store.file())),
  };
}

export async function addFiles(
  platform: ArchivePlatform,
  store: ZipStore,
  sources: ArchiveSources,
  options: ZipAddOptions,
  archivePath?: string,
): Promise<TransferResult> {
  checkZipOptions("add", options);
  if (options.move && options.links === "follow")
    throw new LichenError("invalid-argument", "A move cannot follow links, since it would delete what they lead to.");
  const job = new Job(platform.clock, options);
  return runTransfer(
    job,
    await scanSources(job, platform, sources, options, archivePath),
    destinationOf(store, options),
    options,
  );
}

export async function extractEntries(
  platform: ArchivePlatform,
  store: ZipStore,
  to: Location,
  options: ZipExtractOptions,
): Promise<TransferResult> {
  const job = new Job(platform.clock, options);
  const selector = new EntrySelector(options);
  // The directory states every size, and no entry may pass its own, so too much is refused before anything is written.
  const [plan, budget] = [new Budget(options), new Budget(options)];
  plan.archiveBytes = budget.archiveBytes = (await (await store.file())?.size()) ?? 0;
  const chosen: [ZipRecord, string][] = [];
  for (const record of store.records) {
    const path = selector.pathFor(record.name, record.kind === "folder");
    if (path === undefined) continue;
    store.reader.keyring.refuseUnencrypted(record);
    plan.admit(record.size);
    plan.spend(record.size);
    job.found(store.reader.itemOf(record, path));
    chosen.push([record, path]);
  }
  selector.checkAllFound();

  const moved: ZipRecord[] = [];
  async function* items(): AsyncGenerator<Item, void> {
    for (const [record, path] of chosen) {
      let linkTarget: string | undefined;
      const readLink = async (): Promise<string> => (linkTarget = await store.reader.linkTarget(record));
      if (record.kind === "link" && !(await job.attempt(path, readLink))) job.result.skipped++;
      else yield { ...store.reader.itemOf(record, path), linkTarget, remove: async () => void moved.push(record) };
    }
  }
  const result = await extractItems(platform, { job, budget, items: items(), move: options.move }, to, options);
  for (const record of moved) store.remove(record);
  return result;
}
