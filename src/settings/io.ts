// What commands read and print.
import { ignoreError, LichenError } from "../base/errors.ts";
import { collect, readAll } from "../base/streams.ts";
import { decodeTextFile, encodeUtf8, printable } from "../base/text.ts";
import { readFile, streamFile } from "../files/operations.ts";
import type { Platform } from "../hal/platform.ts";
import { type Flags, type FlagValues, usageError } from "./flags.ts";

type Console = Pick<Platform, "process">;
type Input = Pick<Platform, "process" | "files">;

/** The most that a command reads into memory from one file. Larger things stream. */
const MAX_INPUT_BYTES = 2 * 1024 * 1024;

/** A result, on standard output. Pass other people's text through `printable` first. */
export function print({ process }: Console, text: string): Promise<void> {
  return process.stdio.write(encodeUtf8(`${text}\n`));
}

export function printJson(platform: Console, value: unknown): Promise<void> {
  return print(platform, JSON.stringify(value, null, 2));
}

/** A one-line message, on standard error. */
export function printMessage({ process }: Console, text: string): Promise<void> {
  return process.stderr.write(encodeUtf8(`lichen: ${printable(text)}\n`)).catch(ignoreError);
}

/** Marks a failure as the fault of the file at `path`, which makes the command exit with 2. */
export function inputError(path: string, error: unknown): unknown {
  if (!(error instanceof LichenError) || error.details.input !== undefined) return error;
  const message = error.message.includes(`"${path}"`) ? error.message : `${path}: ${error.message}`;
  return new LichenError(error.code, message, { cause: error, details: { ...error.details, input: path } });
}

/** Reads a small file that the user named, or standard input for "-", and parses it. */
export async function readInput<T>(
  { files, process }: Input,
  path: string,
  parse: (bytes: Uint8Array) => T | Promise<T>,
): Promise<T> {
  try {
    const reading =
      path === "-"
        ? collect(readAll(process.stdio), MAX_INPUT_BYTES, "Standard input")
        : readFile(files, path, { maxBytes: MAX_INPUT_BYTES });
    return await parse(await reading);
  } catch (error) {
    throw inputError(path, error);
  }
}

/** Streams a file of any size that the user named, or standard input for "-". */
export async function* streamInput({ files, process }: Input, path: string): AsyncGenerator<Uint8Array, void> {
  try {
    yield* path === "-" ? readAll(process.stdio) : streamFile(files, path);
  } catch (error) {
    throw inputError(path, error);
  }
}

export const PASSWORD_FLAGS = {
  password: { value: "TEXT", help: "The password. Other users can see it; prefer the next two ways." },
  "password-file": { value: "FILE", help: "Read the password from this file's first line. Or set LICHEN_PASSWORD." },
} as const satisfies Flags;

/** The password from the flags or the environment, if there is one. It never prompts. */
export async function givenPassword(
  platform: Input,
  flags: FlagValues<typeof PASSWORD_FLAGS>,
): Promise<string | undefined> {
  const path = flags["password-file"];
  if (path === undefined) return flags.password ?? platform.process.env("LICHEN_PASSWORD");
  if (flags.password !== undefined) throw usageError("Give --password or --password-file, not both.");
  return readPasswordFile(platform, path);
}

/** Spaces may be a part of a password, so they stay. Windows' `echo` adds one unasked. */
export async function readPasswordFile(platform: Input, path: string): Promise<string> {
  const [password = ""] = await readInput(platform, path, (bytes) => decodeTextFile(bytes).split(/[\r\n]/));
  if (password !== password.trim())
    await printMessage(platform, `${path}: Warning: The space at the start or end is taken as part of the password.`);
  return password;
}

/** The given password, or else one typed at a prompt. `what` names the thing that it protects. */
export async function requirePassword(
  platform: Input,
  flags: FlagValues<typeof PASSWORD_FLAGS>,
  what: string,
): Promise<string> {
  const password =
    (await givenPassword(platform, flags)) ?? (await platform.process.readSecret(`Password for ${printable(what)}: `));
  if (password !== undefined) return password;
  const ways = "--password, --password-file or LICHEN_PASSWORD";
  throw new LichenError("password-required", `A password is needed for ${what}. Give it with ${ways}.`);
}
