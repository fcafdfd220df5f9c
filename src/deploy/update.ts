// From an address to an installed image. The code for each protocol is loaded only when it is used.

import { onCancel } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import type { Content } from "../base/streams.ts";
import { withFileLock } from "../files/lock.ts";
import { streamFile } from "../files/operations.ts";
import type { HttpsClientOptions, HttpsTlsOptions } from "../https/client.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import { parseUrl } from "../net/url.ts";
import type { SshClient } from "../ssh/client/options.ts";
import { splitSshUrl } from "../ssh/url.ts";
import { checkClientOptions } from "../tls/option-checks.ts";
import { discardDownload, type Download, download, fileOrigin, httpOrigin } from "./download.ts";
import {
  checkInstallOptions,
  failedBefore,
  installImage,
  installTrusted,
  readTrustedImage,
  whyBarred,
  type InstallPlatform,
  type InstallOptions,
  type InstallResult,
} from "./install.ts";
import { timeIfClockIsBehind } from "./known-time.ts";
import { INCOMING, pathIn, readDevice, unwritable } from "./layout.ts";
import { isCount, isSha256, isText, loadRecord, saveRecord } from "./records.ts";
import { deviceStatus } from "./status.ts";

export interface UpdateOptions extends InstallOptions {
  /** For an https server. Its `trust` has no say in who may sign the image. */
  readonly tls?: HttpsTlsOptions;
  readonly proxy?: ProxyChoice;
  /** For an sftp URL, and called again after a cut: `(destination) => dialSsh(platform, destination, ...)`. */
  readonly ssh?: (destination: string) => Promise<SshClient>;
  readonly onProgress?: (bytes: number, totalBytes: number | undefined) => void;
}

type ImageServer = Download & { close(): Promise<void> };

/** `tls`, for a device whose clock may have been reset. */
export async function tlsForDevice(platform: InstallPlatform, tls: HttpsTlsOptions = {}): Promise<HttpsTlsOptions> {
  checkClientOptions("tls", tls);
  return { ...tls, trust: { atOrAfter: await timeIfClockIsBehind(platform), ...tls.trust } };
}

export async function clientOptionsFor(
  platform: InstallPlatform,
  address: string,
  { tls, proxy }: Pick<UpdateOptions, "tls" | "proxy">,
): Promise<HttpsClientOptions> {
  const [url, own] = [parseUrl(address), await tlsForDevice(platform, tls)];
  return {
    // The certificate and the name do not follow a redirect to another host.
    tls: (host) => (host === url.host ? own : { ...own, credentials: undefined, serverName: undefined }),
    proxy,
    gzip: false,
  };
}

/** The query is left out, since it may hold a token. */
export function storedName(address: string): string {
  const { origin, target } = parseUrl(address);
  return origin + target.replace(/\?.*/s, "");
}

async function webServer(platform: InstallPlatform, address: string, options: UpdateOptions): Promise<ImageServer> {
  const clientOptions = await clientOptionsFor(platform, address, options);
  const client = (await import("../https/client.ts")).createHttpsClient(platform, clientOptions);
  return { name: storedName(address), connect: async () => httpOrigin(client, address), close: () => client.close() };
}

function sftpServer(
  platform: InstallPlatform,
  [destination, path]: [string, string],
  { ssh }: UpdateOptions,
): ImageServer {
  if (!ssh) throw new LichenError("invalid-argument", "An sftp URL needs the option ssh, which logs in.");
  let client: SshClient | undefined;
  return {
    name: `sftp://${destination}/${path}`,
    async connect() {
      await client?.close();
      client = await ssh(destination);
      return fileOrigin(await (await import("../ssh/sftp/client.ts")).openSftp(platform, client), path);
    },
    close: async () => client?.close(),
  };
}

/** Which image the last download was. */
interface LastDownload {
  readonly name: string;
  readonly tag: string;
  readonly sha256: string;
  readonly version: number;
}

const LAST_DOWNLOAD = "last-download.json";

/** If the last download would change nothing now: its tag, and what installing it again would give. */
async function recall(
  platform: InstallPlatform,
  server: Download,
  { retry }: InstallOptions,
): Promise<{ tag: string; outcome: InstallResult | Error } | undefined> {
  const { name, tag, sha256, version } = await loadRecord<LastDownload>(platform, LAST_DOWNLOAD);
  if (name !== server.name || !isText(tag) || !isSha256(sha256) || !isCount(version)) return undefined;
  const status = await deviceStatus(platform);
  const unchanged = { changed: false, version, previousVersion: version };
  if (status.roots?.sha256 === sha256) return { tag, outcome: { ...unchanged, target: "roots" } };
  if (status.current?.sha256 === sha256 && status.current.whole)
    return { tag, outcome: { ...unchanged, target: status.target } };
  const why = retry ? undefined : await whyBarred(platform, sha256, status);
  return why === undefined ? undefined : { tag, outcome: failedBefore(version, why) };
}

async function installFrom(
  platform: InstallPlatform,
  server: Download,
  options: InstallOptions,
  mayRetry = true,
): Promise<InstallResult> {
  const known = await recall(platform, server, options);
  const downloaded = await download(platform, { ...server, known: known?.tag });
  if (!downloaded) {
    if (known && !(known.outcome instanceof Error)) return known.outcome;
    throw known?.outcome as Error;
  }
  const { path, tag, wasResumed } = downloaded;
  async function install(): Promise<InstallResult> {
    const image = (): Content => streamFile(platform.files, path);
    const signed = await readTrustedImage(platform, image, options);
    const last: LastDownload = { name: server.name, tag, sha256: signed.sha256, version: signed.manifest.version };
    if (tag && !options.dryRun) await saveRecord(platform, LAST_DOWNLOAD, last).catch(unwritable);
    return installTrusted(platform, image, signed, options);
  }
  try {
    return await install().finally(() => discardDownload(platform));
  } catch (error) {
    // A power cut may have torn the part that was kept, so that is no verdict on the server's image.
    const mayBeTorn = wasResumed && isLichenError(error, "integrity-failed", "malformed");
    if (!mayBeTorn || !mayRetry) throw error;
    return installFrom(platform, server, options, false);
  }
}

export const isUrl = (source: string): boolean => /^\w+:\/\//.test(source);

/** As `installImage`, from a file or an https, http or sftp URL. A download that is cut off goes on where it stopped. */
export async function updateFrom(
  platform: InstallPlatform,
  source: string,
  options: UpdateOptions = {},
): Promise<InstallResult> {
  const { tls, ssh, onProgress, ...rest } = options;
  const installing = checkInstallOptions("updateFrom", { ...rest, proxy: rest.trust?.proxy ?? rest.proxy });
  if (!isUrl(source)) return installImage(platform, () => streamFile(platform.files, source), installing);
  await readDevice(platform);
  const remote = splitSshUrl(source);
  if (!remote && !/^https?:/i.test(source)) {
    throw new LichenError("invalid-argument", "An image comes from a file, or an https://, http:// or sftp:// URL.");
  }
  const server = remote ? sftpServer(platform, remote, { ssh }) : await webServer(platform, source, { ...rest, tls });
  const stopListening = onCancel(options.signal, () => void server.close());
  const install = (): Promise<InstallResult> => installFrom(platform, { ...server, onProgress }, installing);
  return withFileLock(platform, pathIn(platform, INCOMING), install, { signal: options.signal }).finally(
    () => (stopListening(), server.close()),
  );
}
