import { resolve } from "node:path";
import { parseSerialAddress } from "../../../src/base/serial.ts";
import { printable } from "../../../src/base/text.ts";
import { formatTime } from "../../../src/base/time.ts";
import { defineCommand, JSON_FLAG } from "../../../src/cli/command.ts";
import { createProgressLine } from "../../../src/cli/progress.ts";
import { openSshClient } from "../../../src/cli/ssh/connect.ts";
import { SSH_FLAGS } from "../../../src/cli/ssh/flags.ts";
import { splitSshUrl } from "../../../src/ssh/url.ts";
import { blameUnlessRefused, describeInstall, installAsJson, reportFailure } from "../../../src/cli/update/report.ts";
import { checkPayload } from "../../../src/deploy/image-reader.ts";
import type { InstallResult } from "../../../src/deploy/install.ts";
import { openConsoleShell } from "../../../src/deploy/remote/console-shell.ts";
import { sshShell } from "../../../src/deploy/remote/ssh-shell.ts";
import { versionReplacedBy } from "../../../src/deploy/suitability.ts";
import { checkSigner, readSignedImage } from "../../../src/deploy/verify.ts";
import type { Platform } from "../../../src/hal/platform.ts";
import { type Flags, type FlagValues, usageError } from "../../../src/settings/flags.ts";
import { print, printJson, printMessage, requirePassword } from "../../../src/settings/io.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../../src/settings/trust.ts";
import { type Certificate, nameOf } from "../../../src/x509/certificate.ts";
import { readCertificates } from "../../../src/x509/read.ts";
import { readWhole } from "../input.ts";
import type { Destination, Job, Survey } from "./destination.ts";
import { emulatedDestination } from "./emulated.ts";
import { folderDestination } from "./folder.ts";
import { planFlash } from "./plan.ts";
import { posixDestination } from "./posix.ts";

const { untrusted, crl, ocsp, at, revocation, offline, allow } = TRUST_FLAGS;

const FLAGS = {
  to: {
    value: "PLACE",
    required: true,
    help: "dir:PATH, serial:PATH[?baud=N], ssh://USER@HOST:PORT/PATH or emulator:DIR.",
  },
  roots: { value: "FILE", repeat: true, help: "The trust anchors for images. Only the first flash installs them." },
  "dry-run": { help: "Make the checks and print the plan, but write nothing." },
  retry: { help: "Take an image that has failed on this device before." },
  path: { value: "DIR", help: "Over a console: the device's folder. The default is lichen, where the shell starts." },
  user: { value: "NAME", help: "Over a console: the name to log in with." },
  prompt: { value: "SPEC", help: "Over a console: the shell's prompt, if it is not detected." },
  engine: { value: "PATH", help: "The device's qjs or node, if it is not on the shell's PATH." },
  ...{ untrusted, crl, ocsp, at, revocation, offline, allow },
  ...SSH_FLAGS,
  ...JSON_FLAG,
} as const satisfies Flags;

type FlashFlags = FlagValues<typeof FLAGS>;

const NO_CA = "--roots holds no CA, so a device flashed with it takes no more images once that signer has expired.";

interface Report extends InstallResult {
  readonly folder: string;
  readonly plan: readonly string[];
  readonly bytesSent?: number;
  /** The SHA-256 of each of `--roots` that the device does not have, and has not been given. */
  readonly ignoredAnchors?: readonly string[];
}

/** Whoever can flash a device could replace its anchors by hand, but should not do so by a slip. */
async function reportIgnoredAnchors(
  platform: Platform,
  { anchors }: Survey,
  roots: readonly Certificate[] = [],
): Promise<Pick<Report, "ignoredAnchors">> {
  if (!anchors || roots.length === 0) return {};
  const own = readCertificates(anchors);
  const ignored = roots.filter((root) => !own.some((anchor) => anchor.equals(root)));
  const wayOut = 'Use "lichen release anchors", or delete its device.json and flash again.';
  for (const root of ignored)
    await printMessage(
      platform,
      `The device keeps its anchors, so ${nameOf(root)} of --roots is not installed. ${wayOut}`,
    );
  return ignored.length > 0 ? { ignoredAnchors: ignored.map(({ sha256 }) => sha256) } : {};
}

