import { isLichenError, withWayOut } from "../../base/errors.ts";
import { shareOfMemory } from "../../base/memory.ts";
import { quote } from "../../base/text.ts";
import { baseName, parentPath } from "../../files/paths.ts";
import { transfer } from "../../files/transfer/transfer.ts";
import { EXISTING_RULES } from "../../files/transfer/types.ts";
import type { FileSystem } from "../../hal/file-system.ts";
import { parseChoice, usageError } from "../../settings/flags.ts";
import { openSftp } from "../../ssh/sftp/client.ts";
import { ignoreRefusal } from "../../ssh/sftp/replies.ts";
import { runJob } from "../archive/shared.ts";
import { type Command, type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";
import { openSshClient } from "../ssh/connect.ts";
import { SSH_FLAGS } from "../ssh/flags.ts";
import { splitSshUrl } from "../../ssh/url.ts";

interface Place {
  readonly files: FileSystem;
  readonly path: string;
}

const SCP_FORM = /^((?:[^/:]*@)?(?:\[[^\]]*\]|[^/:\\@]+)):(?:~(?:\/|$))?(.*)$/s;

function parseRemote(text: string): [destination: string, path: string] {
  const [destination, path] = splitSshUrl(text) ?? SCP_FORM.exec(text)?.slice(1) ?? [];
  if (!destination) throw usageError(`${quote(text)} is not on a server. Write it like till@10.0.0.1:logs/today.txt.`);
  return [destination, path || "."];
}

/** One file takes the target's name, unless the target is a folder. Anything else goes into the target. */
async function folderAndName(source: Place, { files, path }: Place): Promise<[folder: string, name?: string]> {
  // A drop box does not say what is there, so only the path's form can.
  const isFolder = /(^|[\\/])\.{0,2}$/.test(path) || (await files.stat(path).catch(ignoreRefusal))?.kind === "folder";
  const isOneFile = !isFolder && (await source.files.stat(source.path).catch(() => undefined))?.kind === "file";
  return isOneFile ? [parentPath(files, path), baseName(files, path)] : [path];
}

function copyCommand(direction: "put" | "get", summary: string, example: string): Command {
  return defineCommand({
    summary,
    operands: "SOURCE TARGET",
    flags: {
      existing: {
        value: "RULE",
        help: `For files that exist: ${EXISTING_RULES.join(", ")}. The default is overwrite.`,
      },
      "skip-longer": { help: "With --existing resume, leave a target that is longer than its source." },
      "by-day": { help: "With --existing overwrite-older, compare only the days, in UTC." },
      exclude: { value: "MASK", repeat: true, help: "Leave out names that match, such as *.tmp." },
      "line-ends": { value: "lf|crlf", help: "Convert the line ends of text files." },
      links: { value: "keep|follow|skip", help: "For symbolic links. The default is follow, or keep with --move." },
      move: { help: "Delete each source once its copy is safe." },
      "in-place": { help: "Write under the real name at once, for a server that does not allow renaming." },
      "dangerously-skip-size-check": { help: "For a server that misreports sizes. A cut file may go unnoticed." },
      ...SSH_FLAGS,
      ...JSON_FLAG,
    },
    details:
      "The server's side is [USER@]HOST:PATH or ssh://USER@HOST:PORT/PATH. SOURCE is a file, a folder or a mask. " +
      "One file is saved as TARGET, unless that is a folder or ends with a slash. All else goes into TARGET.",
    example,
    async run({ platform, flags, operands: [from, to] }) {
      const [destination, remotePath] = parseRemote(direction === "put" ? to! : from!);
      const options = {
        existing: parseChoice("existing", flags.existing, EXISTING_RULES) ?? "overwrite",
        lineEnds: parseChoice("line-ends", flags["line-ends"], ["lf", "crlf"]),
        links: parseChoice("links", flags.links, ["keep", "follow", "skip"]) ?? (flags.move ? "keep" : "follow"),
        skipLonger: flags["skip-longer"],
        compareByDay: flags["by-day"],
        exclude: flags.exclude,
        move: flags.move,
        inPlace: flags["in-place"],
        pipeline: shareOfMemory(platform, 2 ** 23, 4, 32),
      };
      const client = await openSshClient(platform, destination, flags);
      try {
        const dangerouslySkipSizeCheck = flags["dangerously-skip-size-check"];
        const remote = { files: await openSftp(platform, client, { dangerouslySkipSizeCheck }), path: remotePath };
        const local = { files: platform.files, path: direction === "put" ? from! : to! };
        const [source, target] = direction === "put" ? [local, remote] : [remote, local];
        const [path, as] = await folderAndName(source, target);
        return await runJob(platform, from!, flags, (job) =>
          transfer(platform, source, { files: target.files, path }, { ...options, ...job, as }),
        );
      } catch (error) {
        const needsInPlace = isLichenError(error) && error.details.needsInPlace;
        throw needsInPlace ? withWayOut(error, "A server that does not allow renaming needs --in-place.") : error;
      } finally {
        await client.close();
      }
    },
  });
}

const PUT_EXAMPLE = 'lichen sftp put "logs/*.txt" till@10.0.0.1:incoming -i till.key';

export const command: CommandGroup = {
  summary: "Copy files to and from an SSH server.",
  example: PUT_EXAMPLE,
  commands: {
    put: copyCommand("put", "Upload files.", PUT_EXAMPLE),
    get: copyCommand("get", "Download files.", "lichen sftp get till@10.0.0.1:prices.csv . --existing resume"),
  },
};
