import { installImage, type InstallResult } from "../../deploy/install.ts";
import { readDevice } from "../../deploy/layout.ts";
import { isUrl, updateFrom } from "../../deploy/update.ts";
import { print, printJson } from "../../settings/io.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { CLIENT_CREDENTIAL_FLAGS, readClientCredentials } from "../client-credentials.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { createProgressLine } from "../progress.ts";
import { SSH_FLAGS } from "../ssh/flags.ts";
import { blameUnlessRefused, describeInstall, imageAt, installAsJson, reportFailure } from "../update/report.ts";
import { SIGNER_FLAGS, signerTrustOf } from "../update/signer-flags.ts";

export const command = defineCommand({
  summary: "Install a signed image on this device.",
  operands: "URL|FILE",
  flags: {
    "dry-run": { help: "Check the image, and install nothing." },
    retry: { help: "Take an image that has failed on this device before." },
    ...SIGNER_FLAGS,
    ...TRUST_FLAGS,
    ...CLIENT_CREDENTIAL_FLAGS,
    ...SSH_FLAGS,
    ...JSON_FLAG,
  },
  details:
    "URL is https://, http:// or sftp://USER@HOST/PATH. A download that is cut off goes on where it stopped.\n" +
    "The image must lead to this device's own anchors: --roots, --pin and --ignore apply to the server alone,\n" +
    "and --revocation never loosens the check of the signer.",
  example: "lichen update https://updates.example.org/till.img",
  async run({ platform, flags, operands: [source = ""] }) {
    const dryRun = flags["dry-run"];
    async function install(): Promise<InstallResult> {
      await readDevice(platform);
      const trust = await readTrustOptions(platform, flags);
      const options = { ...signerTrustOf(trust, flags), dryRun, retry: flags.retry };
      if (!isUrl(source))
        return installImage(platform, imageAt(platform, source), options).catch(blameUnlessRefused(source));
      const progress = createProgressLine(platform);
      return updateFrom(platform, source, {
        ...options,
        tls: { trust, credentials: await readClientCredentials(platform, flags) },
        ssh: async (destination) => (await import("../ssh/connect.ts")).openSshClient(platform, destination, flags),
        onProgress: progress.showBytes,
      }).finally(progress.clear);
    }
    const result = await install().catch((error: unknown) => reportFailure(platform, flags.json, error));
    await (flags.json
      ? printJson(platform, installAsJson(result, dryRun))
      : print(platform, describeInstall(result, dryRun)));
  },
});
