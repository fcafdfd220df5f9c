// Who a device is in its fleet, and so which stage of a release reaches it.
import { toHex, viewOf } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { decodeTextFile, encodeUtf8, quote } from "../../base/text.ts";
import { digest, sha256 } from "../../crypto/hashes/hashes.ts";
import type { HashingPlatform } from "../../deploy/hashing.ts";
import { pathIn, readRecord, type SlotPlatform, unreadable } from "../../deploy/layout.ts";
import { isName } from "../../deploy/records.ts";
import { replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import type { Certificate } from "../../x509/certificate.ts";

const ID = "id";
const COMMON_NAME = "2.5.4.3";

export function checkDeviceId(id: string): string {
  if (isName(id)) return id;
  throw new LichenError("invalid-argument", `${quote(id)} is no id. Use up to 64 letters, digits, dots and dashes.`);
}

/** What the file `id` says. At first that is the name in the device's certificate, or else a random one. */
export async function deviceId(
  platform: SlotPlatform & Pick<Platform, "random">,
  certificates: readonly Certificate[] = [],
): Promise<string> {
  const stored = await readRecord(platform, ID).catch(unreadable);
  const given = stored && decodeTextFile(stored).trim();
  if (isName(given)) return given;
  const names = certificates.flatMap(({ subject }) => subject.attributes.filter(({ oid }) => oid === COMMON_NAME));
  const id = names.map(({ value }) => value).find(isName) ?? toHex(platform.random.bytes(8));
  await replaceFile(platform, pathIn(platform, ID), encodeUtf8(`${id}\n`));
  return id;
}

/** From 0 to 99, and the same for every release. One for N percent reaches the devices below N. */
export function rolloutPlace(platform: HashingPlatform, id: string): number {
  return Math.floor((viewOf(digest(platform, sha256, encodeUtf8(id))).getUint32(0) / 2 ** 32) * 100);
}
