import type { Address } from "../../base/address.ts";
import type { Duplex } from "../../base/streams.ts";
import type { Platform } from "../../hal/platform.ts";
import { readTlsOptions } from "../../settings/tls.ts";
import { readTrustOptions } from "../../settings/trust.ts";
import { dialTls } from "../../tls/dial.ts";
import { readClientCredentials } from "../client-credentials.ts";
import type { ScriptFlags } from "./flags.ts";

export async function connectSecurely(
  platform: Platform,
  to: Address,
  flags: ScriptFlags,
  timeoutMs: number,
): Promise<Duplex> {
  const options = {
    ...(await readTlsOptions(platform, flags)),
    host: to.host,
    timeoutMs,
    proxy: flags.proxy,
    trust: await readTrustOptions(platform, flags),
    credentials: await readClientCredentials(platform, flags),
  };
  return dialTls(platform, to, options);
}
