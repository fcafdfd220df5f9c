import type { Flag } from "../settings/flags.ts";
import type { Command, CommandGroup } from "./command.ts";

export const COMMON_FLAGS: Readonly<Record<string, Flag>> = {
  state: { value: "DIR", help: "Keep stores and caches in this folder." },
  "store-secret": { value: "FILE", help: "Encrypt stored keys under this. Or set LICHEN_STORE_SECRET_FILE." },
  gateway: { value: "serial:PATH", help: "Reach the network through a gateway. Or set LICHEN_GATEWAY." },
  help: { short: "h", help: "Show this help." },
};

function table(rows: readonly (readonly [string, string])[]): string {
  const width = Math.min(30, Math.max(...rows.map(([left]) => left.length)));
  const gap = (left: string): string => (left.length > width ? `${left}\n  ${" ".repeat(width)}` : left.padEnd(width));
  return rows.map(([left, right]) => `  ${gap(left)}  ${right}`).join("\n");
}

export function flagRow([name, flag]: [string, Flag]): [string, string] {
  const notes = `${flag.required ? " Required." : ""}${flag.repeat ? " May be repeated." : ""}`;
  return [`${flag.short ? `-${flag.short}, ` : ""}--${name}${flag.value ? ` ${flag.value}` : ""}`, flag.help + notes];
}

/** `name` is the command line so far: "lichen cache list". */
export function helpFor(name: string, command: Command | CommandGroup): string {
  const sections =
    "commands" in command
      ? [
          `Usage: ${name} COMMAND [OPTIONS]`,
          command.summary,
          `Commands:\n${table(Object.entries(command.commands).map(([word, { summary }]) => [word, summary]))}`,
          `"${name} COMMAND --help" says more about each.`,
        ]
      : [
          `Usage: ${name} [OPTIONS] ${command.operands ?? ""}`.trimEnd(),
          command.summary,
          command.details,
          `Options:\n${table(Object.entries({ ...command.flags, ...COMMON_FLAGS }).map(flagRow))}`,
        ];
  return [...sections, `Example:\n  ${command.example}`].filter((section) => section).join("\n\n");
}
