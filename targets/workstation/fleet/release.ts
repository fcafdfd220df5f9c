import { printable } from "../../../src/base/text.ts";
import { formatTime } from "../../../src/base/time.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../../../src/cli/command.ts";
import { readSigningOptions, SIGNING_FLAGS } from "../../../src/cli/signing-flags.ts";
import { blameUnlessRefused } from "../../../src/cli/update/report.ts";
import * as channels from "../../../src/fleet/channel/publish.ts";
import type { Platform } from "../../../src/hal/platform.ts";
import { CREDENTIAL_FLAGS, readCredential } from "../../../src/settings/credentials.ts";
import { type Flags, type FlagValues, parseInteger } from "../../../src/settings/flags.ts";
import { print, printJson } from "../../../src/settings/io.ts";
import { parseAllowances, readCertificateFiles } from "../../../src/settings/trust.ts";
import { readSignedImage } from "../../../src/deploy/verify.ts";
import type { Certificate } from "../../../src/x509/certificate.ts";
import { readWhole } from "../input.ts";
import { formatTable } from "./table.ts";

const READING_FLAGS = {
  channel: { value: "DIR", required: true, help: "The channel's folder." },
  roots: { value: "FILE", repeat: true, help: "The devices' anchors. Check that what is signed leads to them." },
  allow: SIGNING_FLAGS.allow,
  ...JSON_FLAG,
} as const satisfies Flags;

const CHANGING_FLAGS = {
  ...READING_FLAGS,
  ...CREDENTIAL_FLAGS,
  ...SIGNING_FLAGS,
  days: { value: "N", help: "How long devices believe the index (30)." },
} as const satisfies Flags;

const readRoots = async (platform: Platform, paths: readonly string[]): Promise<Certificate[] | undefined> =>
  paths.length > 0 ? readCertificateFiles(platform, paths) : undefined;

async function readOptions(
  platform: Platform,
  flags: FlagValues<typeof CHANGING_FLAGS>,
): Promise<channels.ChannelOptions> {
  return {
    ...readSigningOptions(flags),
    days: parseInteger("days", flags.days, 1, 3660),
    credential: await readCredential(platform, flags, flags),
    roots: await readRoots(platform, flags.roots),
  };
}

function showChannel(platform: Platform, info: channels.ChannelInfo, json: boolean): Promise<void> {
  if (json) return printJson(platform, info);
  const rows = info.releases.map(({ product = "-", target, architecture, version, percent, halted }) => [
    product,
    architecture ? `${target}, ${architecture}` : target,
    version,
    halted ? `halted at ${percent}%` : `${percent}%`,
  ]);
  const tense = info.expires.getTime() < platform.clock.now() ? "expired" : "expires";
  const heading = `The index of ${printable(info.name)} ${tense} on ${formatTime(info.expires)}.`;
  return print(platform, `${formatTable(["product", "target", "version", "devices"], rows)}\n${heading}`);
}

const publish = defineCommand({
  summary: "Add an image to a channel, or change the share of the devices that it is for.",
  operands: "IMAGE",
  flags: {
    ...CHANGING_FLAGS,
    percent: { value: "N", help: "The share of the devices that are to take it (100). A wider one keeps the earlier." },
    name: { value: "NAME", help: "Of a new channel. The default is its folder's." },
  },
  details: 'Any web server can serve the folder. To copy it elsewhere, copy the file "index" last.',
  example: "lichen release publish till.img --channel stable --cert signer.pem --key signer.key --percent 5",
  async run({ platform, flags, operands: [path = ""] }) {
    const percent = parseInteger("percent", flags.percent?.replace(/%$/, ""), 0, 100);
    const [image, options] = [await readWhole(platform, path), await readOptions(platform, flags)];
    await readSignedImage(platform, image, options).catch(blameUnlessRefused(path));
    const info = await channels.publishRelease(platform, flags.channel, image, {
      ...options,
      percent,
      name: flags.name,
    });
    await showChannel(platform, info, flags.json);
  },
});

const halt = defineCommand({
  summary: "Stop a release from reaching more devices.",
  flags: {
    ...CHANGING_FLAGS,
    version: { value: "N", help: "The default is the newest." },
    product: { value: "NAME", help: "The default is each." },
  },
  details: "The key that refreshes may do this too. Publishing the image again lets it go on.",
  example: "lichen release halt --channel stable --cert refresher.pem --key refresher.key",
  async run({ platform, flags }) {
    const which = { version: parseInteger("version", flags.version), product: flags.product };
    const options = { ...(await readOptions(platform, flags)), ...which };
    await showChannel(platform, await channels.haltRelease(platform, flags.channel, options), flags.json);
  },
});

const refresh = defineCommand({
  summary: "Renew a channel's index before it expires.",
  flags: CHANGING_FLAGS,
  details: 'It takes a key that can sign no program, from "lichen cert issue --kind code --extended-usage timestamp".',
  example: "lichen release refresh --channel stable --cert refresher.pem --key refresher.key",
  async run({ platform, flags }) {
    const info = await channels.refreshChannel(platform, flags.channel, await readOptions(platform, flags));
    await showChannel(platform, info, flags.json);
  },
});

const anchors = defineCommand({
  summary: "Give a channel's devices new anchors.",
  flags: {
    ...CHANGING_FLAGS,
    old: { value: "FILE", required: true, help: "One of the devices' anchors." },
    "old-key": { value: "FILE", help: "Its private key, if that is in a file of its own." },
    new: { value: "FILE", required: true, help: "The root that replaces them. --cert must lead to it." },
    "new-key": { value: "FILE", help: "Its private key, if that is in a file of its own." },
    spare: { value: "FILE", repeat: true, help: "More anchors to go with it." },
  },
  details: "Releases that were signed under the old anchors alone are dropped. Build and publish them anew.",
  example:
    "lichen release anchors --channel stable --old ca.pem --old-key ca.key --new ca2.pem --new-key ca2.key --cert signer2.pfx",
  async run({ platform, flags }) {
    const info = await channels.replaceAnchors(platform, flags.channel, {
      ...(await readOptions(platform, flags)),
      from: await readCredential(platform, { cert: flags.old, key: flags["old-key"] }, flags),
      to: await readCredential(platform, { cert: flags.new, key: flags["new-key"] }, flags),
      spares: await readRoots(platform, flags.spare),
    });
    await showChannel(platform, info, flags.json);
  },
});

const show = defineCommand({
  summary: "Show a channel's releases. It exits with 1 if the index has expired.",
  flags: READING_FLAGS,
  example: "lichen release show --channel stable --roots fleet-ca.pem",
  async run({ platform, flags }) {
    const options = { roots: await readRoots(platform, flags.roots), allow: parseAllowances(flags.allow) };
    const info = await channels.readChannel(platform, flags.channel, options);
    await showChannel(platform, info, flags.json);
    return info.expires.getTime() < platform.clock.now() ? 1 : 0;
  },
});

export const command: CommandGroup = {
  summary: "Publish images to a channel, which devices poll.",
  example: publish.example,
  commands: { publish, halt, refresh, anchors, show },
};
