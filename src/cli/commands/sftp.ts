import { shareOfMemory } from "../../base/memory.ts";
import { openSftp } from "../../ssh/sftp/client.ts";
import { type Command, type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";
import { copy, COPY_FLAGS, COPY_RULES, readCopyOptions } from "../copying.ts";
import { openSshClient } from "../ssh/connect.ts";
import { SSH_FLAGS } from "../ssh/flags.ts";
import { parseRemote } from "../ssh/remote-path.ts";

function copyCommand(direction: "put" | "get", summary: string, example: string): Command {
  return defineCommand({
    summary,
    operands: "SOURCE TARGET",
    flags: {
      ...COPY_FLAGS,
      "dangerously-skip-size-check": { help: "For a server that misreports sizes. A cut file may go unnoticed." },
      ...SSH_FLAGS,
      ...JSON_FLAG,
    },
    details: `The server's side is [USER@]HOST:PATH or ssh://USER@HOST:PORT/PATH. ${COPY_RULES}`,
    example,
    async run({ platform, flags, operands: [from, to] }) {
      const [destination, remotePath] = parseRemote(direction === "put" ? to! : from!);
      const options = { ...readCopyOptions(flags), pipeline: shareOfMemory(platform, 2 ** 23, 4, 32) };
      const client = await openSshClient(platform, destination, flags);
      try {
        const dangerouslySkipSizeCheck = flags["dangerously-skip-size-check"];
        const remote = { files: await openSftp(platform, client, { dangerouslySkipSizeCheck }), path: remotePath };
        const local = { files: platform.files, path: direction === "put" ? from! : to! };
        const [source, target] = direction === "put" ? [local, remote] : [remote, local];
        return await copy(platform, source, target, flags, options);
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
