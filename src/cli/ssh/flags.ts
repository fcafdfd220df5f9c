// The flags that mean the same in every command that speaks SSH. They load none of its code.
import type { Flags, FlagValues } from "../../settings/flags.ts";
import { PASSWORD_FLAGS } from "../../settings/io.ts";
import { PROXY_FLAG } from "../reach-flags.ts";

export const ALGORITHM_FLAGS = {
  legacy: { help: "Also use the weak algorithms that old equipment needs." },
  compress: { help: "Offer compression." },
} as const satisfies Flags;

export const SSH_FLAGS = {
  port: { value: "PORT", short: "p", help: "The SSH port. The default is 22." },
  identity: { value: "KEY", short: "i", repeat: true, help: "A private key. KEY-cert.pub is used too, if it exists." },
  "known-hosts": { value: "FILE", help: "The known host keys. The default is known_hosts in the state folder." },
  "trust-on-first-use": { help: "Accept and record the key of a host that is not known yet." },
  fingerprint: { value: "SHA256:...", help: "Accept only this host key, in place of the known hosts." },
  jump: { value: "[USER@]HOST[:PORT]", short: "J", repeat: true, help: "Go through this SSH server first." },
  ...PROXY_FLAG,
  ...ALGORITHM_FLAGS,
  ...PASSWORD_FLAGS,
} as const satisfies Flags;

export type SshFlags = FlagValues<typeof SSH_FLAGS>;
