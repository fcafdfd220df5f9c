// The entry of a service's supervisor.
import { serviceMain } from "../../src/fleet/service/main.ts";
import { createPlatform } from "./platform.ts";

void serviceMain(createPlatform()).then((status) => process.exit(status));
