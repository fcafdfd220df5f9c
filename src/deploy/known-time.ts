// What a device knows of the time when its clock may have been reset.
import { RELEASE_TIME } from "../base/release.ts";
import type { Platform } from "../hal/platform.ts";
import { raiseClockFloor, readClockFloor, setClockFloor } from "../x509/clock-floor.ts";
import type { BootPlatform } from "./boot.ts";
import { unreadable, unwritable } from "./layout.ts";
import type { ImageInfo } from "./verify.ts";

type Dating = BootPlatform & Pick<Platform, "clock">;

/** A damaged record must not lock out updates, so it counts as none. */
const storedFloor = (platform: Dating): Promise<Date | undefined> => readClockFloor(platform).catch(unreadable);

const floorOf = async (platform: Dating): Promise<number> =>
  Math.max(RELEASE_TIME, (await storedFloor(platform))?.getTime() ?? 0);

/**
 * The `atOrAfter` to validate with, if the clock is behind. A signer's `claim` can show that it is. The claim never
 * becomes the time itself, or a revoked signer could name a time at which every CRL is out of date.
 */
export async function timeIfClockIsBehind(platform: Dating, claim?: Date): Promise<Date | undefined> {
  const [now, floor] = [platform.clock.now(), await floorOf(platform)];
  return now < Math.max(floor, claim?.getTime() ?? 0) ? new Date(Math.max(now, floor)) : undefined;
}

/** An accepted image dates the device, so what had expired by then stays expired. A running clock caps the claim. */
export async function learnTime(platform: Dating, { signingTime, signer }: ImageInfo): Promise<void> {
  // That claim is false, and to believe it would make the signer expired for good.
  if (!signingTime || signingTime > signer.notAfter) return;
  const now = platform.clock.now();
  const time = Math.min(signingTime.getTime(), now < (await floorOf(platform)) ? Infinity : now);
  if (await storedFloor(platform)) await raiseClockFloor(platform, time);
  else await setClockFloor(platform, new Date(time)).catch(unwritable);
}
