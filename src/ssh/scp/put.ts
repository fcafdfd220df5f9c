// Uploading by SCP: a destination for the transfer engine.

import { limitSize } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import type { WaitOptions } from "../../base/wait.ts";
import { storageError } from "../../files/errors.ts";
import { baseName } from "../../files/paths.ts";
import { runTransfer } from "../../files/transfer/engine.ts";
import { Job, refusal } from "../../files/transfer/job.ts";
import { scan } from "../../files/transfer/scan.ts";
import { locate, type Location } from "../../files/transfer/transfer.ts";
import type { Delivery, Destination, JobOptions, SelectOptions, TransferResult } from "../../files/transfer/types.ts";
import type { SshClient } from "../client/options.ts";
import { remoteWord, type ScpLink, type ScpPlatform, withScp } from "./link.ts";

export interface ScpPutOptions extends SelectOptions, Pick<JobOptions, "onProgress">, WaitOptions {}

/** Items come with folders before their content, so one stack of open folders is enough. */
class ScpDestination implements Destination {
  readonly needsSize = true;
  private readonly link: ScpLink;
  private readonly entered: string[] = [];

  constructor(link: ScpLink) {
    this.link = link;
  }

  /** SCP cannot ask what is there. */
  async look(): Promise<undefined> {
    return undefined;
  }

  async put({ item, path, content }: Delivery): Promise<void> {
    const { link } = this;
    if (item.kind !== "file" && item.kind !== "folder")
      throw refusal("unsupported", path, "SCP carries only files and folders");
    if (/[\r\n]/.test(path)) throw storageError("invalid-path", "send", path);
    const folders = path.split("/");
    const name = folders.pop();
    await this.enter(folders);
    const seconds = Math.max(0, Math.floor(item.modified.getTime() / SECOND));
    const mode = ((item.mode ?? (item.kind === "file" ? 0o644 : 0o755)) & 0o777).toString(8).padStart(4, "0");
    await link.announce(`T${seconds} 0 ${seconds} 0`);
    await link.announce(`${item.kind === "file" ? "C" : "D"}${mode} ${item.size} ${name}`);
    if (item.kind === "folder") return void this.entered.push(name ?? "");
    for await (const chunk of limitSize(content, item.size, quote(path))) await link.send(chunk);
    await link.agree();
    await link.expectVerdict();
  }

  finish(): Promise<void> {
    return this.enter([]);
  }

  private async enter(folders: readonly string[]): Promise<void> {
    const { link, entered } = this;
    for (; entered.some((name, depth) => name !== folders[depth]); entered.pop()) await link.announce("E");
    for (const name of folders.slice(entered.length)) {
      await link.announce(`D0755 0 ${name}`);
      entered.push(name);
    }
  }
}

/**
 * Uploads a file, a folder or what a mask selects. As with scp, `to` is the folder that it goes into if there is one,
 * and otherwise its new name. The server writes in place, so a failure leaves part of a file.
 */
export async function scpPut(
  platform: ScpPlatform,
  client: SshClient,
  from: Location,
  to: string,
  options: ScpPutOptions = {},
): Promise<TransferResult> {
  const { traversal, exclude, onProgress, signal } = options;
  const [job, source] = [new Job(platform.clock, { onProgress, signal }), locate(platform, from)];
  const items = await scan(job, source, { traversal, exclude, links: "follow" });
  // Otherwise each would take the name `to` in turn.
  const needsFolder =
    items.some(({ path }) => path.split("/")[0] !== baseName(source.files, source.path)) || to.endsWith("/");
  return withScp(platform, client, `-t -r ${needsFolder ? "-d " : ""}${remoteWord(to)}`, options, async (link) => {
    await link.expectVerdict();
    return runTransfer(job, items, new ScpDestination(link), {});
  });
}
