// From an address to an installed image. The code for each protocol is loaded only when it is used.

import { onCancel } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { withFileLock } from "../files/lock.ts";
import { streamFile } from "../files/operations.ts";
import type { HttpsTlsOptions } from "../https/client.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import { parseUrl } from "../net/url.ts";
import type { SshClient } from "../ssh/client/options.ts";
import { splitSshUrl } from "../ssh/url.ts";
import { checkClientOptions } from "../tls/option-checks.ts";
import { discardDownload, type Download, download, fileOrigin, httpOrigin } from "./download.ts";
import {
  checkInstallOptions,
  installImage,
  type InstallPlatform,
  type InstallOptions,
  type InstallResult,
} from "./install.ts";
import { timeIfClockIsBehind } from "./known-time.ts";
import { INCOMING, pathIn, readDevice } from "./layout.ts";

export interface UpdateOptions extends InstallOptions {
  /** For an https server. Its `trust` has no say in who may sign the image. */
  readonly tls?: HttpsTlsOptions;
  readonly proxy?: ProxyChoice;
  /** For an sftp URL, and called again after a cut: `(destination) => dialSsh(platform, destination, ...)`. */
  readonly ssh?: (destination: string) => Promise<SshClient>;
  readonly onProgress?: (bytes: number, totalBytes: number | undefined) => void;
}

type ImageServer = Download & { close(): Promise<void> };

async function webServer(
  platform: InstallPlatform,
  address: string,
  { tls = {}, proxy }: UpdateOptions,
): Promise<ImageServer> {
  const url = parseUrl(address);
  checkClientOptions("tls", tls);
  const own = { ...tls, trust: { atOrAfter: await timeIfClockIsBehind(platform), ...tls.trust } };
  const client = (await import("../https/client.ts")).createHttpsClient(platform, {
    // The certificate and the name do not follow a redirect to another host.
    tls: (host) => (host === url.host ? own : { ...own, credentials: undefined, serverName: undefined }),
    proxy,
    gzip: false,
  });
  // The query is left out of the stored name, since it may hold a token.
  const name = url.origin + url.target.replace(/\?.*/s, "");
  return { name, connect: async () => httpOrigin(client, address), close: () => client.close() };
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

async function installFrom(
  platform: InstallPlatform,
  server: Download,
  options: InstallOptions,
  mayRetry = true,
): Promise<InstallResult> {
  const { path, wasResumed } = await download(platform, server);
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

export const isUrl = (source: string): boolean => /^\w+:\/\//.test(source);

/** As `installImage`, from a file or an https, http or sftp URL. A download that is cut off goes on where it stopped. */
export async function updateFrom(
  platform: InstallPlatform,
  source: string,
  options: UpdateOptions = {},
): Promise<InstallResult> {
  const { tls, ssh, onProgress, ...rest } = options;
  const installing = { ...rest, proxy: rest.trust?.proxy ?? rest.proxy };
  checkInstallOptions("updateFrom", installing);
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
