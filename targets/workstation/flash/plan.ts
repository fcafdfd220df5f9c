// Decides what a flash will do, and refuses what can be refused before anything is written.
import { encodeUtf8, printable } from "../../../src/base/text.ts";
import type { Payload } from "../../../src/deploy/image-writer.ts";
import { ENGINE_NAMES, launcherScripts } from "../../../src/deploy/launcher-script.ts";
import { ANCHORS, DEVICE, encodeDevice, UPDATER } from "../../../src/deploy/layout.ts";
import { ENGINE, holds, type ImageTarget } from "../../../src/deploy/manifest.ts";
import { refuse } from "../../../src/deploy/refusal.ts";
import { checkSpace, isNeeded, spaceFor, versionReplacedBy } from "../../../src/deploy/suitability.ts";
import type { SignedImage } from "../../../src/deploy/verify.ts";
import { usageError } from "../../../src/settings/flags.ts";
import { shellQuote } from "../../../src/ssh/client/sessions.ts";
import type { Certificate } from "../../../src/x509/certificate.ts";
import { encodeCertificates } from "../../../src/x509/issuing/certificate.ts";
import { commandFiles, UPDATER_COMMANDS } from "../built.ts";
import type { Survey } from "./destination.ts";

export interface Plan {
  readonly changes: boolean;
  readonly previousVersion?: number;
  readonly provision?: Payload;
  readonly lendsEngine: boolean;
  /** For people. */
  readonly steps: readonly string[];
}

const kilobytes = (bytes: number): string => `${Math.ceil(bytes / 1000)} KB`;

function provisionFor(target: ImageTarget, survey: Survey, anchors: readonly Certificate[]): Payload {
  const files = new Map<string, Uint8Array>();
  for (const [name, bytes] of commandFiles(target, UPDATER_COMMANDS)) files.set(`${UPDATER}/${name}`, bytes);
  if (survey.hasShell && target !== "ce") {
    const engine = survey.engine?.command ?? ENGINE_NAMES[target];
    for (const script of launcherScripts(target, shellQuote(engine))) files.set(...script);
  }
  files.set(ANCHORS, encodeUtf8(encodeCertificates(anchors)));
  return files.set(DEVICE, encodeDevice({ target, architecture: survey.architecture }));
}

function describeChecks(
  { engine, architecture, freeBytes, status }: Survey,
  bringsEngine: boolean,
  needed: number,
): string[] {
  const known = engine ? `${engine.version}, ${printable(engine.command)}` : "not checked from here";
  return [
    `Engine: ${bringsEngine ? "the image's own" : status?.current ? "the one that runs the updater" : known}.`,
    `Architecture: ${architecture ?? status?.architecture ?? "not checked from here"}.`,
    `Space: ${kilobytes(needed)} needed${freeBytes === undefined ? "" : `, ${kilobytes(freeBytes)} free`}.`,
  ];
}

export function planFlash(
  signed: SignedImage,
  imageSize: number,
  survey: Survey,
  anchors: readonly Certificate[] | undefined,
): Plan {
  const { manifest } = signed;
  const { target, version } = manifest;
  const { folder, engine, architecture, freeBytes } = survey;
  if (!survey.status && target === "roots")
    throw usageError("Flash a program first. An image of roots cannot be the first.");
  const status = survey.status ?? { target: target as ImageTarget, architecture };
  const previousVersion = versionReplacedBy(manifest, status)?.version;
  if (!isNeeded(signed, { ...status, architecture: architecture ?? status.architecture }))
    return { changes: false, previousVersion, lendsEngine: false, steps: [] };

  if (!survey.status && !anchors)
    throw usageError(
      "The first flash installs the trust anchor, so it needs --roots FILE: the CA that issued the signer.",
    );
  const bringsEngine = holds(manifest, ENGINE);
  if (engine === null && !bringsEngine) {
    const name = target === "node" ? "node of version 16 or later" : "qjs of QuickJS 2024-01-13 or later";
    throw refuse("no-engine", `The device has no ${name}. Name it with --engine, or build the image with one.`);
  }
  const provision = survey.status ? undefined : provisionFor(target as ImageTarget, survey, anchors!);
  const lendsEngine = engine === null;

  // The slot that is written over gives its space back, so the device itself has the last word on that part.
  const sizes = [...(provision?.values() ?? [])].map(({ length }) => length * (survey.holdsUpload ? 1.5 : 1));
  if (survey.holdsUpload) sizes.push(imageSize);
  if (!status.other)
    sizes.push(...manifest.files.map(({ path, size }) => (lendsEngine && path === ENGINE ? 2 * size : size)));
  const needed = spaceFor(sizes);
  checkSpace(needed, freeBytes);

  const steps = [
    ...describeChecks(survey, bringsEngine, needed),
    ...(provision ? [`Install the updater and the trust anchor in ${printable(folder)}.`] : []),
    `Send the image, ${kilobytes(imageSize)}, and check it against the device's trust anchor.`,
    target === "roots"
      ? `Update the root store to version ${version}.`
      : `Write version ${version} to the spare slot, test it, and make it current${previousVersion === undefined ? "" : ` in place of ${previousVersion}`}.`,
  ];
  return { changes: true, previousVersion, provision, lendsEngine, steps };
}
