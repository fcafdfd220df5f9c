// How the two ends of a data connection find each other (RFC 959 §3.2, RFC 2428).

import type { Address } from "../base/address.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { closingOnFailure, type Duplex } from "../base/streams.ts";
import { defer } from "../base/wait.ts";
import type { Connection } from "../hal/network.ts";
import { dialThrough } from "../net/dial.ts";
import type { ProxyServer } from "../net/proxy-choice.ts";
import { acceptEach } from "../net/serve.ts";
import type { Control } from "./control.ts";
import { addressOfPasv, portOfEpsv } from "./replies.ts";

/** Made before a transfer's command. */
export interface DataPort {
  /** In active mode the server connects only after that command. */
  readonly connection: Promise<Duplex>;
  close(): Promise<void>;
}

export type OpenDataPort = () => Promise<DataPort>;

/** `host` is the address that the control connection reached, since a name may stand for several servers. */
export function passivePorts(control: Control, host: string, proxy: ProxyServer | undefined): OpenDataPort {
  const { platform, options } = control;
  let hasEpsv = !options.dangerouslyFollowPasvAddress;

  async function connect(address: Address): Promise<DataPort> {
    const connection = await dialThrough(platform, proxy, address, options);
    return { connection: Promise.resolve(connection), close: () => connection.close() };
  }

  return async () => {
    const extended = hasEpsv ? await control.ask("EPSV") : undefined;
    try {
      if (extended?.code === 229) return await connect({ host, port: portOfEpsv(extended) });
    } catch (error) {
      // An old firewall opens a port only for a reply that it understands.
      if (!isLichenError(error, "timeout", "connection-refused", "unreachable") || host.includes(":")) throw error;
    }
    hasEpsv = false;
    const named = addressOfPasv(await control.require("PASV", "a data connection"));
    // Behind NAT the address is wrong, and from a hostile server it is somebody else's.
    return connect(options.dangerouslyFollowPasvAddress ? named : { host, port: named.port });
  };
}

const withoutMapping = (host: string): string => host.replace(/^::ffff:(?=\d+\.)/i, "");

function portCommand({ host, port }: Address): string {
  return host.includes(":")
    ? `EPRT |2|${host}|${port}|`
    : `PORT ${host.replaceAll(".", ",")},${port >> 8},${port & 0xff}`;
}

export function activePorts(control: Control, { local, remote }: Connection): OpenDataPort {
  if (!local || !remote)
    throw new LichenError(
      "unavailable",
      "Active FTP needs a platform that listens, and a direct connection. Use passive mode.",
    );
  const [ours, theirs] = [withoutMapping(local.host), withoutMapping(remote.host)];
  return async () => {
    const listener = await control.platform.network.listen({ host: ours, port: 0 });
    const arrival = defer<Duplex>();
    let taken: Duplex | undefined;
    acceptEach(listener, (connection) => {
      // RFC 2577 §8: whoever else connects first would get the file, or supply it.
      if (taken || withoutMapping(connection.remote?.host ?? "") !== theirs) return void connection.close();
      arrival.resolve((taken = connection));
    }).catch(arrival.reject);
    arrival.promise.catch(ignoreError);
    const port = { connection: arrival.promise, close: () => listener.close().then(() => taken?.close()) };
    await closingOnFailure(
      port,
      control.require(portCommand({ host: ours, port: listener.address.port }), "active mode"),
    );
    return port;
  };
}
