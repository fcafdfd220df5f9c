// A device that is reached through its shell, over SSH or a console. Its own updater checks and installs the image.
import { LichenError } from "../../../src/base/errors.ts";
import { collect } from "../../../src/base/streams.ts";
import { encodeUtf8, printable, quote } from "../../../src/base/text.ts";
import { architectureOfMachine } from "../../../src/deploy/architecture.ts";
import { packFiles } from "../../../src/deploy/image-writer.ts";
import type { InstallResult } from "../../../src/deploy/install.ts";
import { ENGINE_NAMES } from "../../../src/deploy/launcher-script.ts";
import { ANCHORS, BOOT, DEVICE, INCOMING, UPDATER } from "../../../src/deploy/layout.ts";
import { ENGINE, type ImageTarget } from "../../../src/deploy/manifest.ts";
import { refuse } from "../../../src/deploy/refusal.ts";
import { demand, type Shell, upload } from "../../../src/deploy/remote/shell.ts";
import type { DeviceStatus } from "../../../src/deploy/status.ts";
import type { Platform } from "../../../src/hal/platform.ts";
import { shellQuote } from "../../../src/ssh/client/sessions.ts";
import { readAnswer } from "./answers.ts";
import { type Destination, EXECUTABLES, type Job, type Survey } from "./destination.ts";

const TOOLS = ["dd", "wc", "sha256sum", "tar", "gunzip", "sync"];

/** Each prints its version, if it has BigInt and is new enough. On quickjs-ng the import fails. */
const ENGINE_PROBES = {
  node: `-e 'if (parseInt(process.versions.node) >= 16) console.log("Node " + process.versions.node)'`,
  quickjs: `-e 'import("os").then((os) => os.now && BigInt(2) ** BigInt(70) > 0 && print("QuickJS"))'`,
};

async function findEngine(
  shell: Shell,
  target: "node" | "quickjs",
  chosen: string | undefined,
): Promise<Survey["engine"]> {
  const name = shellQuote(chosen ?? ENGINE_NAMES[target]);
  const { output } = await shell.run(`e=$(command -v ${name}) && echo "$e" && cd / && "$e" ${ENGINE_PROBES[target]}`);
  const [, command, version] = /^(\/.*)\n(Node [\d.]+|QuickJS)$/m.exec(output) ?? [];
  return command ? { command, version: version! } : null;
}

async function lookAround(shell: Shell, path: string): Promise<Map<string, string>> {
  const script = `p=${shellQuote(path)}; case $p in /*) ;; *) p=$PWD/$p;; esac; echo "folder=$p"; echo machine=$(uname -m)
[ -f "$p/${DEVICE}" ] && [ -f "$p/${BOOT}" ] && echo flashed=yes
while [ ! -e "$p" ]; do p=$(dirname "$p"); done; [ -d "$p" ] && [ -w "$p" ] && echo writable=yes
echo free=$(df -k "$p" | tail -n 1)
for t in ${TOOLS.join(" ")}; do command -v $t >/dev/null || echo lacks=$t; done`;
  const lines = demand(await shell.run(script), "describe itself").matchAll(/^(\w+)=(.*)$/gm);
  return new Map([...lines].map(([, name, value]) => [name!, value!]));
}

export function posixDestination(platform: Platform, shell: Shell, path: string, engineName?: string): Destination {
  let folder: string;
  const inFolder = (command: string): string => `cd ${shellQuote(folder)} && ${command}`;

  async function survey(target: ImageTarget | undefined): Promise<Survey> {
    if (target === "ce")
      throw refuse("wrong-target", "The image is for the target ce, and this device has a POSIX shell.");
    const facts = await lookAround(shell, path);
    folder = facts.get("folder") ?? path;
    if (facts.has("lacks"))
      throw new LichenError("unavailable", `The device has no ${printable(facts.get("lacks")!)}.`);
    if (!facts.has("writable"))
      throw new LichenError("permission-denied", `The device cannot write to ${quote(folder)}.`);
    const kibibytes = /(\d+) +\d+% /.exec(facts.get("free") ?? "")?.[1];
    const status = facts.has("flashed")
      ? readAnswer<DeviceStatus>(await shell.run(inFolder("sh lichen status --json")))
      : undefined;
    return {
      folder,
      status,
      anchors: status && encodeUtf8((await shell.run(inFolder(`cat ${ANCHORS}`))).output),
      engine: status || !target ? undefined : await findEngine(shell, target, engineName),
      architecture: architectureOfMachine(printable(facts.get("machine") ?? "")) || undefined,
      freeBytes: kibibytes === undefined ? undefined : Number(kibibytes) * 1024,
      hasShell: true,
      holdsUpload: true,
    };
  }

  async function send({ image, provision, evidence, onProgress }: Job): Promise<number> {
    const files = new Map([...evidence, ["image", image]]);
    if (provision) {
      // Its marker is unpacked under another name, and renamed once the rest is synced.
      const renamed = [...provision].map(
        ([name, bytes]) => [name === DEVICE ? `${INCOMING}/${name}` : name, bytes] as const,
      );
      files.set(UPDATER, await collect(packFiles(platform, new Map(renamed), EXECUTABLES), Infinity));
    }
    const total = [...files.values()].reduce((sum, { length }) => sum + length, 0);
    demand(await shell.run(`mkdir -p ${shellQuote(`${folder}/${INCOMING}`)}`), "make its folder");
    let [done, sent] = [0, 0];
    for (const [name, bytes] of files) {
      sent += await upload(platform, shell, `${folder}/${INCOMING}/${name}`, bytes, (at) =>
        onProgress(done + at, total),
      );
      done += bytes.length;
    }
    return sent;
  }

  async function install(job: Job): Promise<InstallResult & { bytesSent: number }> {
    const bytesSent = await send(job);
    if (job.provision) {
      // Old BusyBox has no `tar -o`, and these archives name no owner but root.
      const unpack = `gunzip -c <${INCOMING}/${UPDATER} | tar -xf - && sync && mv ${INCOMING}/${DEVICE} . && sync`;
      demand(await shell.run(inFolder(unpack)), "unpack its updater");
    }
    // Until a version is installed, the only engine may be the image's, which the workstation has verified.
    const ownEngine = job.lendsEngine ? `gunzip -c <image | tar -xf - ${ENGINE} && LICHEN_ENGINE=$PWD/${ENGINE} ` : "";
    const update = `${ownEngine}sh ../lichen update image --json ${job.words.map(shellQuote).join(" ")}`;
    const result = await shell.run(inFolder(`cd ${INCOMING} && ${update}`));
    await shell.run(inFolder(`rm -rf ${INCOMING}`));
    return { ...readAnswer<InstallResult>(result), bytesSent };
  }

  return { survey, install, close: () => shell.close() };
}
