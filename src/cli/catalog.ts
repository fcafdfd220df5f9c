import { LichenError, messageOf } from "../base/errors.ts";
import type { LazyCommand } from "./command.ts";

/** The commands of every target. Each is the `command` that commands/NAME.ts exports. */
const SUMMARIES = {
  verify: "Validate a certificate chain, with revocation.",
  cache: "List or clear the cached CRLs, OCSP responses and issuers.",
  doctor: "Test the engine, and report on the clock, entropy, storage, network and memory.",
  gateway: "Carry a device's TCP connections from its serial line to the network.",
  cert: "Show, issue, convert and revoke certificates.",
  store: "Manage the device's certificate stores.",
  time: "Find the time by NTS, NTP or HTTPS, and show it.",
  enrol: "Make a key, and get a certificate for it by EST, SCEP or ACME.",
  renew: "Renew each enrolled certificate that is due.",
  cms: "Sign, verify, encrypt and decrypt data.",
  fetch: "Download over HTTPS or HTTP.",
  proxy: "Add, remove or adapt TLS for equipment that cannot do it.",
  zip: "Create, extract and list ZIP archives.",
  tar: "Create, extract and list TAR archives.",
  ssh: "Run a command or a shell on an SSH server.",
  sftp: "Copy files to and from an SSH server.",
  scp: "Copy files to and from an SSH server that has no SFTP.",
  ftp: "Copy files to and from an FTP or FTPS server.",
  serve: "Serve a folder over SFTP and SCP.",
  users: 'Manage the users of "lichen serve".',
  script: "Run commands on a console over serial, Telnet or SSH.",
  mail: "Read, sign, encrypt, send and fetch mail.",
  mqtt: "Publish and receive messages over MQTT.",
  update: "Install a signed image on this device.",
  status: "Show the versions that this device has.",
  confirm: "Keep the version that is on trial.",
  rollback: "Go back to the version before this one.",
  agent: "Keep this device up to date from a channel, and report on it.",
  logs: "Show the service's log.",
  service: "Start this device's service at each boot.",
  repl: "Try JavaScript on this device, a line at a time.",
  start: "Start the version that is installed.",
};

async function load(name: string): ReturnType<LazyCommand["load"]> {
  try {
    // The bundler makes a separate file of each command, so a run loads only the code that it needs.
    return (await import(`./commands/${name}.ts`)) as Awaited<ReturnType<LazyCommand["load"]>>;
  } catch (cause) {
    if (!/could not load|cannot find module|ENOENT/i.test(messageOf(cause))) throw cause;
    throw new LichenError("unavailable", `This copy of Lichen lacks the files of "${name}".`, { cause });
  }
}

export const DEVICE_COMMANDS: Readonly<Record<string, LazyCommand>> = Object.fromEntries(
  Object.entries(SUMMARIES).map(([name, summary]) => [name, { summary, load: () => load(name) }]),
);
