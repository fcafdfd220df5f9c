import type { Flags, FlagValues } from "../../settings/flags.ts";
import { TLS_FLAGS } from "../../settings/tls.ts";
import { TRUST_FLAGS } from "../../settings/trust.ts";
import { CLIENT_CREDENTIAL_FLAGS } from "../client-credentials.ts";
import { JSON_FLAG } from "../command.ts";
import { PROXY_FLAG } from "../reach-flags.ts";
import { SSH_FLAGS } from "../ssh/flags.ts";

const { identity, "known-hosts": knownHosts, "trust-on-first-use": firstUse, fingerprint, jump, compress } = SSH_FLAGS;

export const SCRIPT_FLAGS = {
  to: {
    value: "ADDRESS",
    required: true,
    help: "serial:PATH[?baud=N], or telnet://, telnets:// (over TLS) or ssh:// and [USER@]HOST[:PORT].",
  },
  run: { value: "COMMAND", repeat: true, help: "A command to run." },
  file: { value: "FILE", help: "More commands, one on each line. - is standard input." },
  exec: { value: "COMMAND", help: "Over SSH: run this in place of a shell. Its end ends the script." },
  prompt: { value: "SPEC", help: "Text, mask:TEXT with * and ?, or regex:PATTERN. By default it is detected." },
  user: { value: "NAME", help: "The name to log in with." },
  "user-prompt": { value: "SPEC", help: "How the console asks for that name, if its words are unusual." },
  "password-prompt": { value: "SPEC", help: "How it asks for the password." },
  timeout: { value: "SECONDS", help: "How long each step of the login, and each command, may take (30)." },
  record: { value: "FILE", help: "Record the run here, as an asciicast file." },
  encoding: { value: "NAME", help: "utf-8 (the default), latin1, or a code page such as cp437." },
  size: { value: "COLUMNSxROWS", help: "The size of the screen (80x24)." },
  term: { value: "NAME", help: "The terminal type to report over Telnet and SSH (xterm)." },
  newline: { value: "cr|lf|crlf", help: "What ends a command (cr)." },
  pager: { value: "SPEC", repeat: true, help: "Another pager's prompt, to answer with a space." },
  quiet: { value: "MS", help: "How long nothing must follow a prompt for it to count (25; more on a slow line)." },
  settle: { value: "MS", help: "The silence to wait for before waking the console (200)." },
  wake: {
    value: "LINE",
    help: "Wake the console with this line. A serial one gets an empty line if it shows no prompt.",
  },
  "no-wake": { help: "Send nothing until the console asks." },
  "keep-alive": { value: "SECONDS", help: "How often to show life when idle (30). 0 is never." },
  ...PROXY_FLAG,
  ...CLIENT_CREDENTIAL_FLAGS,
  "login-password-file": {
    value: "FILE",
    help: "The console's password, where --password is that of a key or of SSH.",
  },
  ...TLS_FLAGS,
  legacy: { help: "Also use the weak TLS or SSH algorithms that old equipment needs." },
  ...{ identity, "known-hosts": knownHosts, "trust-on-first-use": firstUse, fingerprint, jump, compress },
  ...TRUST_FLAGS,
  ...JSON_FLAG,
} as const satisfies Flags;

export type ScriptFlags = FlagValues<typeof SCRIPT_FLAGS>;
