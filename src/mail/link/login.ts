// Chooses a method, and runs it over any of the three protocols.
import { decodeBase64, encodeBase64 } from "../../base/base64.ts";
import { NO_BYTES } from "../../base/bytes.ts";
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { decodeLatin1, encodeUtf8, printable } from "../../base/text.ts";
import { sha256 } from "../../crypto/hashes/hashes.ts";
import { sha1 } from "../../crypto/legacy/hashes.ts";
import type { MailConnection } from "./connection.ts";
import * as mechanisms from "./mechanism.ts";
import { ntlm } from "./ntlm.ts";
import { type Login, LOGIN_METHODS, type LoginMethod } from "./options.ts";
import { scram, unprovedServer } from "./scram.ts";

export interface LoginReply {
  readonly kind: "challenge" | "accepted" | "refused";
  readonly text: string;
}

/** A protocol's side of a login. */
export interface LoginDialect {
  readonly offered: readonly string[];
  /** The command that starts a mechanism. */
  command(method: LoginMethod): string;
  /** The longest line that may hold both the command and the first response. */
  readonly maxInitialLine: number;
  readReply(): Promise<LoginReply>;
  /** Runs a method that is the protocol's own and not SASL. Undefined for any other. */
  runOwn?(method: LoginMethod, user: string, password: string): Promise<LoginReply> | undefined;
}

/** Text as the bytes that go on the wire. */
export const toRaw = (text: string): string => decodeLatin1(encodeUtf8(text));

const takesToken = (method: LoginMethod): boolean => method === "OAUTHBEARER" || method === "XOAUTH2";

function chooseMethod(offered: readonly string[], { method, password, accessToken }: Login): LoginMethod {
  const suits = (one: LoginMethod): boolean => (takesToken(one) ? accessToken : password) !== undefined;
  const wanted = LOGIN_METHODS.filter((one) => suits(one) && (method ? one === method : one !== "NTLM"));
  if (wanted.length === 0) {
    throw new LichenError(
      "invalid-argument",
      "A login needs a password or an access token, and a method that takes it.",
    );
  }
  const chosen = wanted.find((one) => offered.includes(one));
  if (chosen) return chosen;
  const found = printable(offered.join(", ").slice(0, 300)) || "no login";
  throw new LichenError(
    "nothing-in-common",
    `The server offers ${found}, and this login needs ${wanted.join(" or ")}.`,
  );
}

function mechanismFor(
  { platform, options, port }: MailConnection,
  method: LoginMethod,
  login: Login,
): mechanisms.Mechanism {
  const { user, password = "", accessToken = "" } = login;
  switch (method) {
    case "SCRAM-SHA-256":
    case "SCRAM-SHA-1":
      return scram(platform, method === "SCRAM-SHA-1" ? sha1 : sha256, { user, password, signal: options.signal });
    case "CRAM-MD5":
      return mechanisms.cramMd5(platform, user, password);
    case "PLAIN":
      return mechanisms.plain(user, password);
    case "LOGIN":
      return mechanisms.login(user, password);
    case "OAUTHBEARER":
      return mechanisms.oauthBearer(user, accessToken, options.host, port);
    case "XOAUTH2":
      return mechanisms.xoauth2(user, accessToken);
    case "NTLM":
      return ntlm(platform, user, password);
    case "APOP":
      throw new LichenError("invalid-argument", "APOP is for POP3 alone.");
  }
}

/** RFC 4954 §4. */
function decodeChallenge(method: LoginMethod, text: string): Uint8Array {
  const digits = /^([A-Za-z0-9+/]*)={0,2}$/.exec(text)?.[1];
  if (digits === undefined || digits.length % 4 === 1) throw mechanisms.badChallenge(method, "is not base64");
  return decodeBase64(digits);
}

