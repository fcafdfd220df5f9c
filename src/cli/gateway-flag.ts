import { ignoreError } from "../base/errors.ts";
import { parseSerialAddress, type SerialAddress } from "../base/serial.ts";
import { createGatewayNetwork, type GatewayNetwork } from "../gateway/client.ts";
import type { Network } from "../hal/network.ts";
import type { Platform } from "../hal/platform.ts";
import { usageError } from "../settings/flags.ts";

export function parseGatewayLine(text: string): SerialAddress {
  const address = parseSerialAddress(text);
  if (address.dataBits !== 8) throw usageError("A gateway's line needs 8 data bits.");
  return address;
}

/** `platform` with its connections sent through the gateway on `line`. The port is opened when the first is made. */
export function throughGateway(platform: Platform, line: string): { platform: Platform; close(): Promise<void> } {
  const port = parseGatewayLine(line);
  let opening: Promise<GatewayNetwork> | undefined;
  const open = async (): Promise<GatewayNetwork> => {
    try {
      return createGatewayNetwork(platform, await platform.serial.open(port.path, port), port);
    } catch (error) {
      opening = undefined;
      throw error;
    }
  };
  const network: Network = {
    connect: async (address, options) => (await (opening ??= open())).connect(address, options),
    openDatagrams: async (address, options) => (await (opening ??= open())).openDatagrams(address, options),
    // A proxy on the device still takes its clients locally.
    listen: (address) => platform.network.listen(address),
    describe: () => `through the gateway on ${port.path}`,
  };
  // The variable is also how the emulator hands the setting on to its guest.
  const env = (name: string): string | undefined => (name === "LICHEN_GATEWAY" ? line : platform.process.env(name));
  return {
    platform: { ...platform, network, process: { ...platform.process, env } },
    close: async () => opening?.then((gateway) => gateway.close(), ignoreError),
  };
}
