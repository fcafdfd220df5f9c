import { isLichenError, messageOf } from "../base/errors.ts";
import { VERSION } from "../base/release.ts";
import { quote } from "../base/text.ts";
import type { Platform, PlatformOptions } from "../hal/platform.ts";
import { usageError } from "../settings/flags.ts";
import { print, printMessage } from "../settings/io.ts";
import { withKeptTime } from "../time/clock.ts";
import { extractFlag, parseArguments } from "./arguments.ts";
import { DEVICE_COMMANDS } from "./catalog.ts";
import type { Command, CommandEntry, CommandGroup, ExitStatus } from "./command.ts";
import { helpFor } from "./help.ts";
import { withoutLeftovers } from "./leftovers.ts";
import { withStoreSecret } from "./store-secret.ts";

async function dispatch(
  platform: Platform,
  name: string,
  command: Command | CommandGroup,
  args: readonly string[],
  state: string | undefined,
): Promise<ExitStatus | void> {
  const seeHelp = (message: string): Error => usageError(`${message} See "${name} --help".`);
  if ("commands" in command) {
    const [word, ...rest] = args;
    if (word === undefined) throw seeHelp(`Name a command: ${Object.keys(command.commands).join(", ")}.`);
    if (word === "help" && rest.length > 0) return dispatch(platform, name, command, [...rest, "--help"], state);
    if (["help", "--help", "-h"].includes(word)) return print(platform, helpFor(name, command));
    const entry = Object.entries(command.commands).find(([known]) => known === word)?.[1];
    if (!entry) throw seeHelp(`Unknown command ${quote(word)}.`);
    return dispatch(platform, `${name} ${word}`, "load" in entry ? (await entry.load()).command : entry, rest, state);
  }

  let parsed: ReturnType<typeof parseArguments>;
  try {
    parsed = parseArguments(command, args);
  } catch (error) {
    throw seeHelp(messageOf(error));
  }
  return parsed ? command.run({ platform, state, ...parsed }) : print(platform, helpFor(name, command));
}

/** An image may hold only some commands. The others stay known, so that asking for one says what is wrong. */
async function asListed(root: CommandGroup, args: readonly string[]): Promise<CommandGroup> {
  if (args.length > 1 || !["help", "--help", "-h", undefined].includes(args[0])) return root;
  const { INCLUDED } = await import("./included.ts");
  const commands = Object.entries(root.commands).filter(([name]) => INCLUDED?.includes(name) ?? true);
  return { ...root, commands: Object.fromEntries(commands) };
}

async function report(platform: Platform, error: unknown): Promise<ExitStatus> {
  if (isLichenError(error)) {
    await printMessage(platform, error.message);
    const wrongUsage = error.code === "invalid-argument" || error.code === "password-required";
    return wrongUsage || error.details.input !== undefined ? 2 : 1;
  }
  // QuickJS throws null when it has no memory left even for an error.
  const outOfMemory = error === null || /out of memory|allocation failed/i.test(messageOf(error));
  await printMessage(platform, outOfMemory ? "Out of memory." : `Internal error: ${messageOf(error)}`);
  return 1;
}

/** The `lichen` command. It never rejects. `moreCommands` are the ones that only a workstation has. */
export async function main(
  createPlatform: (options?: PlatformOptions) => Platform,
  moreCommands: Readonly<Record<string, CommandEntry>> = {},
): Promise<ExitStatus> {
  const root: CommandGroup = {
    summary: "Certificates, TLS, SSH, mail and archives for devices whose operating system will never be updated.",
    example: "lichen verify chain.pem --host pay.example.org",
    commands: { ...DEVICE_COMMANDS, ...moreCommands },
  };
  let platform = createPlatform();
  let gateway: { readonly platform: Platform; close(): Promise<void> } | undefined;
  try {
    const [state, args] = extractFlag(platform.process.args, "--state", "a folder");
    const [line = platform.process.env("LICHEN_GATEWAY"), more] = extractFlag(args, "--gateway", "a serial port");
    const [secret = platform.process.env("LICHEN_STORE_SECRET_FILE"), rest] = extractFlag(
      more,
      "--store-secret",
      "a file",
    );
    platform = withoutLeftovers(state === undefined ? platform : createPlatform({ stateFolder: state }));
    platform = await withKeptTime(platform);
    if (secret) platform = withStoreSecret(platform, secret);
    if (line) ({ platform } = gateway = (await import("./gateway-flag.ts")).throughGateway(platform, line));
    if (rest[0] === "--version") await print(platform, `lichen ${VERSION} (${platform.name})`);
    else return (await dispatch(platform, "lichen", await asListed(root, rest), rest, state)) ?? 0;
    return 0;
  } catch (error) {
    return await report(platform, error);
  } finally {
    await gateway?.close();
  }
}
