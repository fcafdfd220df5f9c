// What a service's own program may say to its supervisor. Without one, each of these does nothing.
import { once } from "../../base/wait.ts";
import { type SupervisedPlatform, tellSupervisor } from "../../deploy/supervision.ts";

/** Keeps the promise of `image build --heartbeat`. Call it from the work itself, and not from a timer beside it. */
export function heartbeat(platform: SupervisedPlatform): Promise<void> {
  return tellSupervisor(platform, "heartbeat");
}

/** Puts off a restart for an update, by an hour at most, until the returned function is called. */
export async function holdRestart(platform: SupervisedPlatform): Promise<() => Promise<void>> {
  await tellSupervisor(platform, "hold");
  return once(() => tellSupervisor(platform, "release"));
}
