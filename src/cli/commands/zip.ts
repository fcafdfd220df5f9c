import type { ZipArchive } from "../../archive/zip/archive.ts";
import type { ZipEntry } from "../../archive/zip/entry.ts";
import type { PasswordCallback, ZipPasswordOptions } from "../../archive/zip/keyring.ts";
import { createZip, type CreateZipOptions, extractZip, openZip, type OpenZipOptions } from "../../archive/zip/open.ts";
import { decodeText } from "../../archive/zip/parse-header.ts";
import { collect } from "../../base/streams.ts";
import { printable, quote } from "../../base/text.ts";
import { zipCrypto } from "../../crypto/legacy/zipcrypto.ts";
import type { Platform } from "../../hal/platform.ts";
import { type Flags, type FlagValues, parseChoice, usageError } from "../../settings/flags.ts";
import { givenPassword, PASSWORD_FLAGS, print, printJson, printMessage, requirePassword } from "../../settings/io.ts";
import {
  ENCODING_FLAG,
  encodingOf,
  explain,
  EXTRACT_FLAGS,
  EXTRACT_RULES,
  extractOptions,
  type ListedEntry,
  printEntries,
  runJob,
  SOURCE_FLAGS,
  sourceOptions,
} from "../archive/shared.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";

const PROMPTS = 3;
const MAX_LINK_BYTES = 4096;

/** Refusing to read it would protect nobody. It is written only with --encryption zipcrypto. */
const allow = [zipCrypto];

const WRITE_FLAGS = {
  method: { value: "NAME", help: "stored, deflate64 or deflate, the default." },
  encryption: {
    value: "NAME",
    help: "aes-128, aes-192, the weak zipcrypto, none, or aes-256, the default with a password.",
  },
  encoding: { value: "NAME", help: "For old readers: write names and comments in this code page, such as cp437." },
  zip64: { value: "auto|always|never", help: "When to use ZIP64. The default is auto." },
  move: { help: "Delete the files once the archive is safe." },
  ...PASSWORD_FLAGS,
  ...SOURCE_FLAGS,
} as const satisfies Flags;

async function writeOptions(
  platform: Platform,
  flags: FlagValues<typeof WRITE_FLAGS>,
  archive: string,
): Promise<CreateZipOptions> {
  if (archive === "-") throw usageError("A ZIP archive needs a file. For a pipe, use lichen tar.");
  const encryption = parseChoice("encryption", flags.encryption, [
    "aes-128",
    "aes-192",
    "aes-256",
    "zipcrypto",
    "none",
  ]);
  const needsPassword = encryption !== undefined && encryption !== "none";
  return {
    ...sourceOptions(flags),
    method: parseChoice("method", flags.method, ["stored", "deflate", "deflate64"]),
    zip64: parseChoice("zip64", flags.zip64, ["auto", "always", "never"]),
    move: flags.move,
    writeEncoding: encodingOf(flags),
    encryption,
    allow,
    password: await (needsPassword ? requirePassword(platform, flags, quote(archive)) : givenPassword(platform, flags)),
  };
}

const READ_FLAGS = {
  ...PASSWORD_FLAGS,
  "require-encryption": { help: "Refuse entries that are not encrypted. Anybody can add those." },
} as const satisfies Flags;

/** The given password, or else one that is asked for when an entry needs it, and again if it is wrong. */
async function withPassword<T>(
  platform: Platform,
  flags: FlagValues<typeof READ_FLAGS>,
  work: (options: ZipPasswordOptions) => Promise<T>,
): Promise<T> {
  const given = await givenPassword(platform, flags);
  let isPasswordUsed = given !== undefined;
  const ask: PasswordCallback = ({ name, attempt }) => {
    isPasswordUsed = true;
    return attempt <= PROMPTS ? requirePassword(platform, flags, quote(name)) : undefined;
  };
  const plain = { first: "", count: 0 };
  const onUnencrypted = (name: string): void => void (plain.count++ === 0 && (plain.first = name));
  try {
    return await work({ password: given ?? ask, requireEncryption: flags["require-encryption"], onUnencrypted });
  } finally {
    const which = quote(plain.first) + (plain.count > 1 ? ` and ${plain.count - 1} more are` : " is");
    const warning = `${which} not encrypted, so the password does not vouch for that. --require-encryption refuses it.`;
    if (isPasswordUsed && plain.count > 0) await printMessage(platform, warning);
  }
}

async function withArchive<T>(
  platform: Platform,
  path: string,
  options: OpenZipOptions,
  work: (archive: ZipArchive) => Promise<T>,
): Promise<T> {
  let archive: ZipArchive | undefined;
  try {
    return await work((archive = await openZip(platform, path, { ...options, allow })));
  } catch (error) {
    throw explain(path, error);
  } finally {
    await archive?.close();
  }
}

