// Running the proxy at boot, under systemd or BusyBox init.
import { LichenError } from "../../base/errors.ts";
import { encodeUtf8, printable } from "../../base/text.ts";
import { createFolders } from "../../files/operations.ts";
import { parentPath } from "../../files/paths.ts";
import { replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import type { HostSystem } from "../../hal/process.ts";
import { absolutePath } from "../../proxy/config/file.ts";
import { CONFIG_FLAG } from "../../proxy/config/settings.ts";
import { type Flags, type FlagValues, parseChoice, usageError } from "../../settings/flags.ts";
import { print } from "../../settings/io.ts";
import { defineCommand } from "../command.ts";
import { initScript, systemdUnit } from "./service-files.ts";

const SERVICE_FLAGS = {
  init: { value: "systemd|busybox", help: "The default is the one that this system runs." },
  name: { value: "NAME", help: "The service's name (lichen-proxy)." },
  file: { value: "FILE", help: "The unit or script. The default is in /etc/systemd/system or /etc/init.d." },
} as const satisfies Flags;

interface Service {
  readonly system: HostSystem;
  readonly init: "systemd" | "busybox";
  readonly name: string;
  readonly path: string;
}

async function findService(platform: Platform, flags: FlagValues<typeof SERVICE_FLAGS>): Promise<Service> {
  const { system } = platform.process;
  if (!system)
    throw new LichenError(
      "unavailable",
      'This device has no init system to install into. Have it start "lichen proxy run".',
    );
  const { name = "lichen-proxy" } = flags;
  if (!/^\w[\w.-]*$/.test(name)) throw usageError("--name takes letters, digits, dots and dashes.");
  const init =
    parseChoice("init", flags.init, ["systemd", "busybox"] as const) ??
    ((await platform.files.stat("/run/systemd/system")) ? "systemd" : "busybox");
  const usual = init === "systemd" ? `/etc/systemd/system/${name}.service` : `/etc/init.d/S90${name}`;
  return { system, init, name, path: absolutePath(platform, flags.file ?? usual) };
}

export const install = defineCommand({
  summary: "Write a systemd unit or a BusyBox init script that runs the saved tunnels.",
  flags: { ...SERVICE_FLAGS, ...CONFIG_FLAG },
  example: "lichen proxy install --state /var/lib/lichen",
  async run({ platform, flags }) {
    const { system, init, name, path } = await findService(platform, flags);
    const state = absolutePath(platform, platform.stateFolder);
    const config = flags.config === undefined ? [] : ["--config", absolutePath(platform, flags.config)];
    const words = [...system.ownCommand, "--state", state, "proxy", "run", ...config];
    if (words.some((word) => printable(word) !== word))
      throw usageError("A service's paths cannot hold control characters.");
    const text = init === "systemd" ? systemdUnit(words) : initScript(words, `${state}/${name}`);
    await createFolders(platform.files, parentPath(platform.files, path));
    await createFolders(platform.files, state);
    await replaceFile(platform, path, encodeUtf8(text), { mode: init === "systemd" ? 0o644 : 0o755 });
    const next =
      init === "systemd"
        ? `To start it now and at each boot: systemctl enable --now ${name}`
        : "It starts at the next boot.";
    await print(platform, `Wrote ${printable(path)}. ${next}`);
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
    const { system, init, name, path } = await findService(platform, flags);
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
