import { createCanceller } from "../../base/cancel.ts";
import { ignoreError } from "../../base/errors.ts";
import { type AgentOptions, type AgentResult, runAgent, runAgentOnce } from "../../fleet/agent/agent.ts";
import type { Platform } from "../../hal/platform.ts";
import { print, printJson, printMessage } from "../../settings/io.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { CLIENT_CREDENTIAL_FLAGS, readClientCredentials } from "../client-credentials.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { REACH_FLAGS, readReach } from "../reach-flags.ts";
import { AGENT_FLAGS, readAgentFlags } from "../update/agent-flags.ts";
import { SIGNER_FLAGS, signerTrustOf } from "../update/signer-flags.ts";

async function show(platform: Platform, result: AgentResult, json: boolean, quiet: boolean): Promise<void> {
  const { changed, version = null, error, warnings, waitMs } = result;
  for (const { message } of [...warnings, ...(error ? [error] : [])]) await printMessage(platform, message);
  if (json) {
    const failure = error && { code: error.code, refusal: error.details.refusal, message: error.message };
    return printJson(platform, { changed, version, error: failure, warnings: warnings.map(({ message }) => message) });
  }
  if (changed) return print(platform, `An update is installed. Version ${version} is current.`);
  if (error || quiet) return;
  await print(
    platform,
    waitMs ? "A release waits for the window." : `Version ${version} stays. There is nothing to do.`,
  );
}

export const command = defineCommand({
  summary: "Keep this device up to date from a channel, and report on it.",
  flags: {
    ...AGENT_FLAGS,
    channel: { ...AGENT_FLAGS.channel, required: true },
    once: { help: "Do one round and end, as from cron." },
    quiet: { help: "Print nothing for a round that had nothing to do." },
    id: { value: "NAME", help: 'This device\'s name in the fleet. The default is what the file "id" says.' },
    "check-files": { help: "Read the current version through, and fetch what is damaged." },
    proxy: REACH_FLAGS.proxy,
    ...SIGNER_FLAGS,
    ...TRUST_FLAGS,
    ...CLIENT_CREDENTIAL_FLAGS,
    ...JSON_FLAG,
  },
  details:
    "Each round gets the time, renews the certificates that are due, polls, installs and reports. A service restarts\n" +
    "in the new version; any other program gets it at its next start. --roots, --pin and --ignore are for the servers.",
  example: "lichen agent --channel https://updates.example.org/stable --report mqtts://broker.example.org --once",
  async run({ platform, flags }) {
    const { signal, abort } = createCanceller();
    for (const name of ["SIGINT", "SIGTERM"] as const) platform.process.onSignal(name, abort);
    const trust = await readTrustOptions(platform, flags);
    const { proxy } = readReach(platform, { proxy: flags.proxy, timeout: undefined });
    const options: AgentOptions = {
      ...(await readAgentFlags(flags)),
      id: flags.id,
      checkFiles: flags["check-files"],
      tls: { trust, credentials: await readClientCredentials(platform, flags) },
      signerTrust: signerTrustOf(trust, flags),
      renew: async () => ({ ...(await import("../renewal.ts")).everyProtocol(), proxy, signal }),
      proxy,
      signal,
    };
    const onResult = (result: AgentResult): void => void show(platform, result, flags.json, true).catch(ignoreError);
    if (!flags.once) return runAgent(platform, { ...options, onResult });
    const result = await runAgentOnce(platform, options);
    await show(platform, result, flags.json, flags.quiet);
    return result.error ? 1 : 0;
  },
});
