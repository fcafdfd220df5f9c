import { isLichenError } from "../../base/errors.ts";
import { discardDownload, download } from "../../deploy/download.ts";
import { installImage, type InstallOptions, type InstallResult } from "../../deploy/install.ts";
import { timeIfClockIsBehind } from "../../deploy/known-time.ts";
import { INCOMING, pathIn, readDevice } from "../../deploy/layout.ts";
import { withFileLock } from "../../files/lock.ts";
import { streamFile } from "../../files/operations.ts";
import type { Platform } from "../../hal/platform.ts";
import { REVOCATION_MODES } from "../../x509/options.ts";
import { parseChoice } from "../arguments.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { print, printJson } from "../io.ts";
import { createProgressLine } from "../progress.ts";
import { readTrustOptions } from "../trust.ts";
import { ORIGIN_FLAGS, type Server, serverAt } from "../update/origins.ts";
import { blameUnlessRefused, describeInstall, imageAt, installAsJson, reportFailure } from "../update/report.ts";

async function installFrom(
  platform: Platform,
  server: Server,
  options: InstallOptions,
  mayRetry = true,
): Promise<InstallResult> {
  const progress = createProgressLine(platform);
  const { path, wasResumed } = await download(platform, { ...server, onProgress: progress.showBytes }).finally(
    progress.clear,
  );
  try {
    return await installImage(platform, () => streamFile(platform.files, path), options).finally(() =>
      discardDownload(platform),
    );
  } catch (error) {
    // A power cut may have torn the part that was kept, so that is no verdict on the server's image.
    const mayBeTorn = wasResumed && isLichenError(error, "integrity-failed", "malformed");
    if (!mayBeTorn || !mayRetry) throw error;
    return installFrom(platform, server, options, false);
  }
}

export const command = defineCommand({
  summary: "Install a signed image on this device.",
  operands: "URL|FILE",
  flags: {
    "dry-run": { help: "Check the image, and install nothing." },
    "signer-revocation": { value: "MODE", help: "As --revocation, but for the image's signer." },
    ...ORIGIN_FLAGS,
    ...JSON_FLAG,
  },
  details:
    "URL is https://, http:// or sftp://USER@HOST/PATH. A download that is cut off goes on where it stopped.\n" +
    "The image must lead to this device's own anchors: --roots, --pin and --ignore apply to the server alone,\n" +
    "and --revocation never loosens the check of the signer.",
  example: "lichen update https://updates.example.org/till.img",
  async run({ platform, flags, operands: [source] }) {
    const dryRun = flags["dry-run"];
    async function install(): Promise<InstallResult> {
      await readDevice(platform);
      const trust = await readTrustOptions(platform, flags);
      const server = await serverAt(platform, source!, flags, {
        ...trust,
        atOrAfter: await timeIfClockIsBehind(platform),
      });
      const revocation =
        parseChoice("signer-revocation", flags["signer-revocation"], REVOCATION_MODES) ??
        (trust.revocation === "require" ? "require" : undefined);
      const options = { ...trust, roots: undefined, pins: undefined, revocation, dryRun };
      return server
        ? withFileLock(platform, pathIn(platform, INCOMING), () => installFrom(platform, server, options)).finally(() =>
            server.close(),
          )
        : installImage(platform, imageAt(platform, source!), options).catch(blameUnlessRefused(source!));
    }
    const result = await install().catch((error: unknown) => reportFailure(platform, flags.json, error));
    await (flags.json
      ? printJson(platform, installAsJson(result, dryRun))
      : print(platform, describeInstall(result, dryRun)));
  },
});
