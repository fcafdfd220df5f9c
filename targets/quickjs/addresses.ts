import { type Address, formatAddress } from "../../src/base/address.ts";
import { LichenError } from "../../src/base/errors.ts";
import { parseIp } from "../../src/base/ip.ts";
import { quote } from "../../src/base/text.ts";

/** An address goes on to a helper's arguments, where other characters could add options, or to the C library. */
export function checkAddress(action: string, address: Address): void {
  const { host, port } = address;
  if ((/^\w[\w.-]{0,253}$/.test(host) || parseIp(host)) && Number.isInteger(port) && port >= 0 && port <= 0xffff)
    return;
  throw new LichenError("host-not-found", `Cannot ${action} ${quote(formatAddress(address))}: it is not an address.`);
}
