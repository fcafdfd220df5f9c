// Installs an image on the device itself. Every check that can be made without writing is made first.
import { throwIfCancelled } from "../base/cancel.ts";
import { ignoreError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { collect } from "../base/streams.ts";
import { withFileLock } from "../files/lock.ts";
import { readFile } from "../files/operations.ts";
import { replaceFile } from "../files/replace.ts";
import type { Platform } from "../hal/platform.ts";
import { flattenTrust } from "../x509/option-checks.ts";
import type { TrustOptions } from "../x509/options.ts";
import { readCertificates } from "../x509/read.ts";
import { type BootRecord, otherSlot, writeBoot } from "./boot.ts";
import { checkHash, type ImageSource, readPayload } from "./image-reader.ts";
import { learnTime, timeIfClockIsBehind } from "./known-time.ts";
import { ANCHORS, CLAIM, pathIn, readDevice } from "./layout.ts";
import { DISTRUSTED, type Manifest, payloadSize, ROOTS } from "./manifest.ts";
import { selfTest } from "./programs.ts";
import { refuse } from "./refusal.ts";
import { addDelivered, checkAnchorRemains, type Delivery, MAX_ROOTS_BYTES, removeSuperseded } from "./roots.ts";
import { claimSlots, writeSlot } from "./slot-writer.ts";
import { provenSlot, readSlot, recoverBoot } from "./slots.ts";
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
}

export interface InstallResult {
  /** False if the device has this very image already. With `dryRun`, whether it would change. */
  readonly changed: boolean;
  readonly target: Manifest["target"];
  readonly version: number;
  readonly previousVersion?: number;
}

/** Checks every hash, and keeps the certificates that the image brings. */
async function checkFiles(platform: InstallPlatform, image: ImageSource, manifest: Manifest): Promise<Delivery> {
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

async function installProgram(
  platform: InstallPlatform,
  image: ImageSource,
  signed: SignedImage,
  { status, delivery }: { status: DeviceStatus; delivery: Delivery },
  { signal, dryRun, deferSelfTest }: InstallOptions,
): Promise<void> {
  const boot = await recoverBoot(platform);
  const kept = boot && slotToKeep(boot, status);
  const slot = kept ? otherSlot(kept) : "a";
  const freed = payloadSize((await readSlot(platform, slot))?.manifest ?? { files: [] });
  const free = await platform.files.freeSpace?.(platform.stateFolder).catch(ignoreError);
  checkSpace(spaceFor(signed.manifest.files.map(({ size }) => size)), free === undefined ? undefined : free + freed);
  if (dryRun) return;

  const claim = await claimSlots(platform);
  // Nothing may fall back to a slot that is being written.
  if (kept) await writeBoot(platform, { current: kept, state: "confirmed", other: "nothing" });
  const content = await writeSlot(platform, slot, image, signed, claim, signal);
  const failure = deferSelfTest ? undefined : await selfTest(platform, content, signal);
  if (failure) throw refuse("self-test", `The new version failed its self-test. ${failure}`);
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
  refuseStrayOptions(owner, options, { takes: "dryRun deferSelfTest", misplaced: { "": "roots pins" } });
  return options;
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
  const signed = await readSignedImage(platform, image, options);
  const anchors = readCertificates(await readFile(platform.files, pathIn(platform, ANCHORS)));
  const trust = {
    atOrAfter: await timeIfClockIsBehind(platform, signed.signingTime),
    // A refused image leaves no trace but the memory of a revocation.
    maxCacheBytes: 0,
    ...options,
    roots: anchors,
    pins: undefined,
    dangerouslyIgnore: undefined,
  };
  await checkSigner(platform, signed, trust, "A device takes only images signed under the --roots of its first flash.");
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
  if (options.dryRun || !isNeeded(signed, status)) return install(status);
  const inTurn = async (): Promise<InstallResult> => install(await statusSince(platform, status));
  return withFileLock(platform, pathIn(platform, CLAIM), inTurn, { signal: options.signal });
}
