import { isLichenError, LichenError } from "../base/errors.ts";
import { decodeLatin1 } from "../base/text.ts";
import { type BootRecord, goBack, otherSlot, type Slot, type BootPlatform } from "./boot.ts";
import { findFailure } from "./failures.ts";
import { type HashingPlatform, measure } from "./hashing.ts";
import { type DeviceRecord, readDevice, readRecord, unreadable } from "./layout.ts";
import { parseManifest, SIGNER } from "./manifest.ts";
import { isWhole, readSlot, readWholeSlot, recoverBoot } from "./slots.ts";

/** The manifest of the last image that held only roots. */
export const ROOTS_RECORD = "roots.json";

export interface InstalledVersion {
  readonly version: number;
  /** As in `ImageInfo`. */
  readonly sha256: string;
  /** The SHA-256 of the signer's certificate. */
  readonly signer?: string;
}

export interface SlotStatus extends InstalledVersion {
  readonly slot: Slot;
  readonly product?: string;
  /** Every file matches its hash. */
  readonly whole: boolean;
  /** Why it last failed, if it has. */
  readonly failure?: string;
}

export interface DeviceStatus extends DeviceRecord {
  /** What the launcher starts next, unless it is `started`: then it goes back, if it has not confirmed by then. */
  readonly current?: SlotStatus & { readonly state: BootRecord["state"] };
  /** What the other slot holds. Only a `fallback` can be gone back to. */
  readonly other?: SlotStatus & { readonly state: Exclude<BootRecord["other"], "nothing"> };
  readonly roots?: InstalledVersion;
}

async function describe<State>(
  platform: BootPlatform & HashingPlatform,
  slot: Slot,
  state: State,
  earlier: DeviceStatus | undefined,
): Promise<(SlotStatus & { state: State }) | undefined> {
  const content = await readSlot(platform, slot);
  if (!content) return undefined;
  const { manifest, sha256 } = content;
  const signer = await readRecord(platform, `slots/${slot}/${SIGNER}`).catch(unreadable);
  const failure = await findFailure(platform, sha256);
  const wasWhole = [earlier?.current, earlier?.other].some(
    (was) => was?.slot === slot && was.sha256 === sha256 && was.whole,
  );
  return {
    version: manifest.version,
    state,
    slot,
    sha256,
    signer: signer && decodeLatin1(signer),
    ...(manifest.product && { product: manifest.product }),
    ...(failure && { failure: failure.reason }),
    whole: wasWhole || (await isWhole(platform, content)),
  };
}

/** A damaged record counts as none, or it would stop every update. One in a newer format does not. */
export async function describeRoots(platform: BootPlatform & HashingPlatform): Promise<InstalledVersion | undefined> {
  try {
    const record = await readRecord(platform, ROOTS_RECORD);
    return record && { version: parseManifest(record).version, sha256: (await measure(platform, record)).sha256 };
  } catch (error) {
    if (isLichenError(error, "unsupported")) throw error;
    return unreadable(error);
  }
}

/** The status now. A slot that `earlier` found whole, and that holds the same version, is not read through again. */
export async function statusSince(
  platform: BootPlatform & HashingPlatform,
  earlier?: DeviceStatus,
): Promise<DeviceStatus> {
  const [device, boot] = [await readDevice(platform), await recoverBoot(platform)];
  return {
    ...device,
    current: boot && (await describe(platform, boot.current, boot.state, earlier)),
    other:
      boot && boot.other !== "nothing"
        ? await describe(platform, otherSlot(boot.current), boot.other, earlier)
        : undefined,
    roots: await describeRoots(platform),
  };
}

/** It reads both slots through, to check them. */
export function deviceStatus(platform: BootPlatform & HashingPlatform): Promise<DeviceStatus> {
  return statusSince(platform);
}

/** Makes the version before this one current, from the next start. Returns it. */
export async function rollBack(platform: BootPlatform & HashingPlatform): Promise<InstalledVersion> {
  await readDevice(platform);
  const boot = await recoverBoot(platform);
  if (boot?.other !== "fallback") throw new LichenError("not-found", "There is no earlier version to go back to.");
  const earlier = await readWholeSlot(platform, otherSlot(boot.current));
  if (!earlier)
    throw new LichenError("integrity-failed", "The earlier version is damaged, so it cannot be gone back to.");
  if (!(await goBack(platform, boot, "rolled-back"))) return rollBack(platform);
  return { version: earlier.manifest.version, sha256: earlier.sha256 };
}
