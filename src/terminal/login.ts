import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { LoginOptions, Session } from "./api.ts";
import { until } from "./conditions.ts";
import { likelyPrompt, parsePrompt, type Prompt } from "./prompts.ts";

const USER_PROMPT =
  /(?:(?<!last |failed )\b(?:log[io]n|user|account|benutzer)(?:[ _-]?(?:as|name|id))?|(?:^ *|\benter (?:your )?)name)(?: ?[([].*[)\]])? ?:/i;
const PASSWORD_PROMPT = /\b(?:pass(?:word|wd|code|wort)|kennwort)\b.*:/i;

/** Whether the console is waiting at `line` for a command, a name or a password. */
export function isAsking(line: string, prompt: Prompt = likelyPrompt()): boolean {
  return [prompt, parsePrompt(USER_PROMPT), parsePrompt(PASSWORD_PROMPT)].some((each) => each.find(line) >= 0);
}

/** Each question is answered once, so a wrong password cannot lock an account. */
export async function logIn(
  session: Session,
  typeLine: (line: string, secret: boolean) => Promise<void>,
  { user, password, userPrompt = USER_PROMPT, passwordPrompt = PASSWORD_PROMPT, signal, timeoutMs }: LoginOptions,
): Promise<void> {
  const questions = [until.prompt(userPrompt).tag("user"), until.prompt(passwordPrompt).tag("password")];
  const answered = new Set<string | undefined>();
  for (;;) {
    const hungUp = answered.has("password") ? [until.closed()] : [];
    const { tag } = await session.waitFor([...questions, ...hungUp], { signal, timeoutMs, orPrompt: true });
    if (tag === "prompt") return;
    if (answered.has(tag) || answered.has("password")) {
      const who = user === undefined ? "" : ` as ${quote(user)}`;
      throw new LichenError("authentication-failed", `The login${who} was refused. Check the name and the password.`);
    }
    answered.add(tag);
    if (tag === "user") {
      if (user === undefined)
        throw new LichenError("authentication-failed", "The console asks for a user name. Give one.");
      await typeLine(user, false);
    } else {
      if (password === undefined)
        throw new LichenError("password-required", "The console asks for a password. Give one.");
      await typeLine(typeof password === "string" ? password : await password(), true);
    }
  }
}
