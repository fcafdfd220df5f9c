import { createCanceller } from "../../base/cancel.ts";
import { parseAllowList } from "../../gateway/allow-list.ts";
import { serveGateway } from "../../gateway/server.ts";
import { parseInteger, splitList } from "../../settings/flags.ts";
import { printMessage } from "../../settings/io.ts";
import { defineCommand } from "../command.ts";
import { parseGatewayLine } from "../gateway-flag.ts";

export const command = defineCommand({
  summary: "Carry a device's TCP connections from its serial line to the network.",
  operands: "serial:PATH",
  flags: {
    allow: {
      value: "HOST[:PORT]",
      repeat: true,
      required: true,
      help: "Where the device may connect. HOST may be *.DOMAIN. PORT may be *, and is otherwise 80 and 443.",
    },
    "max-connections": { value: "N", help: "How many may be open at once. The default is 32." },
  },
  details:
    "The port takes ?baud=N&parity=none|even|odd&stop=1|2&flow=none|rtscts|xonxoff. The default is 115200, 8N1.\n" +
    "On the device, add --gateway serial:PATH to any command.",
  example: 'lichen gateway "serial:/dev/ttyUSB0?baud=115200" --allow "*.lencr.org" --allow ocsp.example.org',
  async run({ platform, flags, operands }) {
    const port = parseGatewayLine(operands[0]!);
    const allow = splitList(flags.allow);
    const maxConnections = parseInteger("max-connections", flags["max-connections"], 1);
    // Opening a port can reset what is attached to it, so mistakes are found first.
    parseAllowList(allow);

    const line = await platform.serial.open(port.path, port);
    const { signal, abort } = createCanceller();
    for (const name of ["SIGINT", "SIGTERM"] as const) platform.process.onSignal(name, () => abort());
    await printMessage(platform, `Serving ${port.path} at ${port.baudRate} baud, for ${allow.join(", ")}.`);
    await serveGateway(platform, line, {
      baudRate: port.baudRate,
      allow,
      maxConnections,
      signal,
      onConnect: (address, error) => void printMessage(platform, error?.message ?? `Connected to ${address}.`),
    });
  },
});
