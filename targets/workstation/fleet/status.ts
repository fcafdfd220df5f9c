import { printable, quote } from "../../../src/base/text.ts";
import { DAY, SECOND } from "../../../src/base/time.ts";
import { CLIENT_CREDENTIAL_FLAGS, readClientCredentials } from "../../../src/cli/client-credentials.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../../../src/cli/command.ts";
import { REACH_FLAGS, readReach } from "../../../src/cli/reach-flags.ts";
import { AGENT_FLAGS } from "../../../src/cli/update/agent-flags.ts";
import { readReports } from "../../../src/fleet/reports/mqtt.ts";
import { type FleetDevice, type FleetSummary, summarizeFleet } from "../../../src/fleet/reports/summary.ts";
import { parseInteger, usageError } from "../../../src/settings/flags.ts";
import { givenPassword, print, printJson, printMessage } from "../../../src/settings/io.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../../src/settings/trust.ts";
import { formatTable } from "./table.ts";

const MAX_LISTED = 20;

const COUNTS = [
  ["devices", "devices", "lichen_fleet_devices", "Devices that run a version."],
  ["onTrial", "on trial", "lichen_fleet_devices_on_trial", "Devices on which a version is on trial."],
  ["failed", "failed", "lichen_fleet_devices_failed", "Devices on which a version has failed."],
  ["silent", "silent", "lichen_fleet_devices_silent", "Devices that have not reported in time."],
  ["expireSoon", "expire soon", "lichen_fleet_devices_expiring", "Devices whose certificate expires soon."],
] as const;

/** The text format 0.0.4. A product is a plain name, so no label needs escaping. */
function asPrometheus({ versions }: FleetSummary): string {
  return COUNTS.flatMap(([field, , name, help]) => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} gauge`,
    ...versions.map((row) => `${name}{product="${row.product ?? ""}",version="${row.version ?? ""}"} ${row[field]}`),
  ]).join("\n");
}

function asText({ devices, versions }: FleetSummary): string {
  function section(title: string, describe: (device: FleetDevice) => string | false | null): string[] {
    const lines = devices.flatMap((device) => {
      const text = describe(device);
      return text ? `  ${device.id}  ${printable(text)}` : [];
    });
    const more = lines.length > MAX_LISTED ? [`  and ${lines.length - MAX_LISTED} more, which --json lists`] : [];
    return lines.length > 0 ? ["", `${title}:`, ...lines.slice(0, MAX_LISTED), ...more] : [];
  }
  const rows = versions.map((row) => [row.product ?? "-", row.version ?? "-", ...COUNTS.map(([field]) => row[field])]);
  return [
    formatTable(["product", "version", ...COUNTS.map(([, title]) => title)], rows),
    ...section("Failed", ({ failure }) => failure && `version ${failure.version}: ${failure.reason}`),
    ...section("Silent", ({ silent, lastSeen }) => silent && `last seen on ${lastSeen}`),
    ...section("Expire soon", ({ expiresSoon, certificateExpires }) => expiresSoon && `on ${certificateExpires}`),
    ...section("Other problems", ({ problem }) => problem),
  ].join("\n");
}

const status = defineCommand({
  summary: "Show the devices' reports by version, and those that failed, fell silent or expire soon.",
  flags: {
    from: { value: "URL", required: true, help: "The MQTT broker that the devices report to." },
    topic: AGENT_FLAGS.topic,
    product: { value: "NAME", help: "Only this product's devices." },
    version: { value: "N", help: "Only this version's failures decide the exit status." },
    "max-failed": { value: "N", help: "Exit with 1 if more devices have failed (0)." },
    "max-silent": { value: "N", help: "Exit with 1 if more devices are silent. By default none counts." },
    "silent-after": { value: "SECONDS", help: "A device is silent if its report is older (10800)." },
    "expires-within": { value: "DAYS", help: "A certificate expires soon if within this (14)." },
    prometheus: { help: "Print the counts in Prometheus's text format." },
    ...JSON_FLAG,
    ...REACH_FLAGS,
    ...TRUST_FLAGS,
    ...CLIENT_CREDENTIAL_FLAGS,
  },
  details:
    "It exits with 1 if too many have failed, or if no device has reported, so that a script can halt a rollout.",
  example: "lichen fleet status --from mqtts://broker.example.org --version 8",
  async run({ platform, flags }) {
    if (flags.json && flags.prometheus) throw usageError("Give --json or --prometheus, not both.");
    const numberOf = (
      flag: "version" | "max-failed" | "max-silent" | "silent-after" | "expires-within",
    ): number | undefined => parseInteger(flag, flags[flag]);
    const [version, maxFailed = 0, maxSilent = Infinity] = (["version", "max-failed", "max-silent"] as const).map(
      numberOf,
    );
    const [silentSeconds, expiryDays] = (["silent-after", "expires-within"] as const).map(numberOf);

    const { reports, unreadable } = await readReports(platform, flags.from, {
      ...readReach(platform, flags),
      topic: flags.topic,
      password: /^\w+:\/\/[^/:]+@/.test(flags.from) ? await givenPassword(platform, flags) : undefined,
      ...(/^(mqtts|wss):/i.test(flags.from) && {
        tls: {
          trust: await readTrustOptions(platform, flags),
          credentials: await readClientCredentials(platform, flags),
        },
      }),
    });
    const chosen = reports.filter(({ product }) => (flags.product ?? product) === product);
    const limits = {
      silentAfterMs: silentSeconds && silentSeconds * SECOND,
      expiresWithinMs: expiryDays && expiryDays * DAY,
    };
    const summary = summarizeFleet(chosen, platform.clock.now(), limits);

    for (const topic of unreadable.slice(0, MAX_LISTED))
      await printMessage(platform, `${quote(topic)} holds no report of its own.`);
    if (flags.json) await printJson(platform, { ...summary, unreadable });
    else await print(platform, flags.prometheus ? asPrometheus(summary) : asText(summary));
    if (chosen.length === 0) await printMessage(platform, "No device has reported.");
    const failed = summary.devices.filter(({ failure }) => failure && (version ?? failure.version) === failure.version);
    const silent = summary.devices.filter(({ silent }) => silent);
    return chosen.length === 0 || failed.length > maxFailed || silent.length > maxSilent ? 1 : 0;
  },
});

export const command: CommandGroup = {
  summary: "See how a fleet's devices are.",
  example: status.example,
  commands: { status },
};
