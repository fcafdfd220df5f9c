import { formatAddress } from "../../base/address.ts";
import { shareOfMemory } from "../../base/memory.ts";
import { baseName, parentPath } from "../../files/paths.ts";
import { hasWildcard, matchesMask } from "../../files/transfer/masks.ts";
import { isAnonymous } from "../../ftp/control.ts";
import { dialFtp } from "../../ftp/dial.ts";
import { parseFtpUrl } from "../../ftp/url.ts";
import type { FolderEntry } from "../../hal/file-system.ts";
import type { Platform } from "../../hal/platform.ts";
import type { Flags, FlagValues } from "../../settings/flags.ts";
import { printMessage, requirePassword } from "../../settings/io.ts";
import { readTlsOptions, TLS_FLAGS } from "../../settings/tls.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { ENCODING_FLAG, encodingOf, printEntries } from "../archive/shared.ts";
import {
  CLIENT_CREDENTIAL_FLAGS,
  KEY_PASSWORD_FLAG,
  keyPasswordFlags,
  readClientCredentials,
} from "../client-credentials.ts";
import { type Command, type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";
import { copy, COPY_FLAGS, COPY_RULES, type Place, readCopyOptions } from "../copying.ts";
import { REACH_FLAGS, readReach } from "../reach-flags.ts";

const FTP_FLAGS = {
  user: { value: "NAME", help: "Who logs in, if the URL does not say. The default is anonymous." },
  account: { value: "NAME", help: "For a server that asks for an account too." },
  active: { help: "Have the server connect to this device for each transfer." },
  "dangerously-follow-pasv-address": { help: "Connect to the address that the server names, and not to its own." },
  ...ENCODING_FLAG,
  verbose: { short: "v", help: "Show the commands and replies, without secrets." },
  ...REACH_FLAGS,
  ...CLIENT_CREDENTIAL_FLAGS,
  ...KEY_PASSWORD_FLAG,
  ...TLS_FLAGS,
  ...TRUST_FLAGS,
  ...JSON_FLAG,
} as const satisfies Flags;

const ADDRESSES =
  "The server's side is ftps:// (TLS from the start), ftpes:// (AUTH TLS) or ftp:// (no TLS), then " +
  "[USER@]HOST[:PORT]/PATH. PATH counts from where the login leads, unless it starts with a second slash.";

async function withServer<T>(
  platform: Platform,
  url: string,
  flags: FlagValues<typeof FTP_FLAGS>,
  work: (place: Place) => Promise<T>,
): Promise<T> {
  const address = parseFtpUrl(url);
  const user = address.user ?? flags.user;
  const logWith = (mark: string): ((line: string) => void) | undefined =>
    flags.verbose ? (line) => void printMessage(platform, `${mark} ${line}`) : undefined;
  const files = await dialFtp(platform, `${address.scheme}://${formatAddress(address)}`, {
    ...readReach(platform, flags),
    user,
    password: user === undefined || isAnonymous(user) ? undefined : () => requirePassword(platform, flags, user),
    account: flags.account,
    active: flags.active,
    dangerouslyFollowPasvAddress: flags["dangerously-follow-pasv-address"],
    encoding: encodingOf(flags),
    onCommand: logWith(">"),
    onResponse: logWith("<"),
    tls: {
      ...(await readTlsOptions(platform, flags)),
      trust: await readTrustOptions(platform, flags),
      credentials: await readClientCredentials(platform, { ...flags, ...keyPasswordFlags(flags) }),
    },
  });
  return work({ files, path: address.path || "." }).finally(() => files.close());
}

function copyCommand(direction: "put" | "get", summary: string, example: string): Command {
  return defineCommand({
    summary,
    operands: "SOURCE TARGET",
    flags: { ...COPY_FLAGS, ...FTP_FLAGS },
    details: `${ADDRESSES} ${COPY_RULES}`,
    example,
    run({ platform, flags, operands: [from = "", to = ""] }) {
      const [options, { files }] = [
        { ...readCopyOptions(flags), pipeline: shareOfMemory(platform, 2 ** 23, 1, 4) },
        platform,
      ];
      return direction === "put"
        ? withServer(platform, to, flags, (remote) => copy(platform, { files, path: from }, remote, flags, options))
        : withServer(platform, from, flags, (remote) => copy(platform, remote, { files, path: to }, flags, options));
    },
  });
}

/** A folder's entries, those that a mask selects, or one file. */
async function* entriesAt({ files, path }: Place): AsyncGenerator<FolderEntry, void> {
  const [name, info] = [baseName(files, path), await files.stat(path)];
  const isMask = !info && hasWildcard(name);
  if (info && info.kind !== "folder") yield { ...info, name };
  else
    for await (const entry of files.list(isMask ? parentPath(files, path) : path))
      if (!isMask || matchesMask(name, entry.name)) yield entry;
}

const PUT_EXAMPLE = "lichen ftp put day.csv ftpes://till@bank.example.org/incoming/ --password-file ftp.txt";

export const command: CommandGroup = {
  summary: "Copy files to and from an FTP or FTPS server.",
  example: PUT_EXAMPLE,
  commands: {
    put: copyCommand("put", "Upload files.", PUT_EXAMPLE),
    get: copyCommand(
      "get",
      "Download files.",
      "lichen ftp get ftps://till@bank.example.org/rates.csv . --existing resume",
    ),
    list: defineCommand({
      summary: "List a folder.",
      operands: "URL",
      flags: FTP_FLAGS,
      details: ADDRESSES,
      example: "lichen ftp list ftpes://till@bank.example.org/outgoing --json",
      run: ({ platform, flags, operands: [url = ""] }) =>
        withServer(platform, url, flags, (place) => printEntries(platform, entriesAt(place), flags.json, () => ({}))),
    }),
  },
};
