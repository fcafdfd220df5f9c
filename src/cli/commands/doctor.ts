import { type Address, formatAddress, parseAddress } from "../../base/address.ts";
import { equalBytes } from "../../base/bytes.ts";
import { ignoreError, isLichenError, LichenError, messageOf } from "../../base/errors.ts";
import { RELEASE_TIME } from "../../base/release.ts";
import { encodeLatin1, printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { createFolders, readFile, withFile, writeFile } from "../../files/operations.ts";
import { joinPath } from "../../files/paths.ts";
import { temporaryPath, uniqueDigits } from "../../files/temporary.ts";
import type { Platform } from "../../hal/platform.ts";
import { dial } from "../../net/dial.ts";
import { parseChoices } from "../../settings/flags.ts";
import { print, printJson } from "../../settings/io.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { runKnownAnswers } from "../known-answers.ts";

type Finding = readonly [status: "ok" | "warning" | "failed", message: string];

const LITTLE_MEMORY = 2 * 1024 * 1024;

const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`;

function checkEngine(platform: Platform): Finding {
  const { count, failed } = runKnownAnswers(platform);
  if (failed.length > 0) return ["failed", `Wrong answers for ${failed.join(", ")}. Do not use this engine.`];
  return [
    "ok",
    `${count} known-answer tests pass on ${platform.name}${platform.engine ? `, with ${platform.engine}` : ""}.`,
  ];
}

function checkClock({ clock }: Platform): Finding {
  const reading = `It reads ${formatTime(clock.now())}`;
  return clock.now() < RELEASE_TIME
    ? ["failed", `${reading}, before this release: it looks unset.`]
    : ["ok", `${reading}.`];
}

/** No test can show that bytes are unpredictable. This one finds a source that is stuck. */
function checkEntropy({ random }: Platform): Finding {
  const [first, second] = [random.bytes(256), random.bytes(256)];
  const isStuck = equalBytes(first, second) || new Set(first).size < 100;
  return isStuck ? ["failed", "The system's source repeats itself."] : ["ok", "The system's source answers."];
}

async function checkStorage(platform: Platform): Promise<Finding> {
  const { files, stateFolder } = platform;
  const path = temporaryPath(platform, joinPath(files, stateFolder, "probe"));
  // Storage must be tested even where there is no entropy.
  const content = encodeLatin1(uniqueDigits(64).repeat(64));
  await createFolders(files, stateFolder, { mode: 0o700 });
  try {
    await writeFile(files, path, content, { exclusive: true, sync: true });
    if (!equalBytes(await readFile(files, path), content))
      return ["failed", `${stateFolder} gave back other bytes than were written.`];
    await withFile(files.open(path, "update"), (file) => file.truncate(1));
    if ((await files.stat(path))?.size !== 1) return ["failed", `A file in ${stateFolder} cannot be cut short.`];
  } finally {
    await files.remove(path).catch(ignoreError);
  }
  const free = await files.freeSpace?.(stateFolder).catch(ignoreError);
  return [
    "ok",
    `${stateFolder} can be written and synced${free === undefined ? "" : `, and has ${megabytes(free)} free`}.`,
  ];
}

/** Nothing can listen there. So whatever carries connections has shown that it works once it reports the failure. */
const NOBODY: Address = { host: "127.0.0.1", port: 0 };

async function tryNetwork(network: Platform["network"]): Promise<void> {
  try {
    await (await network.connect(NOBODY)).close();
  } catch (error) {
    // The loopback interface may be down, and a gateway refuses what is not on its list.
    if (!isLichenError(error, "connection-refused", "unreachable", "permission-denied"))
      throw new LichenError("unavailable", `TCP does not work. ${messageOf(error)}`);
  }
}

async function checkNetwork({ network, clock }: Platform, address: Address | undefined): Promise<Finding> {
  let route: string;
  try {
    route = `TCP goes ${network.describe?.() ?? "through the system's sockets"}`;
    if (!address && network.describe) await tryNetwork(network);
  } catch (error) {
    // A device without a network can still be healthy.
    if (address || !isLichenError(error, "unavailable")) throw error;
    return ["warning", error.message];
  }
  if (!address) return ["ok", `${route}. No other host was tried.`];
  await (await dial({ network, clock }, address)).close();
  return ["ok", `${route}, and ${formatAddress(address)} answers.`];
}

function checkMemory({ process }: Platform): Finding {
  const free = process.freeMemory();
  if (free === undefined) return ["warning", "The system does not tell how much is free."];
  return [free < LITTLE_MEMORY ? "warning" : "ok", `${megabytes(free)} are free.`];
}

export const command = defineCommand({
  summary: "Test the engine, and report on the clock, entropy, storage, network and memory.",
  flags: {
    connect: { value: "HOST:PORT", help: "Also try a connection to this address." },
    only: { value: "LIST", help: "Make only these checks, such as engine,entropy." },
    ...JSON_FLAG,
  },
  example: "lichen doctor --connect ocsp.example.org:80",
  async run({ platform, flags }) {
    const address = flags.connect === undefined ? undefined : parseAddress(flags.connect);
    const examinations: Record<string, (platform: Platform) => Finding | Promise<Finding>> = {
      engine: checkEngine,
      clock: checkClock,
      entropy: checkEntropy,
      storage: checkStorage,
      network: () => checkNetwork(platform, address),
      memory: checkMemory,
    };
    const checks = [];
    for (const name of parseChoices("only", flags.only ?? Object.keys(examinations), Object.keys(examinations))) {
      const [status, message] = await Promise.resolve(platform)
        .then(examinations[name])
        .catch((error: unknown): Finding => ["failed", messageOf(error)]);
      checks.push({ name, status, message });
      if (!flags.json) await print(platform, `${name.padEnd(8)} ${status.padEnd(8)} ${printable(message)}`);
    }
    const healthy = checks.every(({ status }) => status !== "failed");
    if (flags.json) await printJson(platform, { target: platform.name, healthy, checks });
    return healthy ? 0 : 1;
  },
});
