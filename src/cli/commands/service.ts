import { readDevice } from "../../deploy/layout.ts";
import { type CommandGroup, defineCommand } from "../command.ts";
import { findService, installService, SERVICE_FLAGS } from "../service/install.ts";

const install = defineCommand({
  summary: 'Write a systemd unit or an init script that starts "run" at each boot.',
  operands: "[-- ARGUMENT...]",
  flags: SERVICE_FLAGS,
  details: "It is for an image built with --service. The arguments are the program's. The default name is lichen.",
  example: "lichen service install --init busybox --name till",
  async run({ platform, flags, operands }) {
    const service = await findService(platform, flags, { name: "lichen", command: "lichen start" });
    await readDevice(platform);
    const words = ["/bin/sh", `${service.state}/run`, ...operands];
    await installService(platform, service, {
      words,
      description: `Lichen service ${service.name}`,
      isSupervised: true,
    });
  },
});

export const command: CommandGroup = {
  summary: "Start this device's service at each boot.",
  example: install.example,
  commands: { install },
};
