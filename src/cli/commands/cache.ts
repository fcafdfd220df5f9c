import { printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { type CacheItem, clearCache, listCache } from "../../x509/cache/manage.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";
import { print, printJson } from "../../settings/io.ts";

function lineFor({ kind, key, expires, expired, size }: CacheItem): string {
  const state = `${expired ? "expired" : "expires"} ${formatTime(expires)}`;
  return `${kind.padEnd(6)}  ${state}  ${`${size}`.padStart(8)} bytes  ${printable(key)}`;
}

const list = defineCommand({
  summary: "List the cached CRLs, OCSP responses and issuers.",
  flags: JSON_FLAG,
  example: "lichen cache list --json",
  async run({ platform, flags }) {
    const items = await listCache(platform);
    if (!flags.json) return print(platform, items.map(lineFor).join("\n") || "The cache is empty.");
    const entries = items.map((item) => ({
      ...item,
      issued: formatTime(item.issued),
      expires: formatTime(item.expires),
      sequence: item.sequence ?? null,
    }));
    return printJson(platform, { entries });
  },
});

const clear = defineCommand({
  summary: "Remove everything that is cached.",
  flags: { revocations: { help: "Also forget the revocations that this device has seen." }, ...JSON_FLAG },
  example: "lichen cache clear",
  async run({ platform, flags }) {
    const { entries, bytes } = await clearCache(platform, { revocations: flags.revocations });
    if (flags.json) return printJson(platform, { removed: entries, bytes });
    return print(platform, `Removed ${entries} ${entries === 1 ? "entry" : "entries"} (${bytes} bytes).`);
  },
});

export const command: CommandGroup = {
  summary: "List or clear the cached CRLs, OCSP responses and issuers.",
  example: "lichen cache list",
  commands: { list, clear },
};
