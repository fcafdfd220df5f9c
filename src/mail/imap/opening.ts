// IMAP's greeting, STARTTLS and login (RFC 3501 §6.2, §7.1).
import { VERSION } from "../../base/release.ts";
import { logIn, type LoginReply } from "../link/login.ts";
import type { Login, LoginMethod } from "../link/options.ts";
import type { ImapSession, Response } from "./session.ts";
import { encodeString } from "./syntax.ts";

/** RFC 7162 §4. */
const MAX_COMMAND_LINE = 8192;

async function learnCapabilities(session: ImapSession): Promise<void> {
  if (session.capabilities.length === 0) await session.expect(["CAPABILITY"], "CAPABILITY");
}

/** RFC 2971. Some large providers open no folder for a client that has not named itself. Its refusal does not matter. */
async function identify(session: ImapSession): Promise<void> {
  await session.exchange(["ID", `("name" "Lichen" "version" "${VERSION}")`], ({ name }) => name === "ID");
}

export async function start(session: ImapSession): Promise<void> {
  const { link } = session;
  const { name, text } = await session.readResponse();
  if (name !== "OK" && name !== "PREAUTH") throw link.refusal("the connection", text);
  await learnCapabilities(session);
  if (link.security === "starttls") {
    // STARTTLS cannot follow PREAUTH, so anybody on the way could use that to keep the link in the clear.
    if (name === "PREAUTH" || !session.has("STARTTLS")) throw link.noStartTls();
    await session.expect(["STARTTLS"], "STARTTLS");
    await link.startTls();
    // §6.2.1: what was learned in the clear is forgotten.
    session.capabilities = [];
    await learnCapabilities(session);
  }
  if (name === "PREAUTH" && session.has("ID")) await identify(session);
  link.enter(name === "PREAUTH" ? "authenticated" : "connected");
}

/** The LOGIN command counts as the method of that name. */
export function loginMethodsOf(session: ImapSession): string[] {
  const methods = session.capabilities.filter((word) => word.startsWith("AUTH=")).map((word) => word.slice(5));
  return session.has("LOGINDISABLED") || methods.includes("LOGIN") ? methods : [...methods, "LOGIN"];
}

function asLoginReply({ tag, name, text }: Response): LoginReply {
  return { kind: tag === "+" ? "challenge" : name === "OK" ? "accepted" : "refused", text };
}

export async function login(session: ImapSession, given: Login): Promise<LoginMethod> {
  const before = session.capabilities;
  const method = await logIn(
    session.link,
    {
      offered: loginMethodsOf(session),
      command: (name) => session.begin(`AUTHENTICATE ${name}`),
      maxInitialLine: session.has("SASL-IR") ? MAX_COMMAND_LINE : 0,
      readReply: () => session.readReply().then(asLoginReply),
      runOwn(name, user, password) {
        if (name !== "LOGIN" || session.has("AUTH=LOGIN")) return undefined;
        const words = ["LOGIN", encodeString(user), encodeString(password)];
        return session.exchange(words, undefined, true).then(asLoginReply);
      },
    },
    given,
  );
  // They change with a login, and not every server says so.
  if (session.capabilities === before) await session.expect(["CAPABILITY"], "CAPABILITY");
  if (before.includes("ID") || session.has("ID")) await identify(session);
  return method;
}
