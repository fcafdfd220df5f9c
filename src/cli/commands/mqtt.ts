import type { CommandGroup } from "../command.ts";
import { pub } from "../mqtt/pub.ts";
import { sub } from "../mqtt/sub.ts";

export const command: CommandGroup = {
  summary: "Publish and receive messages over MQTT.",
  example: "lichen mqtt pub mqtts://broker.example.org --topic meters/7 --message 1250 --qos 1",
  commands: { pub, sub },
};