const create = defineCommand({
  summary: "Make a ZIP archive of files and folders, in place of any that is there.",
  operands: "ARCHIVE PATH...",
  flags: { comment: { value: "TEXT", help: "The archive's comment." }, ...WRITE_FLAGS },
  example: "lichen zip create logs.zip logs --password-file secret.txt",
  async run({ platform, flags, operands: [archive, ...paths] }) {
    const options = { ...(await writeOptions(platform, flags, archive!)), comment: flags.comment };
    return runJob(platform, archive!, flags, (job) => createZip(platform, archive!, paths, { ...options, ...job }));
  },
});

const add = defineCommand({
  summary: "Add files and folders to a ZIP archive, which is made if need be.",
  operands: "ARCHIVE PATH...",
  flags: { existing: EXTRACT_FLAGS.existing, ...WRITE_FLAGS },
  example: 'lichen zip add logs.zip "logs/*.txt" --move',
  async run({ platform, flags, operands: [path, ...paths] }) {
    const existing = parseChoice("existing", flags.existing ?? "overwrite", EXTRACT_RULES);
    const options = { ...(await writeOptions(platform, flags, path!)), existing };
    const opening = {
      mode: "update-or-create",
      zip64: options.zip64,
      encoding: options.writeEncoding,
      password: options.password,
    } as const;
    return runJob(platform, path!, flags, (job) =>
      withArchive(platform, path!, opening, (archive) => archive.add(paths, { ...options, ...job })),
    );
  },
});

const remove = defineCommand({
  summary: "Remove entries from a ZIP archive.",
  operands: "ARCHIVE MASK...",
  flags: ENCODING_FLAG,
  example: 'lichen zip remove logs.zip "logs/2025-*"',
  run: ({ platform, flags, operands: [path, ...masks] }) =>
    withArchive(
      platform,
      path!,
      { mode: "update", encoding: encodingOf(flags) },
      async (archive) => void (await archive.remove(masks)),
    ),
});

const extract = defineCommand({
  summary: "Extract a ZIP archive, or the entries that are named.",
  operands: "ARCHIVE [MASK...]",
  flags: { ...EXTRACT_FLAGS, ...READ_FLAGS },
  example: "lichen zip extract update.zip --to /opt/app",
  async run({ platform, flags, operands: [archive, ...select] }) {
    const options = { ...extractOptions(flags, select), allow };
    return withPassword(platform, flags, (keys) =>
      runJob(platform, archive!, flags, (job) =>
        extractZip(platform, archive!, flags.to ?? ".", { ...options, ...keys, ...job }),
      ),
    );
  },
});

const list = defineCommand({
  summary: "List the entries of a ZIP archive, or those that match.",
  operands: "ARCHIVE [MASK...]",
  flags: { ...ENCODING_FLAG, ...PASSWORD_FLAGS, ...JSON_FLAG },
  details: "Names are never encrypted. A password only shows where encrypted links lead.",
  example: "lichen zip list logs.zip --json",
  async run({ platform, flags, operands: [path, ...masks] }) {
    const password = await givenPassword(platform, flags);
    await withArchive(platform, path!, { encoding: encodingOf(flags), password }, (archive) => {
      async function* entries(): AsyncGenerator<ZipEntry & ListedEntry, void> {
        for (const entry of masks.length > 0 ? archive.list(masks) : archive.entries) {
          const isReadable = entry.kind === "link" && (!entry.encryption || password !== undefined);
          yield isReadable
            ? {
                ...entry,
                linkTarget: decodeText(await collect(archive.read(entry), MAX_LINK_BYTES, "A link"), encodingOf(flags)),
              }
            : entry;
        }
      }
      const more = ({ compressedSize, mode, method, encryption, comment }: ZipEntry): object => ({
        compressedSize,
        mode: mode ?? null,
        method,
        encryption: encryption ?? null,
        comment,
      });
      return printEntries(platform, entries(), flags.json, more, { comment: archive.comment });
    });
  },
});

const check = defineCommand({
  summary: "Check a ZIP archive's structure and data.",
  operands: "ARCHIVE",
  flags: { "structure-only": { help: "Do not read the data." }, ...ENCODING_FLAG, ...READ_FLAGS, ...JSON_FLAG },
  example: "lichen zip check update.zip",
  async run({ platform, flags, operands: [path] }) {
    const result = await withPassword(platform, flags, (keys) =>
      withArchive(platform, path!, { encoding: encodingOf(flags), ...keys }, (archive) =>
        archive.check({ data: !flags["structure-only"] }),
      ),
    );
    if (flags.json) await printJson(platform, result);
    else
      await print(
        platform,
        result.problems.map(({ message }) => printable(message)).join("\n") || "The archive is sound.",
      );
    return result.valid ? 0 : 1;
  },
});

export const command: CommandGroup = {
  summary: "Create, extract and list ZIP archives.",
  example: "lichen zip create logs.zip logs",
  commands: { create, extract, list, add, remove, check },
};
