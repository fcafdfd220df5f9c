import { type Address, parseAddress } from "../../base/address.ts";
import { LichenError } from "../../base/errors.ts";
import { dial, type DialOptions, type DialPlatform } from "../../net/dial.ts";
import { connectSsh } from "./client.ts";
import type { SshClient, SshClientOptions, SshClientPlatform } from "./options.ts";

export interface DialSshOptions extends Omit<SshClientOptions, "host" | "port" | "user">, Pick<DialOptions, "proxy"> {
  /** For an address that names none. */
  readonly user?: string;
}

export interface SshDestination extends Address {
  readonly user: string;
}

/** Reads `[ssh://][USER@]HOST[:PORT]`. */
export function parseSshDestination(text: string, defaultUser?: string, defaultPort = 22): SshDestination {
  const bare = text.replace(/^ssh:\/\/|\/$/gi, "");
  const at = bare.lastIndexOf("@");
  const [user, host] = [at < 0 ? defaultUser : bare.slice(0, at), bare.slice(at + 1)];
  const address = parseAddress(/^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(host) ? `[${host}]` : host, defaultPort);
  if (!user) throw new LichenError("invalid-argument", `Say who logs in, as in admin@${address.host}.`);
  if (user.includes(":"))
    throw new LichenError("invalid-argument", "Give the password apart, as with --password-file, not in the address.");
  return { ...address, user };
}

/** Connects to `[ssh://][USER@]HOST[:PORT]`, checks its host key and logs in. */
export async function dialSsh(
  platform: SshClientPlatform & DialPlatform,
  address: string,
  options: DialSshOptions = {},
): Promise<SshClient> {
  const to = parseSshDestination(address, options.user);
  return connectSsh(platform, await dial(platform, to, { ...options, scheme: "sftp" }), { ...options, ...to });
}
