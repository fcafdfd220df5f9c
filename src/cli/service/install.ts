// Starting a command at boot, under systemd, BusyBox init or SysV init.
import { LichenError } from "../../base/errors.ts";
import { encodeUtf8, printable } from "../../base/text.ts";
import { createFolders } from "../../files/operations.ts";
import { parentPath } from "../../files/paths.ts";
import { replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import type { HostSystem } from "../../hal/process.ts";
import { type Flags, type FlagValues, parseChoice, usageError } from "../../settings/flags.ts";
import { print } from "../../settings/io.ts";
import { initScript, type ServiceCommand, systemdUnit } from "./files.ts";

export const SERVICE_FLAGS = {
  init: { value: "systemd|busybox|sysv", help: "The default is the one that this system runs." },
  name: { value: "NAME", help: "The service's name." },
  file: { value: "FILE", help: "The unit or script. The default is in /etc/systemd/system or /etc/init.d." },
} as const satisfies Flags;

const INITS = ["systemd", "busybox", "sysv"] as const;

export interface Service {
  readonly system: HostSystem;
  readonly init: (typeof INITS)[number];
  readonly name: string;
  readonly path: string;
  /** The state folder's full path. */
  readonly state: string;
}

/** `command` is what to start where there is no init system. */
export async function findService(
  { files, process: { system }, stateFolder }: Platform,
  flags: FlagValues<typeof SERVICE_FLAGS>,
  defaults: { readonly name: string; readonly command: string },
): Promise<Service> {
  if (!system) {
    const message = `This device has no init system to install into. Have it start "${defaults.command}".`;
    throw new LichenError("unavailable", message);
  }
  const { name = defaults.name } = flags;
  if (!/^\w[\w.-]*$/.test(name)) throw usageError("--name takes letters, digits, dots and dashes.");
  const init =
    parseChoice("init", flags.init, INITS) ?? ((await files.stat("/run/systemd/system")) ? "systemd" : "busybox");
  const usual = { systemd: `systemd/system/${name}.service`, busybox: `init.d/S90${name}`, sysv: `init.d/${name}` };
  const whole = (path: string): string => (path.startsWith("/") ? path : `${system.workingFolder}/${path}`);
  return { system, init, name, path: whole(flags.file ?? `/etc/${usual[init]}`), state: whole(stateFolder) };
}

export async function installService(platform: Platform, service: Service, command: ServiceCommand): Promise<void> {
  const { init, name, path, state } = service;
  if (command.words.some((word) => printable(word) !== word))
    throw usageError("A service's paths cannot hold control characters.");
  const text = init === "systemd" ? systemdUnit(command) : initScript(command, name, `${state}/${name}`);
  await createFolders(platform.files, parentPath(platform.files, path));
  await createFolders(platform.files, state);
  await replaceFile(platform, path, encodeUtf8(text), { mode: init === "systemd" ? 0o644 : 0o755 });
  const next = {
    systemd: `To start it now and at each boot: systemctl enable --now ${name}`,
    busybox: "It starts at the next boot.",
    sysv: `To start it at each boot: update-rc.d ${name} defaults, or chkconfig --add ${name}`,
  };
  await print(platform, `Wrote ${printable(path)}. ${next[init]}`);
}
