import { basename } from "node:path";
import { bundleApp } from "../../../emulator/bundle.ts";
import { BUILT_IN_ROOTS } from "../../../emulator/imports.ts";
import { collect } from "../../../src/base/streams.ts";
import { encodeUtf8, quote } from "../../../src/base/text.ts";
import { defineCommand, JSON_FLAG } from "../../../src/cli/command.ts";
import { writeOutput } from "../../../src/cli/output.ts";
import { readSigningOptions, SIGNING_FLAGS } from "../../../src/cli/signing-flags.ts";
import { architectureOfExecutable } from "../../../src/deploy/architecture.ts";
import { MAX_IMAGE_BYTES } from "../../../src/deploy/image-reader.ts";
import { type Payload, writeImage } from "../../../src/deploy/image-writer.ts";
import * as names from "../../../src/deploy/manifest.ts";
import { isForCodeSigning, readSignedImage } from "../../../src/deploy/verify.ts";
import type { Platform } from "../../../src/hal/platform.ts";
import { CREDENTIAL_FLAGS, readCredential } from "../../../src/settings/credentials.ts";
import {
  type Flags,
  type FlagValues,
  parseChoice,
  parseInteger,
  splitList,
  usageError,
} from "../../../src/settings/flags.ts";
import { print, printJson, printMessage } from "../../../src/settings/io.ts";
import { readCertificateFiles } from "../../../src/settings/trust.ts";
import { nameOf } from "../../../src/x509/certificate.ts";
import { encodeCertificates } from "../../../src/x509/issuing/certificate.ts";
import { commandFiles, supervisorFor, UPDATER_COMMANDS } from "../built.ts";
import { readCrls, readWhole } from "../input.ts";
import { imageAsJson } from "./inspect.ts";
import { readService, SERVICE_FLAGS, trialSecondsOf } from "./service.ts";
import { describeSizes } from "./sizes.ts";

const FLAGS = {
  target: { value: "node|quickjs|ce", help: "What the device runs. An image of roots suits all three." },
  version: { value: "N", required: true, help: "A whole number. A device refuses a lower one than it has." },
  out: { value: "IMAGE", short: "o", required: true, help: "Where to write the image." },
  product: { value: "NAME", help: "What the image is for. A device refuses another product's." },
  ...CREDENTIAL_FLAGS,
  ...SIGNING_FLAGS,
  crl: { value: "FILE", repeat: true, help: "A CRL to enclose, for devices that cannot ask about the signer." },
  roots: { value: "FILE", repeat: true, help: "CAs that the device is to trust for servers, in its root store." },
  distrust: { value: "FILE", repeat: true, help: "Certificates whose keys the device must never trust again." },
  "built-in-roots": {
    value: "all|server|none",
    help: "Which of Mozilla's roots your program carries. The default is all.",
  },
  settings: { value: "FILE", repeat: true, help: "A file for the program to find in $LICHEN_SLOT/settings." },
  engine: { value: "FILE", help: "A qjs or node executable, to use in place of the device's." },
  commands: { value: "LIST", help: 'Include these lichen commands, and a new updater. With "update", just that.' },
  "self-test": { value: "FILE", help: "A module to run on the device before the switch. It fails by throwing." },
  "confirm-within": { value: "SECONDS", help: "Stop the new version and go back, unless it confirms in this time." },
  "must-confirm": { help: "Only confirm passes the trial, and no run that ends with 0 or lasts long. For inetd." },
  ...SERVICE_FLAGS,
  "source-map": { value: "FILE", help: 'Save what "lichen image trace" needs. It does not go into the image.' },
  sizes: { help: "List what takes the space in your program, on standard error." },
  ...JSON_FLAG,
} as const satisfies Flags;

type BuildFlags = FlagValues<typeof FLAGS>;

async function certificateFiles(platform: Platform, flags: BuildFlags): Promise<Payload> {
  const files = new Map<string, Uint8Array>();
  for (const [name, paths] of [
    [names.ROOTS, flags.roots],
    [names.DISTRUSTED, flags.distrust],
  ] as const) {
    const distinct = new Map((await readCertificateFiles(platform, paths)).map((one) => [one.sha256, one]));
    if (distinct.size > 0) files.set(name, encodeUtf8(encodeCertificates([...distinct.values()])));
  }
  return files;
}

