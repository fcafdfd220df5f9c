// Files of pre-shared keys, as mosquitto, GnuTLS and stunnel keep them.

import { fromHex } from "../base/bytes.ts";
import { isLichenError, LichenError, withWayOut } from "../base/errors.ts";
import { decodeTextFile, quote } from "../base/text.ts";
import type { Platform } from "../hal/platform.ts";
import type { PreSharedKey, TlsProfile } from "../tls/algorithms.ts";
import { pskProfile } from "../tls/psk.ts";
import { usageError } from "./flags.ts";
import { readInput } from "./io.ts";

/** No message repeats a line, since it may hold a key. */
export function parsePskFile(text: string, wanted: string | undefined): PreSharedKey {
  const lines = text.split(/[\r\n]+/).map((line) => line.trim());
  const entries = lines
    .filter((line) => line !== "" && !line.startsWith("#"))
    .map((line) => {
      const [, identity = wanted, hex] = /^(?:(.*\S)\s*:\s*)?(?:0x)?((?:[\da-f]{2})+)$/i.exec(line) ?? [];
      if (hex !== undefined) return { identity, key: fromHex(hex) };
      throw new LichenError(
        "malformed",
        "Each line must be a key in hexadecimal, alone or after IDENTITY and a colon.",
      );
    });
  const [entry, other] = entries.filter(({ identity }) => wanted === undefined || identity === wanted);
  if (!entry)
    throw new LichenError("malformed", `It holds no key${wanted === undefined ? "" : ` for ${quote(wanted)}`}.`);
  if (other && wanted !== undefined) throw new LichenError("malformed", `It holds several keys for ${quote(wanted)}.`);
  if (other || entry.identity === undefined) throw usageError("Name the key with --psk-identity.");
  return { identity: entry.identity, key: entry.key };
}

export async function readPskProfile(
  platform: Platform,
  path: string,
  { identity, legacy }: { readonly identity?: string; readonly legacy: boolean },
): Promise<TlsProfile> {
  const psk = await readInput(platform, path, (bytes) => parsePskFile(decodeTextFile(bytes), identity));
  try {
    return pskProfile(psk, { dangerouslyAllowShortKeys: legacy });
  } catch (error) {
    throw isLichenError(error, "weak-algorithm") ? withWayOut(error, "Use a longer one, or add --legacy.") : error;
  }
}
