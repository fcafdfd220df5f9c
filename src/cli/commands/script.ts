import { ignoreError, isLichenError } from "../../base/errors.ts";
import type { Sink } from "../../base/streams.ts";
import { encodeUtf8 } from "../../base/text.ts";
import { withFile } from "../../files/operations.ts";
import type { Platform } from "../../hal/platform.ts";
import type { LoginOptions, ReadOptions, Session } from "../../terminal/api.ts";
import { openSession } from "../../terminal/session.ts";
import { defineCommand } from "../command.ts";
import { printJson, printMessage } from "../../settings/io.ts";
import { type Destination, parseDestination } from "../script/destination.ts";
import { SCRIPT_FLAGS, type ScriptFlags } from "../script/flags.ts";
import { readCommands, readLoginPassword, readSettings, type Settings } from "../script/settings.ts";
import { openTransport } from "../script/transports.ts";

interface Script {
  readonly platform: Platform;
  readonly flags: ScriptFlags;
  readonly to: Destination;
  readonly settings: Settings;
  readonly commands: readonly string[];
  readonly password: LoginOptions["password"];
  /** Filled as the commands end, for --json. */
  readonly results: { command: string; output: string }[];
}

/** Prints what `read` gives as it comes, and ends its last line. With --json it is kept instead. */
async function report(
  { platform, flags, results }: Script,
  command: string,
  read: (options: ReadOptions) => Promise<string>,
): Promise<void> {
  if (flags.json) return void results.push({ command, output: await read({}) });
  let endsLine = true;
  const onText = (text: string): Promise<void> => {
    endsLine = text.endsWith("\n");
    return platform.process.stdio.write(encodeUtf8(text));
  };
  await read({ onText });
  if (!endsLine) await onText("\n");
}

async function converse(script: Script, session: Session): Promise<void> {
  const { flags, to, settings, commands, password } = script;
  if (flags.exec !== undefined) return report(script, flags.exec, (options) => session.readToEnd(options));
  if (flags.wake !== undefined || (to.kind === "serial" && !flags["no-wake"])) {
    await session.wake({ settleMs: settings.settleMs, line: flags.wake });
  }
  const prompts = { userPrompt: flags["user-prompt"], passwordPrompt: flags["password-prompt"] };
  await session.login({ user: flags.user ?? to.user, password, ...prompts });
  for (const [index, command] of commands.entries()) {
    const mayClose = index === commands.length - 1;
    await report(script, command, (options) => session.run(command, { ...options, mayClose }));
  }
}

async function runScript(script: Script, record?: Sink): Promise<void> {
  const { platform, flags, to, settings } = script;
  const transport = await openTransport(platform, to, flags, settings);
  const session = openSession(platform, transport, { ...settings, record });
  try {
    await converse(script, session);
    if (flags.exec !== undefined) await transport.checkExit?.();
  } catch (error) {
    await session.close().catch(ignoreError);
    throw error;
  }
  await session.close();
}

function runRecorded(script: Script, path: string): Promise<void> {
  let size = 0;
  return withFile(script.platform.files.open(path, "create", { mode: 0o600 }), (file) =>
    runScript(script, { write: (bytes) => file.write((size += bytes.length) - bytes.length, bytes) }),
  );
}

export const command = defineCommand({
  summary: "Run commands on a console over serial, Telnet or SSH.",
  flags: SCRIPT_FLAGS,
  details:
    "It logs in if it is asked to, and prints each command's output alone: no echo, prompt or pager traces. " +
    "A console does not report a command's exit status, so 0 means only that each command came back to the prompt. " +
    "With --exec, a status other than 0 gives 1.",
  example: "lichen script --to serial:/dev/ttyUSB0?baud=9600 --user root --run 'uname -a' --run 'df -k'",
  async run({ platform, flags }) {
    const to = parseDestination(flags.to);
    const settings = readSettings(flags, to);
    const commands = await readCommands(platform, flags, settings);
    const password = await readLoginPassword(platform, flags);
    const script: Script = { platform, flags, to, settings, commands, password, results: [] };
    const { results } = script;
    try {
      await (flags.record === undefined ? runScript(script) : runRecorded(script, flags.record));
    } catch (error) {
      if (!isLichenError(error) || (error.details.screen ?? error.details.status) === undefined) throw error;
      if (flags.json) await printJson(platform, { results, error: { code: error.code, ...error.details } });
      // The screen in the message has a line for each row, each already printable.
      const [first, ...rows] = error.message.split("\n");
      await printMessage(platform, first!);
      await platform.process.stderr.write(encodeUtf8(rows.map((row) => `${row}\n`).join("")));
      return 1;
    }
    if (flags.json) await printJson(platform, { results });
    return 0;
  },
});