async function runSasl(
  link: MailConnection,
  dialect: LoginDialect,
  method: LoginMethod,
  login: Login,
): Promise<LoginReply> {
  const { initial, steps, readsChallenges, provesServer } = mechanismFor(link, method, login);
  const [command, first] = [dialect.command(method), initial && encodeBase64(initial)];
  const isInline = first !== undefined && command.length + first.length + 3 <= dialect.maxInitialLine;
  await (isInline ? link.send(`${command} `, first) : link.send(command));
  const pending = initial && !isInline ? [() => initial, ...steps] : [...steps];
  for (;;) {
    const reply = await dialect.readReply();
    if (reply.kind === "accepted" && provesServer && pending.length > 0) {
      link.isSettled = false;
      throw unprovedServer();
    }
    if (reply.kind !== "challenge") return reply;
    // Until the server gives its verdict, a failure leaves the connection in no state to go on.
    link.isSettled = false;
    const isRead = readsChallenges && pending.length <= steps.length;
    const step = pending.shift();
    let answer: Uint8Array;
    try {
      if (!step) throw link.violation(`sent more challenges than ${method} has`);
      answer = await step(isRead ? decodeChallenge(method, reply.text.trim()) : NO_BYTES);
    } catch (error) {
      // This cancels the exchange in all three protocols. The verdict is not awaited, so the link will close.
      await link.send("*").catch(ignoreError);
      throw error;
    }
    await link.send("", encodeBase64(answer));
  }
}

/**
 * What to try after `method` was refused. A server that keeps only hashes cannot check a proof of the password, and
 * says so as if the password were wrong. There is one more try at most, so that a wrong password locks no account.
 */
function fallbackAfter(method: LoginMethod, error: unknown, offered: readonly string[]): LoginMethod | undefined {
  if (!isLichenError(error) || (error.code !== "authentication-failed" && error.details.status !== 454))
    return undefined;
  const { reply = "" } = error.details;
  if (/\b(?:b?locked|too many|in-use|login-delay)\b/i.test(reply)) return undefined;
  const isUnknownToServer = /^504|mechanism/i.test(reply);
  const others: LoginMethod[] = /^(?:SCRAM|CRAM|APOP)/.test(method)
    ? ["PLAIN", "LOGIN"]
    : method === "PLAIN" && isUnknownToServer
      ? ["LOGIN"]
      : [];
  return others.find((other) => offered.includes(other));
}

/** The caller has the link's turn. */
export async function logIn(link: MailConnection, dialect: LoginDialect, login: Login): Promise<LoginMethod> {
  // RFC 3501 §6.2, RFC 1939 §7 and RFC 4954 §4.
  if (link.state === "authenticated") throw new LichenError("invalid-argument", "The connection is logged in already.");
  if (!link.isSecure && !link.options.dangerouslyAllowCleartextLogin) {
    const advice = 'Choose the security "tls" or "starttls", or else allow a cleartext login.';
    throw new LichenError("invalid-argument", `The link is not encrypted, so the login was not sent. ${advice}`);
  }
  const { user, password = "", accessToken = "" } = login;
  // They part the fields of a command or a mechanism.
  // eslint-disable-next-line no-control-regex
  if (/[\0\x01\r\n]/.test(user + password + accessToken)) {
    throw new LichenError("invalid-argument", "The user, password or token holds a line break or a control character.");
  }
  async function attempt(method: LoginMethod): Promise<void> {
    const reply = await (dialect.runOwn?.(method, user, password) ?? runSasl(link, dialect, method, login));
    if (reply.kind !== "accepted") throw link.refusal(`the login with ${method}`, reply.text, "authentication-failed");
  }
  let method = chooseMethod(dialect.offered, login);
  link.secrets = [password, accessToken].filter((secret) => secret !== "").map(toRaw);
  try {
    await attempt(method);
  } catch (refusal) {
    const next = link.isSecure && link.isSettled && !login.method && fallbackAfter(method, refusal, dialect.offered);
    if (!next) throw refusal;
    // Some servers hang up after a refusal, which is then the news.
    await attempt((method = next)).catch((error: unknown) => {
      throw isLichenError(error, "connection-lost") ? refusal : error;
    });
  } finally {
    link.secrets = [];
  }
  link.enter("authenticated");
  return method;
}
