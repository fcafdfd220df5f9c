// Settings as people write them. The command line and the configuration files use the same names and values.

import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";

export interface Flag {
  readonly help: string;
  /** What help calls the flag's value, such as "FILE". A flag without one is a switch. */
  readonly value?: string;
  readonly short?: string;
  readonly repeat?: true;
  readonly required?: true;
}

export type Flags = Readonly<Record<string, Flag>>;

type ValueOf<F extends Flag> = F extends { repeat: true }
  ? string[]
  : F extends { required: true }
    ? string
    : F extends { value: string }
      ? string | undefined
      : boolean;

export type FlagValues<F extends Flags> = { readonly [Name in keyof F]: ValueOf<F[Name]> };

export function usageError(message: string): LichenError {
  return new LichenError("invalid-argument", message);
}

/** One of `choices`, in any letter case. */
export function parseChoice<T extends string>(flag: string, text: string, choices: readonly T[]): T;
export function parseChoice<T extends string>(
  flag: string,
  text: string | undefined,
  choices: readonly T[],
): T | undefined;
export function parseChoice<T extends string>(
  flag: string,
  text: string | undefined,
  choices: readonly T[],
): T | undefined {
  if (text === undefined) return undefined;
  const choice = choices.find((candidate) => candidate.toLowerCase() === text.trim().toLowerCase());
  if (choice === undefined) throw usageError(`--${flag} cannot be ${quote(text)}. Choose from ${choices.join(", ")}.`);
  return choice;
}

/** The items of a flag that may be repeated, or hold several with commas. */
export function splitList(texts: string | readonly string[] | undefined): string[] {
  return [texts ?? []]
    .flat()
    .flatMap((text) => text.split(","))
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

export function parseChoices<T extends string>(
  flag: string,
  texts: string | readonly string[] | undefined,
  choices: readonly T[],
): T[] {
  return splitList(texts).map((text) => parseChoice(flag, text, choices));
}

export function parseInteger(
  flag: string,
  text: string | undefined,
  min = 0,
  max = Number.MAX_SAFE_INTEGER,
): number | undefined {
  if (text === undefined) return undefined;
  const value = /^\d+$/.test(text.trim()) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  throw usageError(`--${flag} needs a whole number ${range}, not ${quote(text)}.`);
}
