// How commands read an image, and what they say of its installation.
import { isLichenError } from "../../base/errors.ts";
import type { ImageSource } from "../../deploy/image-reader.ts";
import type { InstallResult } from "../../deploy/install.ts";
import type { Platform } from "../../hal/platform.ts";
import { usageError } from "../../settings/flags.ts";
import { inputError, printJson, streamInput } from "../../settings/io.ts";

export function imageAt(platform: Platform, path: string): ImageSource {
  if (path === "-") throw usageError("An image is read more than once, so it cannot come from standard input.");
  return () => streamInput(platform, path);
}

/** A file that is no image at all is unreadable input. One that is refused has had its answer. */
export function blameUnlessRefused(path: string): (error: unknown) => never {
  return (error) => {
    throw isLichenError(error, "malformed") ? inputError(path, error) : error;
  };
}

/** A dry run changes nothing, so what it would do has a field of its own. */
export function installAsJson(result: InstallResult, dryRun: boolean): object {
  return dryRun ? { ...result, changed: false, wouldChange: result.changed } : result;
}

export function describeInstall({ changed, target, version, previousVersion }: InstallResult, dryRun: boolean): string {
  const name = `${target === "roots" ? "Root store version" : "Version"} ${version}`;
  if (!changed) return `${name} is installed already. Nothing has changed.`;
  if (dryRun) return `${name} would be installed. Nothing has changed.`;
  if (target === "roots" || previousVersion === undefined) return `${name} is installed.`;
  return `${name} is installed. It is on trial from the next start, until it confirms or ends with 0.`;
}

/** With `--json`, a failure is reported on standard output too, so that a script learns why. */
export async function reportFailure(platform: Platform, json: boolean, error: unknown): Promise<never> {
  if (json && isLichenError(error)) {
    const { code, message, details } = error;
    await printJson(platform, { changed: false, error: { code, refusal: details.refusal, message } });
  }
  throw error;
}