async function openDestination(platform: Platform, flags: FlashFlags): Promise<Destination> {
  const [, scheme = "", path = ""] = /^(\w+):(.+)$/s.exec(flags.to) ?? [];
  const remote = splitSshUrl(flags.to);
  if (/^dir$/i.test(scheme)) return folderDestination(platform, resolve(path));
  if (/^emulator$/i.test(scheme)) return emulatedDestination(platform, resolve(path));
  if (remote) {
    const shell = sshShell(await openSshClient(platform, remote[0], flags));
    return posixDestination(platform, shell, remote[1] || (flags.path ?? "lichen"), flags.engine);
  }
  if (!/^serial$/i.test(scheme)) throw usageError(`--to needs ${FLAGS.to.help}`);
  const line = parseSerialAddress(flags.to);
  let password: Promise<string> | undefined;
  const shell = await openConsoleShell(platform, await platform.serial.open(line.path, line), {
    baudRate: line.baudRate,
    user: flags.user,
    prompt: flags.prompt,
    password: () => (password ??= requirePassword(platform, flags, "the console")),
  });
  return posixDestination(platform, shell, flags.path ?? "lichen", flags.engine);
}

/** The trust flags, for the device's own check. It gets the workstation's time too, in case its clock is wrong. */
async function forwardTrust(platform: Platform, flags: FlashFlags): Promise<Pick<Job, "words" | "evidence">> {
  const words = [
    "--at",
    flags.at ?? formatTime(platform.clock.now()),
    ...flags.allow.flatMap((name) => ["--allow", name]),
  ];
  if (flags.revocation !== undefined) words.push("--revocation", flags.revocation);
  if (flags.retry) words.push("--retry");
  if (flags.offline) words.push("--offline");
  const evidence = new Map<string, Uint8Array>();
  for (const flag of ["untrusted", "crl", "ocsp"] as const) {
    for (const path of flags[flag]) {
      const name = `${flag}-${evidence.size}`;
      evidence.set(name, await readWhole(platform, path));
      words.push(`--${flag}`, name);
    }
  }
  return { words, evidence };
}

async function flash(platform: Platform, path: string, flags: FlashFlags): Promise<Report> {
  const image = await readWhole(platform, path);
  const unused = {
    ignore: [],
    pin: [],
    strict: false,
    "match-common-name": false,
    "ocsp-nonce": false,
    "clock-floor": false,
    "http-proxy": undefined,
    "fetch-timeout": undefined,
  };
  const { roots, ...options } = await readTrustOptions(platform, { ...flags, ...unused });
  const signed = await readSignedImage(platform, image, options).catch(blameUnlessRefused(path));
  if (roots) await checkSigner(platform, signed, { ...options, roots }, "Give --roots the CA that issued the signer.");
  await checkPayload(platform, image, signed.manifest);
  const { target, version } = signed.manifest;

  const destination = await openDestination(platform, flags);
  const progress = createProgressLine(platform);
  try {
    const survey = await destination.survey(target === "roots" ? undefined : target);
    const { changes, previousVersion, provision, lendsEngine, steps } = planFlash(signed, image.length, survey, roots);
    if (provision && !roots!.some(({ isCa }) => isCa)) await printMessage(platform, NO_CA);
    const ignored = await reportIgnoredAnchors(platform, survey, roots);
    const report = {
      changed: changes,
      target,
      version,
      previousVersion,
      folder: survey.folder,
      plan: steps,
      ...ignored,
    };
    // The same payload from another signer is still sent, since only the device knows whom it trusts.
    const isSettled = !changes && versionReplacedBy(signed.manifest, survey.status!)?.signer === signed.signer.sha256;
    if (flags["dry-run"] || isSettled) return report;
    const job = {
      image,
      provision,
      lendsEngine,
      options: { ...options, retry: flags.retry },
      ...(await forwardTrust(platform, flags)),
      onProgress: progress.showBytes,
    };
    const { changed, bytesSent } = await destination.install(job);
    return { ...report, changed, bytesSent };
  } finally {
    progress.clear();
    await destination.close();
  }
}

export const command = defineCommand({
  summary: "Install an image on a card, in the emulator, or over SSH or a serial console.",
  operands: "IMAGE",
  flags: FLAGS,
  details:
    "A flash that is cut off goes on where it stopped when you run it again. On a POSIX device it leaves PATH/run, " +
    "which starts the current version, and PATH/lichen for update, status, confirm and rollback.",
  example: "lichen flash till.img --to serial:/dev/ttyUSB0 --user root --path /opt/till --roots fleet-ca.pem",
  async run({ platform, flags, operands: [path] }) {
    const dryRun = flags["dry-run"];
    const report = await flash(platform, path!, flags).catch((error: unknown) =>
      reportFailure(platform, flags.json, error),
    );
    if (flags.json) return printJson(platform, installAsJson(report, dryRun));
    const lines = dryRun ? report.plan : [];
    await print(platform, [...lines, `${printable(report.folder)}: ${describeInstall(report, dryRun)}`].join("\n"));
  },
});
