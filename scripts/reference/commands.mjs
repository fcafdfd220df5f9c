// The page of commands, from the same definitions that give --help.
import { DEVICE_COMMANDS } from "../../src/cli/catalog.ts";
import { COMMON_FLAGS, flagRow } from "../../src/cli/help.ts";
import { WORKSTATION_COMMANDS } from "../../targets/workstation/catalog.ts";
import { table } from "./markdown.mjs";

/** A flag that this many commands have, in the same words, is explained once. */
const SHARED_FROM = 6;

async function leavesOf(name, entry) {
  const command = "load" in entry ? (await entry.load()).command : entry;
  if (!command.commands) return [{ name, command, rows: Object.entries(command.flags).map(flagRow) }];
  const below = Object.entries(command.commands).map(([word, next]) => leavesOf(`${name} ${word}`, next));
  return (await Promise.all(below)).flat();
}

const flagTable = (rows) =>
  table(
    ["flag", "meaning"],
    rows.map(([flag, help]) => [`\`${flag}\``, help]),
  );

function sectionOf({ name, command, rows }, shared) {
  const [own, others] = [false, true].map((wanted) => rows.filter((row) => shared.has(`${row}`) === wanted));
  const isForDevices = name.split(" ")[1] in DEVICE_COMMANDS;
  return [
    `## ${name}`,
    `${command.summary}${isForDevices ? "" : " It runs on a workstation only."}`,
    `\`\`\`\n${`${name} [OPTIONS] ${command.operands ?? ""}`.trim()}\n${command.example}\n\`\`\``,
    command.details,
    own.length > 0 && flagTable(own),
    others.length > 0 &&
      `It also takes these [shared flags](#shared-flags): ${others.map(([flag]) => `\`${/--\S+/.exec(flag)}\``).join(", ")}.`,
  ].filter(Boolean);
}

export async function commandsPage() {
  const leaves = await leavesOf("lichen", { commands: { ...DEVICE_COMMANDS, ...WORKSTATION_COMMANDS } });
  const all = leaves.flatMap(({ rows }) => rows);
  const isShared = (row) => all.filter((other) => `${other}` === `${row}`).length >= SHARED_FROM;
  const shared = new Map(all.filter(isShared).map((row) => [`${row}`, row]));
  return [
    "# Commands",
    "A command ends with 0 if it is done or the answer is yes, with 1 if the answer is no or it failed, and with 2 for wrong " +
      "usage or unreadable input. Results go to standard output, and messages to standard error. Every command takes these flags:",
    flagTable(Object.entries(COMMON_FLAGS).map(flagRow)),
    ...leaves.flatMap((leaf) => sectionOf(leaf, shared)),
    "## Shared flags",
    flagTable([...shared.values()]),
  ].join("\n\n");
}
