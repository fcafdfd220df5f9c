import type { Platform } from "../../hal/platform.ts";
import type { ProxyOptions } from "../proxy.ts";
import type { Tunnel } from "../tunnel.ts";
import { ConfigFile } from "./file.ts";
import { loadSettings, parseLimits } from "./load.ts";

export interface ProxyConfig {
  readonly tunnels: readonly Tunnel[];
  /** The file's limits. Its settings for logs and workers are the command's. */
  readonly options: ProxyOptions;
  /** Reads the certificates and client rules again. If one fails it throws, and the old one stays in use. */
  refresh(): Promise<void>;
}

export interface ProxyConfigOptions {
  /** The default is `proxy.yaml` in the state folder. */
  readonly path?: string;
  /** For keys whose tunnel names no password file. */
  readonly password?: string;
}

/** Reads the file that `lichen proxy tunnel add` writes, with the certificates that it names. */
export async function readProxyConfig(
  platform: Platform,
  { path, password }: ProxyConfigOptions = {},
): Promise<ProxyConfig> {
  const { settings, tunnels: saved } = await ConfigFile.read(platform, path, true);
  const { maxConnections, idleTimeoutMs, handshakeTimeoutMs } = await settings.blame(undefined, () =>
    parseLimits(settings.values),
  );
  const { tunnels, refreshers } = await loadSettings(platform, { proxy: settings, tunnels: saved }, password);
  return {
    tunnels,
    options: { maxConnections, idleTimeoutMs, handshakeTimeoutMs },
    refresh: async () => void (await Promise.all(refreshers.map((refresh) => refresh()))),
  };
}
