// Reads the flags. All of them are checked before anything is opened.
import { LichenError } from "../../base/errors.ts";
import { decodeTextFile, quote } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { parseChoice, parseInteger, usageError } from "../../settings/flags.ts";
import { givenPassword, readInput, requirePassword } from "../../settings/io.ts";
import type { LoginOptions, SessionOptions } from "../../terminal/api.ts";
import { createCodec, terminalEncodings } from "../../terminal/encoding.ts";
import { parsePrompt } from "../../terminal/prompts.ts";
import { checkCommand } from "../../terminal/session.ts";
import { DEFAULT_COLUMNS, DEFAULT_ROWS, MAX_SCREEN_SIDE } from "../../terminal/terminal.ts";
import type { Destination } from "./destination.ts";
import type { ScriptFlags } from "./flags.ts";
import type { TransportOptions } from "./transports.ts";

export type Settings = SessionOptions & TransportOptions & { readonly settleMs: number | undefined };

const NEWLINES = { cr: "\r", lf: "\n", crlf: "\r\n" } as const;
const MIN_QUIET_MS = 25;
/** Twenty characters: a UART hands over as many as sixteen at a time. */
const QUIET_BITS = 200;

function parseSize(text = `${DEFAULT_COLUMNS}x${DEFAULT_ROWS}`): { columns: number; rows: number } {
  const [, ...sides] = /^(\d+)x(\d+)$/i.exec(text) ?? [];
  const [columns, rows] = sides.map((side) => parseInteger("size", side, 2, MAX_SCREEN_SIDE));
  if (columns && rows) return { columns, rows };
  throw usageError(`--size cannot be ${quote(text)}. Write it like 80x24.`);
}

/** A flag that protects a connection must not pass unnoticed on one that it cannot protect. */
const SCHEME_FLAGS = {
  ssh: ["exec", "identity", "known-hosts", "trust-on-first-use", "fingerprint", "jump", "compress"],
  telnets: ["cert", "roots", "tls-versions"],
} as const;

function checkScheme(flags: ScriptFlags, { kind }: Destination): void {
  for (const [scheme, names] of Object.entries(SCHEME_FLAGS)) {
    const stray = scheme !== kind && names.find((name) => [flags[name]].flat().some(Boolean));
    if (stray) throw usageError(`--${stray} needs --to ${scheme}://.`);
  }
}

export function readSettings(flags: ScriptFlags, to: Destination): Settings {
  checkScheme(flags, to);
  for (const spec of [
    flags.prompt ?? [],
    flags["user-prompt"] ?? [],
    flags["password-prompt"] ?? [],
    flags.pager,
  ].flat())
    parsePrompt(spec);
  if (flags.wake !== undefined && flags["no-wake"]) throw usageError("Give --wake or --no-wake, not both.");
  if (!/^[!-~]{1,40}$/.test(flags.term ?? "xterm")) throw usageError("--term needs one word, such as vt100.");
  const lineQuietMs = to.kind === "serial" ? Math.ceil((1000 * QUIET_BITS) / to.baudRate) : 0;
  return {
    ...parseSize(flags.size),
    prompt: flags.prompt,
    pagers: flags.pager.map((prompt) => ({ prompt })),
    encoding: parseChoice("encoding", flags.encoding?.replace(/^utf8$/i, "utf-8"), terminalEncodings()),
    newline: NEWLINES[parseChoice("newline", flags.newline, ["cr", "lf", "crlf"]) ?? "cr"],
    terminalType: flags.term ?? "xterm",
    maxScrollback: 0,
    timeoutMs: 1000 * (parseInteger("timeout", flags.timeout, 1, 86_400) ?? 30),
    keepAliveMs: 1000 * (parseInteger("keep-alive", flags["keep-alive"], 0, 86_400) ?? 30),
    quietMs: parseInteger("quiet", flags.quiet, 0, 60_000) ?? Math.max(MIN_QUIET_MS, lineQuietMs),
    settleMs: parseInteger("settle", flags.settle, 0, 600_000),
  };
}

export async function readCommands(platform: Platform, flags: ScriptFlags, { encoding }: Settings): Promise<string[]> {
  const check = (command: string): string => {
    checkCommand(command);
    createCodec(encoding).encode(command);
    return command;
  };
  const parse = (bytes: Uint8Array): string[] =>
    decodeTextFile(bytes)
      .split(/[\r\n]+/)
      .map((line) => line.trim())
      .filter((line) => line !== "")
      .map(check);
  const commands = [
    ...flags.run.map(check),
    ...(flags.file === undefined ? [] : await readInput(platform, flags.file, parse)),
  ];
  if (flags.exec !== undefined && commands.length > 0) throw usageError("--exec does not go with --run or --file.");
  if (!flags.exec && commands.length === 0)
    throw usageError("Give at least one command, with --run, --file or --exec.");
  return commands;
}

/** What to answer if the console asks for a password. One that may be a key's is not the console's business. */
export async function readLoginPassword(platform: Platform, flags: ScriptFlags): Promise<LoginOptions["password"]> {
  const path = flags["login-password-file"];
  if (path !== undefined) return givenPassword(platform, { password: undefined, "password-file": path });
  if (flags.cert === undefined && flags.identity.length === 0)
    return (await givenPassword(platform, flags)) ?? (() => requirePassword(platform, flags, "the console"));
  return async () => {
    const typed = await platform.process.readSecret("Password for the console: ");
    if (typed !== undefined) return typed;
    throw new LichenError("password-required", "The console asks for a password. Give it with --login-password-file.");
  };
}
