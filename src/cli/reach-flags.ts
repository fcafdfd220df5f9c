import type { Platform } from "../hal/platform.ts";
import { type ProxyChoice, proxyFromEnvironment } from "../net/proxy-choice.ts";
import { type Flags, type FlagValues, parseInteger } from "../settings/flags.ts";

export const PROXY_FLAG = {
  proxy: { value: "URL", help: "Connect through this proxy: http://, socks5:// or socks5h://." },
} as const satisfies Flags;

export const REACH_FLAGS = {
  proxy: { value: "URL", help: `${PROXY_FLAG.proxy.help} The default is what curl would use.` },
  timeout: { value: "SECONDS", help: "How long to wait for a server." },
} as const satisfies Flags;

export function readReach(
  platform: Platform,
  flags: FlagValues<typeof REACH_FLAGS>,
): { proxy: ProxyChoice; timeoutMs?: number } {
  const seconds = parseInteger("timeout", flags.timeout, 1, 3600);
  return { proxy: flags.proxy ?? proxyFromEnvironment(platform), timeoutMs: seconds && seconds * 1000 };
}
