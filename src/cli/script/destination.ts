import { type Address, parseAddress } from "../../base/address.ts";
import { parseSerialAddress, type SerialAddress } from "../../base/serial.ts";
import { usageError } from "../../settings/flags.ts";

const DEFAULT_PORTS = { telnet: 23, telnets: 992, ssh: 22 } as const;

export interface NetworkDestination extends Address {
  readonly kind: keyof typeof DEFAULT_PORTS;
  readonly user: string | undefined;
}

export type Destination = NetworkDestination | (SerialAddress & { readonly kind: "serial"; readonly user?: undefined });

/** No message repeats the whole text, since a password may have been put in it. */
export function parseDestination(text: string): Destination {
  if (/^serial:/i.test(text)) return { kind: "serial", ...parseSerialAddress(text) };
  const [, scheme, user, address] = /^(telnets?|ssh):\/\/(?:(.+)@)?([^@/]+)\/?$/i.exec(text) ?? [];
  if (!scheme)
    throw usageError("--to needs serial:PATH, telnet://HOST:PORT, telnets://HOST:PORT or ssh://USER@HOST:PORT.");
  if (user?.includes(":")) throw usageError("A password does not go in --to. Use --password-file or LICHEN_PASSWORD.");
  const kind = scheme.toLowerCase() as NetworkDestination["kind"];
  return { kind, user, ...parseAddress(address!, DEFAULT_PORTS[kind]) };
}
