import { quote } from "../base/text.ts";
import { type Flags, type FlagValues, usageError } from "../settings/flags.ts";
import type { Command } from "./command.ts";

/** Takes a flag that every command has, such as `--state DIR`, from anywhere before `--`. */
export function extractFlag(
  args: readonly string[],
  flag: string,
  needs: string,
): [string | undefined, rest: string[]] {
  const rest = [...args];
  let value: string | undefined;
  for (let i = 0; i < rest.length && rest[i] !== "--";) {
    if (rest[i] === flag) value = rest.splice(i, 2)[1] ?? "";
    else if (rest[i]!.startsWith(`${flag}=`)) value = rest.splice(i, 1)[0]!.slice(flag.length + 1);
    else i++;
  }
  if (value === "") throw usageError(`${flag} needs ${needs}.`);
  return [value, rest];
}

function checkOperands(pattern: string, operands: readonly string[]): void {
  const words = pattern.split(" ").filter((word) => word !== "" && word !== "[--");
  const missing = words.filter((word) => !word.endsWith("]"))[operands.length];
  if (missing !== undefined) throw usageError(`${missing.replace("...", "")} is missing.`);
  // The surplus word is not repeated, since it may be a misplaced password.
  if (!pattern.includes("...") && operands.length > words.length) {
    throw usageError(`Too many arguments: expected ${pattern || "none"}, but got ${operands.length}.`);
  }
}

/** Returns undefined if help was asked for. */
export function parseArguments(
  command: Command,
  args: readonly string[],
): { flags: FlagValues<Flags>; operands: string[] } | undefined {
  const known = Object.entries(command.flags);
  const values: Record<string, boolean | string | string[] | undefined> = {};
  for (const [name, flag] of known) values[name] = flag.repeat ? [] : flag.value ? undefined : false;

  const operands: string[] = [];
  const rest = [...args];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === "--help" || word === "-h") return undefined;
    const [, long, assigned, short, attached] = /^--([^=]+)(?:=(.*))?$|^-([a-z])(.+)?$/is.exec(word) ?? [];
    if (long === undefined && short === undefined) {
      if (word !== "--") operands.push(word);
      if (word === "--" || operands.length > (command.passThroughAfter ?? Infinity)) operands.push(...rest.splice(0));
      continue;
    }
    const [name, flag] = known.find(([name, flag]) => (long ? name === long : flag.short === short)) ?? [];
    if (name === undefined || !flag) throw usageError(`Unknown option ${quote(long ? `--${long}` : `-${short}`)}.`);
    const inline = assigned ?? attached;
    if (!flag.value && inline !== undefined) throw usageError(`--${name} takes no value.`);
    const value = flag.value ? (inline ?? rest.shift()) : true;
    const earlier = values[name];
    if (value === undefined) throw usageError(`--${name} needs a value: ${flag.value}.`);
    if (typeof earlier === "string") throw usageError(`--${name} can be given only once.`);
    values[name] = Array.isArray(earlier) ? [...earlier, value as string] : value;
  }

  checkOperands(command.operands ?? "", operands);
  for (const [name, flag] of known) {
    const value = values[name];
    const absent = value === undefined || (Array.isArray(value) && value.length === 0);
    if (flag.required && absent) throw usageError(`--${name} ${flag.value} is required.`);
  }
  return { flags: values as FlagValues<Flags>, operands };
}
