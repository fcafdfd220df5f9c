import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { httpsTime } from "./https.ts";
import { ntpTime } from "./ntp.ts";
import { ntsTime } from "./nts.ts";
import type { TimeSource } from "./source.ts";

/** The source at an `nts://`, `ntp://` or `https://` address. It brings the code of all three. */
export function timeSource(address: string): TimeSource {
  const [, scheme, server] = /^(nt[ps]):\/\/([^/@]+)\/?$/.exec(address.trim().toLowerCase()) ?? [];
  if (server) return scheme === "nts" ? ntsTime(server) : ntpTime(server);
  if (/^\s*https?:/i.test(address)) return httpsTime(address);
  const shown = quote(address.slice(address.lastIndexOf("@") + 1));
  throw new LichenError("invalid-argument", `${shown} is no time source. Write nts://HOST, ntp://HOST or https://URL.`);
}