async function programFiles(
  platform: Platform,
  app: string,
  target: names.ImageTarget,
  flags: BuildFlags,
): Promise<Payload> {
  const isCommand = app === "lichen";
  const builtInRoots = parseChoice("built-in-roots", flags["built-in-roots"], BUILT_IN_ROOTS);
  for (const flag of ["self-test", "built-in-roots", "source-map"] as const)
    if (isCommand && flags[flag] !== undefined) throw usageError(`--${flag} is for a program of your own.`);
  if (target === "ce" && flags.engine !== undefined)
    throw usageError("On ce the engine is the host's, so there is no --engine.");
  const namesCommands = flags.commands !== undefined || (flags.service && !isCommand);
  const commands = namesCommands ? [...splitList(flags.commands), ...UPDATER_COMMANDS] : undefined;
  const files = new Map(isCommand || commands ? commandFiles(target, commands) : []);
  if (flags.service) files.set(names.programOf(target), supervisorFor(target));
  if (!isCommand) {
    const forImage = { selfTest: flags["self-test"] };
    const { code, sourceMap = "", sizes } = await bundleApp(app, target, { builtInRoots, forImage });
    files.set((flags.service ? names.servedProgramOf : names.programOf)(target), encodeUtf8(code));
    if (flags["source-map"] !== undefined) await writeOutput(platform, flags["source-map"], encodeUtf8(sourceMap));
    if (flags.sizes) await platform.process.stderr.write(encodeUtf8(describeSizes(sizes)));
  }
  if (flags.engine !== undefined) files.set(names.ENGINE, await readWhole(platform, flags.engine));
  for (const path of flags.settings) {
    const name = `settings/${basename(path)}`;
    if (files.has(name)) throw usageError(`Two settings files are called ${quote(basename(path))}.`);
    files.set(name, await readWhole(platform, path));
  }
  return files;
}

function chooseTarget(app: string, flags: BuildFlags): names.Manifest["target"] {
  const target = parseChoice("target", flags.target, names.TARGETS);
  if (app !== "roots") return target ?? raise("--target node|quickjs|ce is required.");
  const forPrograms = [flags.engine, flags.commands, flags["self-test"], flags["confirm-within"], ...flags.settings];
  if (flags.service || flags["must-confirm"] || forPrograms.some((value) => value !== undefined))
    raise("An image of roots takes only --roots and --distrust.");
  return flags.roots.length + flags.distrust.length > 0
    ? "roots"
    : raise("An image of roots needs --roots or --distrust.");
}

function raise(message: string): never {
  throw usageError(message);
}

export const build = defineCommand({
  summary: "Bundle a program, and pack it as a signed image.",
  operands: "APP",
  flags: FLAGS,
  details:
    'APP is a TypeScript or JavaScript file, "lichen" for the command itself, or "roots" for the root store alone.',
  example: "lichen image build till.ts --target quickjs --version 7 --cert signer.pfx --out till.img",
  async run({ platform, flags, operands: [app] }) {
    const target = chooseTarget(app!, flags);
    const version = parseInteger("version", flags.version)!;
    const deadline = parseInteger("confirm-within", flags["confirm-within"], 1, names.MAX_CONFIRM_SECONDS);
    const service = await readService(flags);
    const credential = await readCredential(platform, flags, flags);
    const signer = credential.chain[0]!;
    if (!isForCodeSigning(signer))
      await printMessage(platform, `${nameOf(signer)} is not for code signing, so devices may refuse the image.`);

    const payload = new Map(await certificateFiles(platform, flags));
    if (target !== "roots") for (const file of await programFiles(platform, app!, target, flags)) payload.set(...file);
    const engine = payload.get(names.ENGINE);
    const description = {
      target,
      version,
      product: flags.product,
      confirmWithinSeconds: service ? trialSecondsOf(service, deadline) : deadline,
      mustConfirm: flags["must-confirm"] || undefined,
      service,
      architecture: engine && architectureOfExecutable(engine),
    };
    const signing = { ...readSigningOptions(flags), signers: [credential], crls: await readCrls(platform, flags.crl) };
    const image = await collect(writeImage(platform, description, payload, signing), MAX_IMAGE_BYTES, "The image");

    const built = await readSignedImage(platform, image, signing);
    await writeOutput(platform, flags.out, image);
    if (flags.out === "-") return;
    const summary = `Version ${version} for ${target === "roots" ? "the root store" : target}: ${image.length} bytes.`;
    await (flags.json ? printJson(platform, imageAsJson(built)) : print(platform, summary));
  },
});
