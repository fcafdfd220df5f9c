import { toHex } from "../../../base/bytes.ts";
import { throwIfCancelled } from "../../../base/cancel.ts";
import { isLichenError, LichenError } from "../../../base/errors.ts";
import { writeAll } from "../../../base/streams.ts";
import { encodeUtf8, printable } from "../../../base/text.ts";
import { createHasher, sha256 } from "../../../crypto/hashes/hashes.ts";
import { storageError } from "../../../files/errors.ts";
import { createFolders, readRange, removeTree, withFile } from "../../../files/operations.ts";
import { baseName } from "../../../files/paths.ts";
import type { FileInfo, FolderEntry } from "../../../hal/file-system.ts";
import { createPacer } from "../../../net/timers.ts";
import type { CommandContext, ShellCommand } from "../options.ts";
import { longName, openPlainFile, reasonFor } from "../tree.ts";
import { scp } from "./scp.ts";
import { parseOptions } from "./words.ts";

type PathWork = (path: string, given: string) => Promise<unknown>;

/** A path that fails is reported, and the others still get their turn. */
async function forEachPath(context: CommandContext, paths: readonly string[], work: PathWork): Promise<number> {
  let status = 0;
  for (const given of paths) {
    throwIfCancelled(context.signal);
    try {
      await work(context.resolve(given), given);
    } catch (error) {
      if (!isLichenError(error)) throw error;
      await context.stderr.write(encodeUtf8(`${printable(given)}: ${reasonFor(error)}\n`));
      status = 1;
    }
  }
  return status;
}

/** A command with these option letters that does the same to each of its paths. */
function pathCommand(options: string, prepare: (context: CommandContext, letters: string) => PathWork): ShellCommand {
  return async (context) => {
    const [letters, paths] = parseOptions(context.args, options, 1);
    return forEachPath(context, paths, prepare(context, letters));
  };
}

async function existing({ files }: CommandContext, path: string, followLinks: boolean): Promise<FileInfo> {
  const info = await files.stat(path, { followLinks });
  if (!info) throw storageError("not-found", "look at", path);
  return info;
}

async function ls(context: CommandContext): Promise<number> {
  const { files, print, user, platform } = context;
  const [letters, paths] = parseOptions(context.args, "al1");
  return forEachPath(context, paths.length > 0 ? paths : ["."], async (path, given) => {
    const info = await existing(context, path, true);
    const entries: FolderEntry[] = info.kind === "folder" ? [] : [{ ...info, name: given }];
    if (info.kind === "folder") {
      if (paths.length > 1) await print(`${printable(given)}:`);
      for await (const entry of files.list(path)) {
        if (letters.includes("a") || !entry.name.startsWith(".")) entries.push(entry);
      }
    }
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      await print(letters.includes("l") ? longName(entry, user, platform.clock.now()) : printable(entry.name));
    }
  });
}

async function mv(context: CommandContext): Promise<number> {
  const { files } = context;
  const [, sources] = parseOptions(context.args, "f", 2);
  const target = context.resolve(sources.pop()!);
  const isFolder = (await files.stat(target))?.kind === "folder";
  if (!isFolder && sources.length > 1) throw new LichenError("not-a-folder", "The last path must be a folder.");
  return forEachPath(context, sources, (path) =>
    files.rename(path, isFolder ? context.resolve(`${target}/${baseName(files, path)}`) : target),
  );
}

export type BuiltInCommand = "cat" | "echo" | "ls" | "mkdir" | "mv" | "pwd" | "rm" | "rmdir" | "scp" | "sha256sum";

/** Spread it to add your own, or pick from it. The shell itself adds `cd`, `help` and `exit`. */
export const builtInCommands: Readonly<Record<BuiltInCommand, ShellCommand>> = /* @__PURE__ */ (() => ({
  ls,
  mv,
  scp,
  pwd: ({ print, resolve }) => print(printable(resolve("."))),
  echo: ({ print, args }) => print(args.join(" ")),
  cat: pathCommand(
    "",
    ({ files, stdout }) =>
      (path) =>
        withFile(openPlainFile(files, path, "read"), (file) => writeAll(stdout, readRange(file))),
  ),
  mkdir: pathCommand("p", ({ files }, parents) => async (path) => {
    await (parents ? createFolders(files, path) : files.createFolder(path));
  }),
  rmdir: pathCommand("", (context) => async (path) => {
    if ((await existing(context, path, false)).kind !== "folder") throw storageError("not-a-folder", "remove", path);
    await context.files.remove(path);
  }),
  rm: pathCommand("rf", (context, letters) => async (path) => {
    const { files } = context;
    if (letters.includes("f") && !(await files.stat(path, { followLinks: false }))) return;
    if ((await existing(context, path, false)).kind !== "folder") return files.remove(path);
    if (!letters.includes("r")) throw storageError("is-a-folder", "remove", path);
    if (path === "/") throw storageError("permission-denied", "remove", path);
    await removeTree(files, path);
  }),
  sha256sum: pathCommand("", ({ platform, files, signal, print }) => async (path, given) => {
    const [hasher, pace] = [createHasher(platform, sha256), createPacer(platform.clock, signal)];
    await withFile(openPlainFile(files, path, "read"), async (file) => {
      for await (const chunk of readRange(file)) {
        hasher.update(chunk);
        await pace();
      }
    });
    await print(`${toHex(hasher.digest())}  ${printable(given)}`);
  }),
}))();
