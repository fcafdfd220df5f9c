import { Certificate } from "./certificate.ts";
import { blameFloor, raiseClockFloor, readClockFloor } from "./clock-floor.ts";
import { findLeaf } from "./leaf.ts";
import { flattenTrust } from "./option-checks.ts";
import type { ValidateOptions, ValidationPlatform } from "./options.ts";
import { purposeOf } from "./path/checks.ts";
import { searchPaths } from "./path/search.ts";
import { checkPins } from "./pins.ts";
import { Pool } from "./pool.ts";
import type { ValidationResult } from "./result.ts";
import { indexRoots } from "./root-index.ts";
import { Run, type Trust } from "./run.ts";
import { storedCertificates, type StoreName, storePath } from "./store/entries.ts";
import { isRejectedFor } from "./trust-settings.ts";

/** What the options give, with what the device's stores add. */
async function gatherTrust(
  platform: ValidationPlatform,
  given: readonly Certificate[],
  options: ValidateOptions,
): Promise<Trust> {
  const hasStores = await platform.files.stat(storePath(platform));
  const stored = async (store: StoreName): Promise<Certificate[]> =>
    hasStores ? storedCertificates(platform, store) : [];
  const own = new Pool(options.roots ?? (await stored("root")));
  // They are 200 KB to parse, which a command that is given its roots can skip.
  const lists = options.roots ? undefined : await import("./root-lists.ts");
  const builtIn = indexRoots(lists ? [lists.SERVER_ROOTS, lists.EMAIL_ROOTS] : []);
  // So that no other root's path can lead through one that is marked as rejected.
  const rejected = options.roots?.filter((root) => isRejectedFor(root, purposeOf(options))) ?? [];
  return {
    anchors: { withSubject: (name) => [...own.withSubject(name), ...builtIn.withSubject(name)] },
    intermediates: new Pool([...given, ...(options.intermediates ?? []), ...(await stored("ca"))]),
    distrusted: [...(options.distrusted ?? []), ...rejected, ...(await stored("disallowed"))],
  };
}

/** A floor that was raised too far looks like certificates and statuses that have all run out. */
export function namingFloor(result: ValidationResult, floor: Date): ValidationResult {
  const problems = result.problems.map((problem) =>
    /^(expired|revocation-unknown)$/.test(problem.code)
      ? { ...problem, message: `${problem.message} ${blameFloor(floor)}` }
      : problem,
  );
  return { ...result, problems };
}

/**
 * Validates a certificate by RFC 5280 §6, with revocation. It throws only when it could not run.
 *
 * Given a list, it finds the leaf among them: `result.chain[0]` says which. Where a peer has proved that it holds one
 * certificate's key, pass that one alone, and the rest as `intermediates`.
 */
export async function validate(
  platform: ValidationPlatform,
  certificates: Certificate | readonly Certificate[],
  asked: ValidateOptions = {},
): Promise<ValidationResult> {
  const options = flattenTrust("validate", asked);
  const given = certificates instanceof Certificate ? [certificates] : certificates;
  const leaf = findLeaf(given);
  const trust = await gatherTrust(platform, given, options);
  const usesFloor = options.clockFloor && !options.at;
  const floor = usesFloor ? await readClockFloor(platform) : undefined;
  const run = new Run(platform, options, trust, floor?.getTime());
  if (options.pins) return checkPins(run, leaf, options.pins);

  const result = await searchPaths(run, leaf);
  // A chain that holds without waivers shows that the clock is not far ahead.
  const vouchesForTime = result.valid && result.warnings.every(({ code }) => code === "revocation-unknown");
  if (usesFloor && vouchesForTime && !run.clockIsBehind && !platform.clock.isUnauthenticated)
    await raiseClockFloor(platform, run.time);
  return floor?.getTime() === run.time ? namingFloor(result, floor) : result;
}
