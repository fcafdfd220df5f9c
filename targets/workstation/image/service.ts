// What `image build` takes for a service, and what it makes of that.
import { AGENT_FLAGS, readAgentFlags } from "../../../src/cli/update/agent-flags.ts";
import { MAX_CONFIRM_SECONDS, type ServiceSettings } from "../../../src/deploy/manifest.ts";
import { checkAgentOptions } from "../../../src/fleet/agent/agent.ts";
import { DEFAULT_INTERVAL_SECONDS } from "../../../src/fleet/agent/schedule.ts";
import { type Flags, type FlagValues, parseInteger, usageError } from "../../../src/settings/flags.ts";

const DEFAULT_SETTLE_SECONDS = 30;
/** For the agent to reach its channel, once the program has settled. */
const TRIAL_MARGIN_SECONDS = 3600;

const SUPERVISOR_FLAGS = {
  heartbeat: { value: "SECONDS", help: "Restart the service's program unless it calls heartbeat this often." },
  settle: { value: "SECONDS", help: "A service passes its trial by running this long (30)." },
  "no-watchdog": { help: "Leave the hardware watchdog to the service's program, or to the system." },
} as const satisfies Flags;

export const SERVICE_FLAGS = {
  service: { help: "Keep the program alive and keep its log. With --channel, run the agent beside it." },
  ...SUPERVISOR_FLAGS,
  ...AGENT_FLAGS,
} as const satisfies Flags;

type ServiceFlags = FlagValues<typeof SERVICE_FLAGS>;

/** Each of `wanted` that is on the line, with its value. */
function given(flags: ServiceFlags, wanted: Flags): [flag: string, value: string][] {
  return (Object.keys(wanted) as (keyof ServiceFlags)[]).flatMap((name) =>
    [flags[name] || []].flat().map((value): [string, string] => [`--${name}`, String(value)]),
  );
}

async function readAgent(flags: ServiceFlags): Promise<ServiceSettings["agent"]> {
  const [{ channel }, words] = [flags, given(flags, AGENT_FLAGS)];
  if (channel === undefined) {
    for (const [flag] of words) throw usageError(`${flag} is for the agent, so it needs --channel.`);
    return undefined;
  }
  const { intervalSeconds = DEFAULT_INTERVAL_SECONDS, ...options } = await readAgentFlags({ ...flags, channel });
  checkAgentOptions(options);
  return { intervalSeconds, args: words.flat() };
}

export async function readService(flags: ServiceFlags): Promise<ServiceSettings | undefined> {
  if (!flags.service) {
    for (const [flag] of given(flags, SERVICE_FLAGS)) throw usageError(`${flag} needs --service.`);
    return undefined;
  }
  const most = MAX_CONFIRM_SECONDS - TRIAL_MARGIN_SECONDS;
  return {
    heartbeatSeconds: parseInteger("heartbeat", flags.heartbeat, 1, most),
    settleSeconds: parseInteger("settle", flags.settle, 1, most) ?? DEFAULT_SETTLE_SECONDS,
    watchdog: !flags["no-watchdog"],
    agent: await readAgent(flags),
  };
}

/** A service's trial always has a deadline, or one whose agent never gets through would stay on trial for ever. */
export function trialSecondsOf({ settleSeconds, heartbeatSeconds = 0 }: ServiceSettings, asked?: number): number {
  return asked ?? Math.max(settleSeconds, heartbeatSeconds) + TRIAL_MARGIN_SECONDS;
}
