// What to tell a person about a validation that failed.
import type { Problem, ProblemCode } from "./result.ts";

const WAY_OUT: Partial<Record<ProblemCode, string>> = {
  "unknown-ca": "Supply any missing intermediate, or add the CA to the roots if you trust it.",
  "clock-unset": 'Set the clock, or run "lichen time sync".',
};

/** Each is said once, however many certificates have the problem. */
export function waysOut(problems: readonly Problem[]): string[] {
  return [...new Set(problems.flatMap(({ code }) => WAY_OUT[code] ?? []))];
}

/** For an error's message. An unset clock faults every certificate in the same words, so only the first is told. */
export function explainProblems(problems: readonly Problem[]): string {
  const firstByClock = problems.find(({ code }) => code === "clock-unset");
  const told = problems.filter((problem) => problem.code !== "clock-unset" || problem === firstByClock);
  return [...told.map(({ message }) => message), ...waysOut(problems)].join(" ");
}
