// Running the proxy at boot.
import { LichenError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { absolutePath } from "../../proxy/config/file.ts";
import { CONFIG_FLAG } from "../../proxy/config/settings.ts";
import { usageError } from "../../settings/flags.ts";
import { print } from "../../settings/io.ts";
import { defineCommand } from "../command.ts";
import { findService, installService, type Service, SERVICE_FLAGS } from "../service/install.ts";

const PROXY = { name: "lichen-proxy", command: "lichen proxy run" };

/** On a flashed device the command lies in a slot, which the next update but one writes over. Its scripts follow updates. */
async function startingWords({ files }: Platform, { system, state }: Service): Promise<readonly string[]> {
  const [, folder, slot] = /^(.*)\/slots\/([ab])\/lichen\/[^/]+$/.exec(system.ownCommand[1] ?? "") ?? [];
  if (!folder || !(await files.stat(`${folder}/run`))) return [...system.ownCommand, "--state", state];
  // "run" gives a new version its trial, but where there is a program it starts that.
  const has = async (name: string): Promise<boolean> =>
    !!(
      (await files.stat(`${folder}/slots/${slot}/${name}.js`)) ??
      (await files.stat(`${folder}/slots/${slot}/${name}.mjs`))
    );
  return ["/bin/sh", `${folder}/${(await has("app")) ? "lichen" : "run"}`, "--state", state];
}

export const install = defineCommand({
  summary: "Write a systemd unit or an init script that runs the saved tunnels.",
  flags: { ...SERVICE_FLAGS, ...CONFIG_FLAG },
  details: "The default name is lichen-proxy. On a flashed device, the service follows updates.",
  example: "lichen proxy install --state /var/lib/lichen",
  async run({ platform, flags }) {
    const service = await findService(platform, flags, PROXY);
    const config = flags.config === undefined ? [] : ["--config", absolutePath(platform, flags.config)];
    const words = [...(await startingWords(platform, service)), "proxy", "run", ...config];
    await installService(platform, service, { words, description: "Lichen TLS proxy" });
  },
});

export const svc = defineCommand({
  summary: "Start, stop, restart or reload the installed service, or ask how it is.",
  operands: "start|stop|restart|reload|status",
  flags: SERVICE_FLAGS,
  example: "lichen proxy svc status",
  async run({ platform, flags, operands: [word] }) {
    const action = ["start", "stop", "restart", "reload", "status"].find((known) => known === word);
    if (!action) throw usageError("Choose from start, stop, restart, reload and status.");
    const { system, init, name, path } = await findService(platform, flags, PROXY);
    if (!(await platform.files.stat(path)))
      throw new LichenError("not-found", `There is no ${path}. Run "lichen proxy install" first.`);
    if (init === "systemd" && action.endsWith("start")) await system.run("systemctl", ["daemon-reload"]);
    const { ok, output } = await (init === "systemd"
      ? system.run("systemctl", [action, name])
      : system.run("sh", [path, action]));
    if (output !== "") await print(platform, output.split("\n").map(printable).join("\n"));
    return ok ? 0 : 1;
  },
});
