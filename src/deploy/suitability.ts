// Whether a sound image is one for this device. The workstation asks before it sends, and the device before it writes.
import { canRun } from "./architecture.ts";
import type { Manifest } from "./manifest.ts";
import { refuse } from "./refusal.ts";
import type { DeviceStatus, InstalledVersion } from "./status.ts";

/** The version that an image would replace. If the current one cannot tell its number, it is the one before. */
export function versionReplacedBy(
  { target }: Manifest,
  { current, other, roots }: DeviceStatus,
): InstalledVersion | undefined {
  return target === "roots" ? roots : (current ?? (other?.state === "fallback" ? other : undefined));
}

/** Throws if the device must not take the image. False if it has it already. */
export function isNeeded({ manifest, sha256 }: { manifest: Manifest; sha256: string }, device: DeviceStatus): boolean {
  const { target, version, product, architecture } = manifest;
  if (target !== "roots" && target !== device.target)
    throw refuse(
      "wrong-target",
      `The image is for the target ${target}, and this device is ${device.target}. Build it with --target ${device.target}.`,
    );
  if (architecture && device.architecture && !canRun(device.architecture, architecture))
    throw refuse(
      "wrong-target",
      `The image's engine is for ${architecture}, and this device is ${device.architecture}.`,
    );
  const own = (device.current ?? device.other)?.product;
  if (own !== undefined && product !== own && !(target === "roots" && product === undefined))
    throw refuse("wrong-product", `The image is for ${product ?? "no product"}, and this device is a ${own}.`);

  const installed = versionReplacedBy(manifest, device);
  if (!installed || version > installed.version) return true;
  if (version < installed.version)
    throw refuse(
      "older",
      `The image is older than what the device has: version ${version}, not ${installed.version}. Use "rollback", or build it with a higher version.`,
    );
  if (sha256 !== installed.sha256)
    throw refuse("same-version", `The device has another image as version ${version}. Give this one a higher version.`);
  return target !== "roots" && !device.current?.whole;
}

export function checkSpace(needed: number, free: number | undefined): void {
  if (free === undefined || needed <= free) return;
  const kilobytes = (bytes: number): number => Math.ceil(bytes / 1000);
  throw refuse(
    "no-space",
    `There is not enough free space: ${kilobytes(needed)} KB are needed, and ${kilobytes(free)} KB are free.`,
  );
}

/** Storage gives each file whole blocks. A few more are for the manifest, its signature and the boot record. */
export function spaceFor(sizes: readonly number[]): number {
  const block = 4096;
  return sizes.reduce((sum, size) => sum + Math.ceil(size / block) * block, 16 * block);
}
