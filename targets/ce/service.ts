// The entry of a service's supervisor.
import { serviceMain } from "../../src/fleet/service/main.ts";
import { createPlatform } from "./platform.ts";

const platform = createPlatform();
export const finished = serviceMain(platform).then((status) => platform.process.exit(status));
