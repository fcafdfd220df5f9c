import { printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { print, printJson, printMessage } from "../../settings/io.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { timeSource } from "../../time/address.ts";
import { readTimeStatus, resetTime } from "../../time/state.ts";
import { syncTime } from "../../time/sync.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";
import { REACH_FLAGS, readReach } from "../reach-flags.ts";

const origin = (source: string, authenticated: boolean): string =>
  `from ${printable(source)}, ${authenticated ? "authenticated" : "not authenticated"}`;

const sync = defineCommand({
  summary: "Find the time, and keep it for every later command of this boot.",
  flags: {
    from: { value: "SOURCE", repeat: true, required: true, help: "nts://HOST, ntp://HOST or https://URL." },
    set: { help: "Set the system's clock as well." },
    ...REACH_FLAGS,
    ...TRUST_FLAGS,
    ...JSON_FLAG,
  },
  details: "Of several sources, the majority is believed. Plain NTP counts only if no other source answers.",
  example: "lichen time sync --from nts://time.example.org --from https://pay.example.org",
  async run({ platform, flags }) {
    const from = flags.from.map(timeSource);
    const trust = { ...(await readTrustOptions(platform, flags)), proxy: flags["http-proxy"] };
    const options = { from, trust, set: flags.set, ...readReach(platform, flags) };
    const { time, source, authenticated, kept, ignored } = await syncTime(platform, options);
    const others = ignored.map(({ source, error }) => ({ source, code: error.code, message: error.message }));
    for (const other of others) await printMessage(platform, `${other.source}: ${other.message}`);
    await (flags.json
      ? printJson(platform, { time, source, authenticated, kept, ignored: others })
      : print(platform, `${formatTime(time)} ${origin(source, authenticated)}`));
    if (kept || flags.set) return 0;
    const why = platform.clock.boot?.()
      ? "The state folder cannot be written"
      : "This system does not tell its boots apart";
    await printMessage(platform, `${why}, so later commands will not know the time. Add --set.`);
    return 1;
  },
});

const show = defineCommand({
  summary: "Show the time that Lichen goes by, its source, and the clock floor.",
  flags: JSON_FLAG,
  example: "lichen time show",
  async run({ platform, flags }) {
    const { time, source, authenticated, syncedAt, systemTime, floor } = await readTimeStatus(platform);
    if (flags.json) {
      const known = { source: source ?? null, authenticated, syncedAt: syncedAt ?? null };
      return printJson(platform, { time, ...known, systemTime, floor: floor ?? null });
    }
    const lines = [
      `Time:          ${formatTime(time)} ${source === undefined ? "from the system's clock" : origin(source, authenticated)}`,
      `Synchronized:  ${syncedAt ? formatTime(syncedAt) : "not in this boot"}`,
      `System clock:  ${formatTime(systemTime)}`,
      `Clock floor:   ${floor ? formatTime(floor) : "none"}`,
    ];
    return print(platform, lines.join("\n"));
  },
});

const reset = defineCommand({
  summary: "Forget the time that was found, and take the clock floor back to this release.",
  flags: {},
  example: "lichen time reset",
  async run({ platform }) {
    await resetTime(platform);
    await printMessage(platform, 'The clock floor is reset. Run "lichen time sync" to raise it again.');
  },
});

export const command: CommandGroup = {
  summary: "Find the time by NTS, NTP or HTTPS, and show it.",
  example: "lichen time sync --from nts://time.example.org",
  commands: { sync, show, reset },
};
