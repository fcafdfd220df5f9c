import { ignoreError, messageOf } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { createMutex } from "../../base/wait.ts";
import type { Platform } from "../../hal/platform.ts";
import { Alarm } from "../../net/timers.ts";
import { type LoadedTunnels, loadSettings, parseLimits, type ProxySettings } from "../../proxy/config/load.ts";
import { CONFIG_FLAG, fromCommandLine, givenValues, PROXY_FLAGS, TUNNEL_FLAGS } from "../../proxy/config/settings.ts";
import { startProxy, type TlsProxy } from "../../proxy/proxy.ts";
import { type FlagValues, usageError } from "../../settings/flags.ts";
import { PASSWORD_FLAGS } from "../../settings/io.ts";
import { defineCommand } from "../command.ts";
import { type Logs, openLogs } from "./logs.ts";

const FLAGS = {
  ...TUNNEL_FLAGS,
  password: PASSWORD_FLAGS.password,
  ...CONFIG_FLAG,
  ...PROXY_FLAGS,
  "stop-on-stdin-close": { help: "Stop as on SIGTERM when standard input ends, as when the parent program does." },
};

/** The tunnel on the command line if there is one, and otherwise the file's. A flag wins over the file. */
async function readSettings(platform: Platform, flags: FlagValues<typeof FLAGS>): Promise<ProxySettings> {
  if (givenValues(TUNNEL_FLAGS, flags).length > 0) {
    if (flags.config !== undefined) throw usageError("Give a tunnel's flags or --config, not both.");
    return { proxy: fromCommandLine(flags), tunnels: [fromCommandLine(flags)] };
  }
  const { ConfigFile } = await import("../../proxy/config/file.ts");
  const { path, settings, tunnels } = await ConfigFile.read(platform, flags.config, flags.config !== undefined);
  if (tunnels.length === 0)
    throw usageError(`${path} has no tunnel. Add one with "lichen proxy tunnel add", or give --in and --out.`);
  return {
    tunnels,
    proxy: { ...settings, values: { ...settings.values, ...Object.fromEntries(givenValues(PROXY_FLAGS, flags)) } },
  };
}

/** Nobody is there to answer a prompt at a reload, so what was typed at the start is used again. */
function rememberingPasswords(platform: Platform, mayAsk: () => boolean): Platform {
  const typed = new Map<string, string | undefined>();
  const readSecret = async (prompt: string): Promise<string | undefined> => {
    if (!typed.has(prompt) && mayAsk()) typed.set(prompt, await platform.process.readSecret(prompt));
    return typed.get(prompt);
  };
  return { ...platform, process: { ...platform.process, readSecret } };
}

/** What comes in is dropped. An input that fails has ended too. */
async function stopAtEndOfInput({ process }: Platform, proxy: TlsProxy, logs: Logs, drainMs: number): Promise<void> {
  let isRunning = true;
  void proxy.finished.catch(ignoreError).then(() => ((isRunning = false), process.stdio.close()));
  while (await process.stdio.read().catch(ignoreError));
  if (!isRunning) return;
  logs.onMessage("info", "Standard input has ended. Stopping.");
  await proxy.close({ drainMs });
}

/** Reloads on SIGHUP and on the timer, and stops on SIGTERM. A second SIGINT or SIGTERM does not wait. */
async function attend(
  platform: Platform,
  proxy: TlsProxy,
  logs: Logs,
  limits: ReturnType<typeof parseLimits>,
  first: LoadedTunnels,
  reload: () => Promise<LoadedTunnels>,
): Promise<void> {
  const inTurn = createMutex();
  const complain = (kept: string) => (error: unknown) =>
    logs.onMessage("error", `${messageOf(error)} The old ${kept} stays in use.`);
  let { refreshers } = first;
  const refresh = new Alarm(platform.clock);
  const scheduleRefresh = (): void => {
    refresh.set(limits.reloadMs, () => {
      void inTurn(async () => {
        for (const readAgain of refreshers) await readAgain().catch(complain("one"));
        scheduleRefresh();
      });
    });
  };
  async function applyReload(): Promise<void> {
    const next = await reload();
    await proxy.update(next.tunnels);
    refreshers = next.refreshers;
    logs.onMessage("info", "The configuration was reloaded.");
  }
  let stopAsked: number | undefined;
  function stop(): void {
    // Ctrl-C reaches a worker twice at once: from the terminal, and from its supervisor.
    if (stopAsked !== undefined && platform.clock.monotonic() - stopAsked < SECOND / 4) return;
    logs.onMessage("info", "Stopping.");
    void proxy.close({ drainMs: stopAsked === undefined ? limits.drainMs : 0 });
    stopAsked = platform.clock.monotonic();
  }

  scheduleRefresh();
  platform.process.onSignal("SIGHUP", () => void inTurn(applyReload).catch(complain("configuration")));
  for (const signal of ["SIGINT", "SIGTERM"] as const) platform.process.onSignal(signal, stop);
  await proxy.finished;
  refresh.clear();
}

export const command = defineCommand({
  summary: "Run the saved tunnels, or just the one on the line.",
  flags: FLAGS,
  details: "SIGHUP reads the tunnels again and keeps live connections. SIGTERM lets them finish.",
  example: "lichen proxy run --in 127.0.0.1:8080 --in-protocol HTTP --out pay.example.org:443",
  async run({ platform: host, flags }) {
    const worker = await host.process.workers?.join();
    let isStarting = true;
    const platform = rememberingPasswords(host, () => isStarting && !worker);
    const settings = await readSettings(platform, flags);
    const { values, blame } = settings.proxy;
    const limits = await blame(undefined, () => parseLimits(values));
    const loaded = await loadSettings(platform, settings, flags.password, worker?.secret);
    const places = loaded.tunnels.map((tunnel) => tunnel.in.at);
    isStarting = false;

    if (flags["stop-on-stdin-close"] && ((limits.workers ?? 1) > 1 || places.some((at) => "read" in at)))
      throw usageError("--stop-on-stdin-close does not go with --workers, or with a tunnel on stdio.");
    if (limits.workers !== undefined && limits.workers > 1 && !worker) {
      if (!host.process.workers) throw usageError("--workers needs Node: this engine runs as one process.");
      const usesLine = loaded.tunnels.some((tunnel) => !("host" in tunnel.in.at) || "path" in tunnel.out.at);
      if (usesLine) throw usageError("Workers cannot share a serial port or stdio.");
      return host.process.workers.supervise(limits.workers, platform.random.bytes(32));
    }

    const avoidsStderr =
      values["log-to-state"] || (places.some((at) => "read" in at) && !platform.process.isTerminal("stderr"));
    const logs = await blame(undefined, () => openLogs(platform, values, avoidsStderr, worker?.number));
    try {
      const proxy = await startProxy(platform, loaded.tunnels, { ...limits, ...logs });
      if (flags["stop-on-stdin-close"]) void stopAtEndOfInput(platform, proxy, logs, limits.drainMs);
      await attend(platform, proxy, logs, limits, loaded, async () =>
        loadSettings(platform, await readSettings(platform, flags), flags.password, worker?.secret),
      );
      return 0;
    } finally {
      await logs.drained();
    }
  },
});
