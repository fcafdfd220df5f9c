// From the proxy's settings to what `startProxy` takes.

import { fromHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { decodeTextFile } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import type { Platform } from "../../hal/platform.ts";
import { parseInteger } from "../../settings/flags.ts";
import { readInput } from "../../settings/io.ts";
import type { ProxyOptions } from "../proxy.ts";
import type { Tunnel } from "../tunnel.ts";
import type { Located, ProxyValues, TunnelValues } from "./settings.ts";
import { loadTunnels } from "./tunnels.ts";

const MAX_SECONDS = 2_000_000;

export interface ProxySettings {
  readonly proxy: Located<ProxyValues>;
  readonly tunnels: readonly Located<TunnelValues>[];
}

export interface LoadedTunnels {
  readonly tunnels: readonly Tunnel[];
  readonly refreshers: readonly (() => Promise<void>)[];
}

export function parseLimits(
  values: ProxyValues,
): ProxyOptions & { drainMs: number; reloadMs: number; workers?: number } {
  const time = (flag: Exclude<keyof ProxyValues, "log-to-state">, usual: number, min = 1): number =>
    SECOND * (parseInteger(flag, values[flag], min, MAX_SECONDS) ?? usual);
  return {
    maxConnections: parseInteger("max-connections", values["max-connections"], 1),
    idleTimeoutMs: time("idle-timeout", 600, 0) || Infinity,
    handshakeTimeoutMs: time("handshake-timeout", 30),
    drainMs: time("drain-timeout", 30, 0),
    reloadMs: time("reload-interval", 3600),
    workers: parseInteger("workers", values.workers, 1, 256),
  };
}

function parseTicketKeys(bytes: Uint8Array): Uint8Array[] {
  const lines = decodeTextFile(bytes).replace(/#.*/g, "").split(/\s+/).filter(Boolean);
  if (lines.length > 0 && lines.every((line) => /^([0-9a-f]{2}){32,}$/i.test(line))) return lines.map(fromHex);
  throw new LichenError(
    "malformed",
    'Each ticket key is a line of 64 hex digits, such as "openssl rand -hex 32" prints.',
  );
}

export async function loadSettings(
  platform: Platform,
  { proxy, tunnels }: ProxySettings,
  password?: string,
  workerSecret?: Uint8Array,
): Promise<LoadedTunnels> {
  const path = proxy.values["ticket-keys"];
  const ticketKeys =
    path === undefined
      ? workerSecret && [workerSecret]
      : await proxy.blame("ticket-keys", () => readInput(platform, path, parseTicketKeys));
  const refreshers: (() => Promise<void>)[] = [];
  return { refreshers, tunnels: await loadTunnels({ platform, password, ticketKeys, refreshers }, tunnels) };
}
