// The Console Standard, with Node's choice of streams.
import { format, inspect } from "./inspect.ts";

export interface ConsoleHost {
  print(stream: "stdout" | "stderr", line: string): void;
  monotonic(): number;
}

export function consoleGlobals(host: ConsoleHost): { console: object } {
  let indent = "";
  const printer =
    (stream: "stdout" | "stderr") =>
    (...values: unknown[]): void =>
      host.print(stream, indent + format(...values).replace(/\n/g, `\n${indent}`));
  const [log, error] = [printer("stdout"), printer("stderr")];
  const [counts, starts] = [new Map<string, number>(), new Map<string, number>()];
  const console = {
    ...{ log, info: log, debug: log, table: log, error, warn: error, trace: error },
    dir: (value: unknown, options?: { depth?: number }) => log(inspect(value, options)),
    assert: (holds: unknown, ...values: unknown[]) =>
      void (holds || error(`Assertion failed${values.length > 0 ? `: ${format(...values)}` : ""}`)),
    group(...values: unknown[]): void {
      if (values.length > 0) log(...values);
      indent += "  ";
    },
    groupEnd: () => void (indent = indent.slice(2)),
    count: (label = "default") => log(`${label}: ${counts.set(label, (counts.get(label) ?? 0) + 1).get(label)}`),
    time: (label = "default") => void starts.set(label, host.monotonic()),
    timeEnd(label = "default"): void {
      log(`${label}: ${(host.monotonic() - (starts.get(label) ?? NaN)).toFixed(3)}ms`);
      starts.delete(label);
    },
  };
  return { console };
}
