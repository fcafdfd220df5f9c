import type { TarEntry } from "../../archive/tar/entry.ts";
import { createTar, extractTar } from "../../archive/tar/folders.ts";
import { readTar } from "../../archive/tar/reader.ts";
import { quote } from "../../base/text.ts";
import { parseIsoTime } from "../../base/time.ts";
import { recoverReplaced } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import { parseChoice, parseInteger, usageError } from "../../settings/flags.ts";
import { printMessage, streamInput } from "../../settings/io.ts";
import {
  ENCODING_FLAG,
  encodingOf,
  explain,
  EXTRACT_FLAGS,
  extractOptions,
  printEntries,
  runJob,
  SOURCE_FLAGS,
  sourceOptions,
} from "../archive/shared.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";

/** "NAME", "ID" or "NAME:ID". */
function parseOwner(flag: string, text: string | undefined): [name?: string, id?: number] {
  if (text === undefined) return [];
  const [, lone, name, id] = /^(?:(\d+)|([^:]+)(?::(\d+))?)$/.exec(text) ?? [];
  if (lone === undefined && name === undefined)
    throw usageError(`--${flag} needs NAME, ID or NAME:ID, not ${quote(text)}.`);
  return [name, parseInteger(flag, lone ?? id)];
}

const create = defineCommand({
  summary: "Make a TAR archive of files and folders.",
  operands: "ARCHIVE PATH...",
  details: "A name that ends in .gz, .tgz, .bz2 or .tbz2 is compressed. An ARCHIVE of - is standard output.",
  flags: {
    compression: { value: "none|gzip|bzip2", help: "Compress this way, whatever the name." },
    owner: { value: "NAME:ID", help: "The owner of every entry. The default is 0." },
    group: { value: "NAME:ID", help: "The group of every entry. The default is 0." },
    modified: { value: "ISO-TIME", help: "The time of every entry." },
    "long-names": { value: "MODE", help: "error, truncate, gnu or pax, the default." },
    "big-numbers": { value: "MODE", help: "error, star or pax, the default." },
    "block-size": { value: "BYTES", help: "A multiple of 512. The default is 10240." },
    ...SOURCE_FLAGS,
  },
  example: "lichen tar create logs.tar.gz logs",
  run({ platform, flags, operands: [archive, ...paths] }) {
    if (archive === "-" && flags.json) throw usageError("--json and the archive cannot both go to standard output.");
    const [[user, uid], [group, gid]] = [parseOwner("owner", flags.owner), parseOwner("group", flags.group)];
    const options = {
      ...sourceOptions(flags),
      owner: { user, uid, group, gid },
      modified: flags.modified === undefined ? undefined : new Date(parseIsoTime(flags.modified)),
      compression: parseChoice("compression", flags.compression, ["none", "gzip", "bzip2"]),
      longNames: parseChoice("long-names", flags["long-names"], ["error", "truncate", "gnu", "pax"]),
      bigNumbers: parseChoice("big-numbers", flags["big-numbers"], ["error", "star", "pax"]),
      blockSize: parseInteger("block-size", flags["block-size"], 512, 1024 * 1024),
    };
    const target = archive === "-" ? platform.process.stdio : archive!;
    return runJob(platform, archive!, flags, (job) => createTar(platform, target, paths, { ...options, ...job }));
  },
});

const warnOfMissingEnd = (platform: Platform) => (): Promise<void> =>
  printMessage(platform, "Warning: The archive has no end record. Its entries are whole, but more may have followed.");

const extract = defineCommand({
  summary: "Extract a TAR archive, or the entries that are named.",
  operands: "ARCHIVE [MASK...]",
  details: "gzip and bzip2 are recognised by content. An ARCHIVE of - is standard input.",
  flags: EXTRACT_FLAGS,
  example: "lichen tar extract update.tar.gz --to /opt/app",
  run({ platform, flags, operands: [archive, ...select] }) {
    const options = { ...extractOptions(flags, select), onMissingEnd: warnOfMissingEnd(platform) };
    const source = archive === "-" ? streamInput(platform, archive) : archive!;
    return runJob(platform, archive!, flags, (job) =>
      extractTar(platform, source, flags.to ?? ".", { ...options, ...job }),
    );
  },
});

const list = defineCommand({
  summary: "List the entries of a TAR archive.",
  operands: "ARCHIVE",
  flags: { ...ENCODING_FLAG, ...JSON_FLAG },
  example: "lichen tar list logs.tar.gz --json",
  async run({ platform, flags, operands: [archive] }) {
    await recoverReplaced(platform.files, archive!);
    async function* entries(): AsyncGenerator<TarEntry, void> {
      const options = { encoding: encodingOf(flags), onMissingEnd: warnOfMissingEnd(platform) };
      for await (const { entry } of readTar(platform, streamInput(platform, archive!), options)) yield entry;
    }
    try {
      await printEntries(platform, entries(), flags.json, ({ mode, uid, gid, user, group, device }) => ({
        mode,
        uid,
        gid,
        user,
        group,
        device,
      }));
    } catch (error) {
      throw explain(archive!, error);
    }
  },
});

export const command: CommandGroup = {
  summary: "Create, extract and list TAR archives.",
  example: "lichen tar create logs.tar.gz logs",
  commands: { create, extract, list },
};
