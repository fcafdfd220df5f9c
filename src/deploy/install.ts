// Installs an image on the device itself. Every check that can be made without writing is made first.
import { throwIfCancelled } from "../base/cancel.ts";
import { ignoreError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { collect } from "../base/streams.ts";
import { withFileLock } from "../files/lock.ts";
import { readFile, removeTree } from "../files/operations.ts";
import { recoverReplaced, replaceFile } from "../files/replace.ts";
import type { Platform } from "../hal/platform.ts";
import { flattenTrust } from "../x509/option-checks.ts";
import type { TrustOptions } from "../x509/options.ts";
import type { Certificate } from "../x509/certificate.ts";
import { readCertificates } from "../x509/read.ts";
import { type BootRecord, otherSlot, writeBoot } from "./boot.ts";
import { findFailure, forgetFailure, isFinal, noteFailure } from "./failures.ts";
import { checkHash, type ImageContent, type ImageSource, readPayload } from "./image-reader.ts";
import { learnTime, timeIfClockIsBehind } from "./known-time.ts";
import { ANCHORS, CLAIM, pathIn, readDevice, unwritable } from "./layout.ts";
import { DISTRUSTED, ENGINE, holds, type Manifest, payloadSize, ROOTS } from "./manifest.ts";
import { hasOwnEngine, selfTest } from "./programs.ts";
import { refuse } from "./refusal.ts";
import { addDelivered, checkAnchorRemains, type Delivery, MAX_ROOTS_BYTES, removeSuperseded } from "./roots.ts";
import { claimSlots, writeSlot } from "./slot-writer.ts";
import { provenSlot, readSlot, recoverBoot, type SlotFolder, slotPath, STAGING } from "./slots.ts";
import { deviceStatus, type DeviceStatus, ROOTS_RECORD, statusSince } from "./status.ts";
import { checkSpace, isNeeded, spaceFor, versionReplacedBy } from "./suitability.ts";
import { checkSigner, readSignedImage, type SignedImage, type VerifyImageOptions } from "./verify.ts";

export type InstallPlatform = Omit<Platform, "name" | "serial">;

/** The anchors are always the device's own, and none of its checks can be waived. */
export interface InstallOptions extends Omit<VerifyImageOptions, "roots" | "pins" | "dangerouslyIgnore"> {
  /** For the image's signer. The same as giving its options here. */
  readonly trust?: TrustOptions;
  /** Makes every check that needs no writing. */
  readonly dryRun?: boolean;
  /** For a card that is not in its device. The launcher runs the self-test before the first start in any case. */
  readonly deferSelfTest?: boolean;
  /** Takes an image that has failed on this device before. */
  readonly retry?: boolean;
}

export interface InstallResult {
  /** False if the device has this very image already. With `dryRun`, whether it would change. */
  readonly changed: boolean;
  readonly target: Manifest["target"];
  readonly version: number;
  readonly previousVersion?: number;
}

/** Checks every hash, and keeps the certificates that the image brings. */
async function checkFiles(platform: InstallPlatform, image: ImageContent, manifest: Manifest): Promise<Delivery> {
  const delivery: Delivery = {};
  await readPayload(platform, image, manifest, async (file, content) => {
    const { path } = file;
    if (path !== ROOTS && path !== DISTRUSTED) return checkHash(platform, file, content);
    delivery[path] = await collect(content, MAX_ROOTS_BYTES, `The image's ${path}`);
    await checkHash(platform, file, delivery[path]);
  });
  return delivery;
}

/** The slot to leave alone: the one that is known to work, unless it has been damaged and the other has not. */
function slotToKeep(boot: BootRecord, { current, other }: DeviceStatus): BootRecord["current"] {
  const proven = provenSlot(boot);
  const [kept, spare] = proven === boot.current ? [current, other] : [other, current];
  return !kept?.whole && spare?.whole && boot.other === "fallback" ? otherSlot(proven) : proven;
}

/** Why this very image is not to be tried again. The launcher of release 0.1.0 notes a failure in the boot record alone. */
export async function whyBarred(
  platform: InstallPlatform,
  sha256: string,
  { other }: Pick<DeviceStatus, "other">,
): Promise<string | undefined> {
  const failure = await findFailure(platform, sha256);
  if (failure) return isFinal(failure) ? failure.reason : undefined;
  return other?.state === "failed" && other.sha256 === sha256 && other.whole ? "It failed its trial." : undefined;
}

export const failedBefore = (version: number, why: string): Error =>
  refuse("failed-before", `Version ${version} has failed on this device. ${why} Build a new one, or give --retry.`);

/** Only a device whose working version brings an engine can be without one of its own. */
async function checkEngine(
  platform: InstallPlatform,
  manifest: Manifest,
  kept: SlotFolder,
  { target }: DeviceStatus,
): Promise<void> {
  const working = await readSlot(platform, kept);
  if (holds(manifest, ENGINE) || !working || !holds(working.manifest, ENGINE)) return;
  if (!(await hasOwnEngine(platform, target)))
    throw refuse("no-engine", "The image brings no engine, and this device has none. Build it with --engine.");
}

async function installProgram(
  platform: InstallPlatform,
  image: ImageContent,
  signed: SignedImage,
  { status, delivery }: { status: DeviceStatus; delivery: Delivery },
  { signal, dryRun, deferSelfTest }: InstallOptions,
): Promise<void> {
  const boot = await recoverBoot(platform);
  const kept = boot && slotToKeep(boot, status);
  const slot = kept ? otherSlot(kept) : "a";
  const { files } = platform;
  if (kept && !deferSelfTest) await checkEngine(platform, signed.manifest, kept, status);
  const staging = slotPath(platform, STAGING);
  if (!dryRun) await removeTree(files, staging);
  const freed = payloadSize((await readSlot(platform, slot))?.manifest ?? { files: [] });
  const free = await files.freeSpace?.(platform.stateFolder).catch(ignoreError);
  const needed = spaceFor(signed.manifest.files.map(({ size }) => size));
  checkSpace(needed, free === undefined ? undefined : free + freed);
  if (dryRun) return;

  const claim = await claimSlots(platform);
  // Nothing may fall back to a slot that is being written.
  const giveUpSpare = async (): Promise<void> =>
    kept && writeBoot(platform, { current: kept, state: "confirmed", other: "nothing" });
  async function writeAndTest(folder: SlotFolder): Promise<void> {
    const content = await writeSlot(platform, folder, image, signed, claim, signal);
    const failure = deferSelfTest ? undefined : await selfTest(platform, content, signal);
    if (!failure) return;
    await noteFailure(platform, signed, { reason: `It failed its self-test. ${failure}`, blame: "certain" });
    throw refuse("self-test", `The new version failed its self-test. ${failure}`);
  }

  if (boot?.other === "fallback" && needed <= (free ?? Infinity)) {
    await writeAndTest(STAGING).catch(async (error: unknown) => {
      await removeTree(files, staging).catch(unwritable);
      throw error;
    });
    await claim.check();
    await giveUpSpare();
    await removeTree(files, slotPath(platform, slot));
    await files.rename(staging, slotPath(platform, slot));
    await files.syncFolder?.(pathIn(platform, "slots"));
  } else {
    await giveUpSpare();
    await writeAndTest(slot);
  }
  await addDelivered(platform, delivery);

  throwIfCancelled(signal);
  await claim.check();
  await writeBoot(
    platform,
    kept ? { current: slot, state: "new", other: "fallback" } : { current: slot, state: "confirmed", other: "nothing" },
  );
  await claim.release();
}

/** Adding goes before removing, so a power cut leaves both sets trusted. The record is last, so a rerun finishes. */
async function installRoots(platform: InstallPlatform, { head }: SignedImage, delivery: Delivery): Promise<void> {
  await addDelivered(platform, delivery);
  if (delivery[ROOTS]) await removeSuperseded(platform, delivery[ROOTS]);
  await replaceFile(platform, pathIn(platform, ROOTS_RECORD), head.manifest);
}

export function checkInstallOptions(owner: string, asked: InstallOptions): InstallOptions {
  const options = flattenTrust(owner, asked);
  refuseStrayOptions(owner, options, { takes: "dryRun deferSelfTest retry", misplaced: { "": "roots pins" } });
  return options;
}

export async function readAnchors(platform: InstallPlatform): Promise<Certificate[]> {
  await recoverReplaced(platform.files, pathIn(platform, ANCHORS));
  return readCertificates(await readFile(platform.files, pathIn(platform, ANCHORS)));
}

/** How this device checks whoever has signed something for it. `claim` is the time at which they say they did. */
export async function signerTrust(
  platform: InstallPlatform,
  options: InstallOptions,
  claim: Date | undefined,
): Promise<VerifyImageOptions> {
  return {
    atOrAfter: await timeIfClockIsBehind(platform, claim),
    // A refused image leaves no trace but the memory of a revocation.
    maxCacheBytes: 0,
    ...options,
    roots: await readAnchors(platform),
    pins: undefined,
    dangerouslyIgnore: undefined,
  };
}

/** The checks that need only the manifest and its signature. */
export async function readTrustedImage(
  platform: InstallPlatform,
  image: ImageContent,
  options: InstallOptions,
): Promise<SignedImage> {
  const signed = await readSignedImage(platform, image, options);
  const trust = await signerTrust(platform, options, signed.signingTime);
  await checkSigner(platform, signed, trust, "A device takes only images signed under the --roots of its first flash.");
  return signed;
}

/**
 * Checks an image against the device's anchors, and makes it the version that the launcher starts next. A refusal throws,
 * with `details.refusal`. Whatever fails, and whenever the power does, the device starts a whole version.
 */
export async function installImage(
  platform: InstallPlatform,
  image: ImageSource,
  asked: InstallOptions = {},
): Promise<InstallResult> {
  const options = checkInstallOptions("installImage", asked);
  await readDevice(platform);
  return installTrusted(platform, image, await readTrustedImage(platform, image, options), options);
}

/** `signed` is what `readTrustedImage` gave for `image`. */
export async function installTrusted(
  platform: InstallPlatform,
  image: ImageContent,
  signed: SignedImage,
  options: InstallOptions,
): Promise<InstallResult> {
  const anchors = await readAnchors(platform);
  const delivery = await checkFiles(platform, image, signed.manifest);

  const { manifest } = signed;
  async function install(status: DeviceStatus): Promise<InstallResult> {
    const changed = isNeeded(signed, status);
    await checkAnchorRemains(platform, anchors, delivery);

    if (changed && manifest.target !== "roots")
      await installProgram(platform, image, signed, { status, delivery }, options);
    else if (changed && !options.dryRun) await installRoots(platform, signed, delivery);
    if (changed && !options.dryRun) await learnTime(platform, signed);
    const previousVersion = versionReplacedBy(manifest, status)?.version;
    return { changed, target: manifest.target, version: manifest.version, previousVersion };
  }

  // This hashes both slots, which is slow, so only an image that is sound gets as far.
  const status = await deviceStatus(platform);
  // Even a lock wears the flash, so it is taken only for an image that is needed.
  if (!isNeeded(signed, status)) return install(status);
  const why = options.retry ? undefined : await whyBarred(platform, signed.sha256, status);
  if (why) throw failedBefore(manifest.version, why);
  if (options.dryRun) return install(status);
  // What was no fault of the image's, such as damage, is mended by installing it again.
  if (options.retry || (await findFailure(platform, signed.sha256))?.strikes === 0)
    await forgetFailure(platform, signed.sha256);
  const inTurn = async (): Promise<InstallResult> => install(await statusSince(platform, status));
  return withFileLock(platform, pathIn(platform, CLAIM), inTurn, { signal: options.signal });
}
