import { baseName, parentPath } from "../../files/paths.ts";
import { hasWildcard } from "../../files/transfer/masks.ts";
import { EXISTING_RULES } from "../../files/transfer/types.ts";
import type { Platform } from "../../hal/platform.ts";
import { parseChoice, usageError } from "../../settings/flags.ts";
import { scpGet } from "../../ssh/scp/get.ts";
import { scpPut } from "../../ssh/scp/put.ts";
import { runJob } from "../archive/shared.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { isFolder } from "../copying.ts";
import { openSshClient } from "../ssh/connect.ts";
import { SSH_FLAGS } from "../ssh/flags.ts";
import { parseRemote, tryParseRemote } from "../ssh/remote-path.ts";

const RULES = EXISTING_RULES.filter((rule) => rule !== "resume");

/** As with scp, what is asked for takes the target's name, unless the target is a folder. */
async function folderAndName(
  { files }: Platform,
  from: string,
  path: string,
): Promise<[folder: string, name?: string]> {
  const isOneName =
    !hasWildcard(from.replace(/.*\//s, "")) && !/(?:^|\/)\.{0,2}\/*$/.test(from.replace(/([^/])\/+$/, "$1"));
  return isOneName && !(await isFolder({ files, path })) ? [parentPath(files, path), baseName(files, path)] : [path];
}

export const command = defineCommand({
  summary: "Copy files to and from an SSH server that has no SFTP.",
  operands: "SOURCE TARGET",
  flags: {
    existing: { value: "RULE", help: `For local files that exist: ${RULES.join(", ")}. The default is overwrite.` },
    recursive: { short: "r", help: "As for scp. A folder is copied whole even without it." },
    ...SSH_FLAGS,
    ...JSON_FLAG,
  },
  details:
    "The server's side is [USER@]HOST:PATH or ssh://USER@HOST:PORT/PATH. SOURCE is a file, a folder or a mask. " +
    "It goes into TARGET if that is a folder, and otherwise takes that name.",
  example: "lichen scp prices.csv root@10.0.0.1:/data/ -i till.key",
  async run({ platform, flags, operands: [from = "", to = ""] }) {
    const source = tryParseRemote(from);
    if (source && tryParseRemote(to)) throw usageError("One of SOURCE and TARGET must be on this device.");
    const [destination, path] = source ?? parseRemote(to);
    const existing = parseChoice("existing", flags.existing, RULES) ?? "overwrite";
    if (!source && existing !== "overwrite")
      throw usageError("SCP cannot see the server's files, so an upload always overwrites.");
    const [folder, as] = source ? await folderAndName(platform, path, to) : [to];
    const client = await openSshClient(platform, destination, flags);
    return runJob(platform, from, flags, (job) =>
      source
        ? scpGet(platform, client, path, folder, { ...job, existing, as })
        : scpPut(platform, client, from, path, job),
    ).finally(() => client.close());
  },
});
