import { isLichenError, LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { dialThrough } from "../net/dial.ts";
import { chooseProxy } from "../net/proxy-choice.ts";
import { checkClientOptions, forHost, MISPLACED_BESIDE_TLS } from "../tls/option-checks.ts";
import { Control } from "./control.ts";
import { activePorts, passivePorts } from "./data-port.ts";
import { createFtpClient } from "./file-system.ts";
import type { FtpClient, FtpOptions, FtpPlatform } from "./options.ts";
import { storageRefusal } from "./refusals.ts";
import { isSuccess, pathOfPwd } from "./replies.ts";
import { Session } from "./session.ts";
import { type FtpAddress, parseFtpUrl } from "./url.ts";

function explainPlainPort(error: unknown): never {
  if (!isLichenError(error) || !error.details.isNotTls) throw error;
  throw new LichenError(error.code, "The FTP server does not start with TLS. For explicit TLS, write ftpes://.", {
    cause: error,
  });
}

/** No step may be left out, so nothing falls back to plain text. */
async function openSession(control: Control, { host, security, user }: FtpAddress): Promise<void> {
  if (security === "implicit") await control.startTls(host).catch(explainPlainPort);
  await control.expectGreeting();
  // RFC 4217 §4.1.
  if (security === "explicit")
    await control.require("AUTH TLS", "TLS", "nothing-in-common").then(() => control.startTls(host));
  await control.logIn(user ?? control.options.user ?? "anonymous");
  // §9.
  if (security !== "none")
    for (const line of ["PBSZ 0", "PROT P"])
      await control.require(line, "to encrypt data connections", "nothing-in-common");
  await control.learnFeatures();
  await control.selectFacts();
  // RFC 2640 needs no such switch, but Windows does.
  if (control.has("UTF8") && (control.options.encoding ?? "utf-8") === "utf-8") await control.ask("OPTS UTF8 ON");
  await control.require("TYPE I", "binary transfers");
}

/** Returns the folder as the server names it. */
async function enterHome(control: Control, path: string): Promise<string> {
  const reply = path === "" ? undefined : await control.ask(`CWD ${control.encode(path)}`);
  if (reply && !isSuccess(reply)) throw storageRefusal(control, "enter", path, reply);
  return pathOfPwd(await control.require("PWD", "to name the current folder"));
}

/**
 * Connects to `ftps://` (TLS from the start), `ftpes://` (AUTH TLS) or `ftp://` (no TLS) and `[USER@]HOST[:PORT]`, and
 * logs in. Paths count from the address's own, if it has one.
 */
export async function dialFtp(platform: FtpPlatform, url: string, options: FtpOptions = {}): Promise<FtpClient> {
  const address = parseFtpUrl(url);
  const takes = "tls proxy user password dangerouslyFollowPasvAddress";
  refuseStrayOptions("dialFtp", options, { takes, misplaced: { ...MISPLACED_BESIDE_TLS, "": "security" } });
  checkClientOptions("tls", forHost(options.tls ?? {}, address.host));
  const proxy = chooseProxy(options.proxy, address.host, address.scheme === "ftp" ? "ftp" : "ftps");
  const connection = await dialThrough(platform, proxy, address, options);
  const control = new Control(platform, connection, options);
  try {
    const ports = options.active
      ? activePorts(control, connection)
      : passivePorts(control, connection.remote?.host ?? address.host, proxy);
    await openSession(control, address);
    return createFtpClient(new Session(control, ports, await enterHome(control, address.path)));
  } catch (error) {
    throw await control.fail(error);
  }
}
