// Which of a channel's releases a device is to take. It reads no slot through, since most polls find nothing.
import { canRun } from "../../deploy/architecture.ts";
import { type BootRecord, otherSlot } from "../../deploy/boot.ts";
import { findFailure, isFinal } from "../../deploy/failures.ts";
import type { InstallPlatform } from "../../deploy/install.ts";
import { type DeviceRecord, readDevice } from "../../deploy/layout.ts";
import { refuse } from "../../deploy/refusal.ts";
import { isWhole, provenSlot, readSlot, recoverBoot, type SlotContent } from "../../deploy/slots.ts";
import { describeRoots } from "../../deploy/status.ts";
import type { Release } from "../channel/index-file.ts";

export interface Installed extends DeviceRecord {
  readonly boot?: BootRecord;
  readonly current?: SlotContent;
  readonly other?: SlotContent;
  /** One of the two: the version that is known to work. */
  readonly proven?: SlotContent;
  readonly product?: string;
}

export async function readInstalled(platform: InstallPlatform): Promise<Installed> {
  const [device, boot] = [await readDevice(platform), await recoverBoot(platform)];
  if (!boot) return device;
  const current = await readSlot(platform, boot.current);
  const other = boot.other === "nothing" ? undefined : await readSlot(platform, otherSlot(boot.current));
  const proven = provenSlot(boot) === boot.current ? current : other;
  return { ...device, boot, current, other, proven, product: (current ?? other)?.manifest.product };
}

function suits(release: Release, { target, product, architecture }: Installed): boolean {
  if (release.target === "roots") return release.product === undefined || release.product === product;
  const hasProcessor = !release.architecture || !architecture || canRun(architecture, release.architecture);
  return release.target === target && release.product === product && hasProcessor;
}

/** A device that has no product yet takes one only from a channel that leaves it no choice. */
function withProduct(installed: Installed, releases: readonly Release[]): Installed {
  const products = new Set(releases.filter(({ target }) => target === installed.target).map(({ product }) => product));
  return installed.product === undefined && products.size === 1
    ? { ...installed, product: [...products][0] }
    : installed;
}

async function isUnwanted(
  platform: InstallPlatform,
  { sha256 }: Release,
  { boot, other }: Installed,
): Promise<boolean> {
  const isOther = other?.sha256 === sha256;
  if (isOther && boot?.other === "rolled-back") return true;
  const failure = await findFailure(platform, sha256);
  return failure ? isFinal(failure) : isOther && boot?.other === "failed" && (await isWhole(platform, other));
}

/** At most one image of roots, and then one program. With `checkFiles`, a damaged version is taken again. */
export async function chooseReleases(
  platform: InstallPlatform,
  releases: readonly Release[],
  found: Installed,
  { place, checkFiles }: { place: number; checkFiles?: boolean },
): Promise<Release[]> {
  const installed = withProduct(found, releases);
  const { target, product, boot, current } = installed;
  const suitable = releases.filter((release) => suits(release, installed));
  if (suitable.length === 0 && releases.length > 0) {
    const isOfTarget = releases.some((release) => release.target === target && release.product !== product);
    const what = `${product ?? "a device without a product"} on ${target}`;
    throw refuse(isOfTarget ? "wrong-product" : "wrong-target", `The channel has no release for ${what}.`);
  }
  const offered = suitable
    .filter(({ halted, percent }) => !halted && place < percent)
    .sort((a, b) => b.version - a.version);
  const rootsVersion = (await describeRoots(platform))?.version ?? -1;
  const chosen = offered.filter((release) => release.target === "roots" && release.version > rootsVersion).slice(0, 1);
  // A service's trial is left to run its course.
  if (boot?.state === "started" && current?.manifest.service) return chosen;

  for (const release of offered.filter((release) => release.target !== "roots")) {
    if (release.version > (current?.manifest.version ?? -1) && !(await isUnwanted(platform, release, installed)))
      return [...chosen, release];
  }
  const same = checkFiles && current && suitable.find(({ sha256 }) => sha256 === current.sha256);
  return same && !(await isWhole(platform, current)) ? [...chosen, same] : chosen;
}
