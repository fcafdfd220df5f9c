// The flags that name a mail server and log in to it.
import { parseAddress } from "../../base/address.ts";
import { decodeTextFile } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import type { Platform } from "../../hal/platform.ts";
import { type ConnectOptions, type Login, LOGIN_METHODS, SECURITIES } from "../../mail/link/options.ts";
import { type Flags, type FlagValues, parseChoice, parseInteger, usageError } from "../../settings/flags.ts";
import { printMessage, readInput, requirePassword } from "../../settings/io.ts";
import { readTlsOptions, TLS_FLAGS } from "../../settings/tls.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import {
  CLIENT_CREDENTIAL_FLAGS,
  KEY_PASSWORD_FLAG,
  keyPasswordFlags,
  readClientCredentials,
} from "../client-credentials.ts";
import { PROXY_FLAG } from "../reach-flags.ts";

export const SERVER_FLAGS = {
  server: {
    value: "URL",
    required: true,
    help: "SCHEME://[USER@]HOST[:PORT]. Without an s, the scheme needs STARTTLS.",
  },
  security: { value: "MODE", help: "tls, starttls or none, in place of what the scheme says." },
  user: { value: "NAME", help: "Who logs in, if the URL does not say." },
  "token-file": { value: "FILE", help: "Log in with the OAuth access token in this file." },
  "login-method": { value: "NAME", help: `${LOGIN_METHODS.join(", ")}. The default is the server's best.` },
  "dangerously-allow-cleartext-login": { help: "Log in even without TLS." },
  timeout: { value: "SECONDS", help: "How long the server may stall (60)." },
  verbose: { short: "v", help: "Show the commands and responses, without secrets." },
  ...PROXY_FLAG,
  ...CLIENT_CREDENTIAL_FLAGS,
  ...KEY_PASSWORD_FLAG,
  ...TLS_FLAGS,
  ...TRUST_FLAGS,
} as const satisfies Flags;

export type ServerFlags = FlagValues<typeof SERVER_FLAGS>;

export interface Server<Protocol> {
  readonly protocol: Protocol;
  readonly folder: string | undefined;
  readonly options: ConnectOptions;
}

function unescaped(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw usageError("In --server, write % as %25.");
  }
}

async function readLogin(platform: Platform, flags: ServerFlags, user?: string): Promise<Login | undefined> {
  const [path, method] = [flags["token-file"], parseChoice("login-method", flags["login-method"], LOGIN_METHODS)];
  if (user === undefined) return undefined;
  if (path === undefined) return { user, method, password: await requirePassword(platform, flags, user) };
  return { user, method, accessToken: await readInput(platform, path, (bytes) => decodeTextFile(bytes).trim()) };
}

/** No message repeats the URL, since somebody may have put a password in it. */
export async function readServer<Protocol extends string>(
  platform: Platform,
  flags: ServerFlags,
  protocols: readonly Protocol[],
): Promise<Server<Protocol>> {
  const [, scheme, implicit, account, place = "", folder] =
    /^(smtp|imap|pop3)(s?):\/\/(?:([^/]*)@)?([^/@]+)(?:\/(.*))?$/i.exec(flags.server) ?? [];
  const protocol = protocols.find((known) => known === scheme?.toLowerCase());
  if (!protocol) {
    const schemes = protocols.flatMap((known) => [`${known}s://`, `${known}://`]).join(" or ");
    throw usageError(`--server needs ${schemes}, then [USER@]HOST[:PORT].`);
  }
  if (account?.includes(":") || /:\d*[^\d\]]/.test(place.replace(/^\[.*\]/, ""))) {
    throw usageError("--server takes only a port after a colon. Give a password with --password-file.");
  }
  const user = flags.user ?? unescaped(account);
  const needsUser =
    protocol !== "smtp" || (flags.password ?? flags["password-file"] ?? flags["token-file"]) !== undefined;
  if (user === undefined && needsUser) throw usageError("Say who logs in: USER@HOST in --server, or --user.");
  const { host, port } = parseAddress(place, 0);
  const logWith = (mark: string): ((line: string) => void) | undefined =>
    flags.verbose ? (line) => void printMessage(platform, `${mark} ${line}`) : undefined;
  const options: ConnectOptions = {
    ...{ host, port: port || undefined, proxy: flags.proxy, onCommand: logWith(">"), onResponse: logWith("<") },
    security: parseChoice("security", flags.security, SECURITIES) ?? (implicit ? "tls" : "starttls"),
    timeoutMs: SECOND * (parseInteger("timeout", flags.timeout, 1, 86_400) ?? 60),
    dangerouslyAllowCleartextLogin: flags["dangerously-allow-cleartext-login"],
    tls: {
      ...(await readTlsOptions(platform, flags)),
      trust: await readTrustOptions(platform, flags),
      credentials: await readClientCredentials(platform, { ...flags, ...keyPasswordFlags(flags) }),
    },
    login: await readLogin(platform, flags, user),
  };
  return { protocol, folder: unescaped(folder), options };
}
