import { printable } from "../../base/text.ts";
import { deviceStatus, type DeviceStatus } from "../../deploy/status.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { print, printJson } from "../../settings/io.ts";

const STATES = {
  new: "on trial from the next start",
  started: "on trial, and not confirmed yet",
  confirmed: "confirmed",
  fallback: "can be gone back to",
  failed: "failed its trial",
  "rolled-back": "was rolled back",
};

function describeSlot(slot: DeviceStatus["current" | "other"]): string {
  if (!slot) return "none";
  return `version ${slot.version} in slot ${slot.slot}, ${STATES[slot.state]}${slot.whole ? "" : ", DAMAGED"}`;
}

export const command = defineCommand({
  summary: "Show the versions that this device has.",
  flags: JSON_FLAG,
  details: "It checks every file of both slots, and exits with 1 unless the current version is whole.",
  example: "lichen status --json",
  async run({ platform, flags }) {
    const status = await deviceStatus(platform);
    const { target, architecture, current, other, roots } = status;
    const lines = [
      `target   ${target}${architecture ? ` on ${architecture}` : ""}`,
      `current  ${describeSlot(current)}`,
      `other    ${describeSlot(other)}`,
      ...(current?.product ? [`product  ${current.product}`] : []),
      ...(other?.state === "failed" && other.failure ? [`failure  ${printable(other.failure)}`] : []),
      ...(roots ? [`roots    version ${roots.version}`] : []),
    ];
    await (flags.json ? printJson(platform, status) : print(platform, lines.join("\n")));
    return current?.whole ? 0 : 1;
  },
});
