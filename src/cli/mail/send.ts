import { isLichenError } from "../../base/errors.ts";
import type { Content } from "../../base/streams.ts";
import { printable } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { connectSmtp } from "../../mail/smtp/client.ts";
import { type Flags, type FlagValues, parseChoice, usageError } from "../../settings/flags.ts";
import { inputError, print, printJson, printMessage, streamInput } from "../../settings/io.ts";
import { parseAllowances } from "../../settings/trust.ts";
import { keyPasswordFlags } from "../client-credentials.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { composeFromFlags, CONTENT_FLAGS, DRAFT_FLAGS } from "./compose.ts";
import { readServer, SERVER_FLAGS } from "./server.ts";

const FLAGS = {
  ...DRAFT_FLAGS,
  "sign-with": { value: "CERT", help: "Sign with this PFX, PEM with its key, or cert:/my/NAME." },
  "encrypt-to": { value: "CERT", repeat: true, help: "Then encrypt to this certificate, which is not validated." },
  "on-rejected": { value: "RULE", help: "If a recipient is rejected: abort (the default), or skip." },
  "client-name": { value: "HOST", help: "What the device calls itself." },
  ...SERVER_FLAGS,
  ...JSON_FLAG,
} as const satisfies Flags;

async function protect(platform: Platform, plain: Content, flags: FlagValues<typeof FLAGS>): Promise<Content> {
  const [cert, keyFlags, allow] = [flags["sign-with"], keyPasswordFlags(flags), parseAllowances(flags.allow)];
  let message = plain;
  if (cert !== undefined) {
    const signers = [
      await (await import("../../settings/credentials.ts")).readCredential(platform, { cert }, keyFlags),
    ];
    message = (await import("../../mail/smime/sign.ts")).signMessage(platform, message, { signers, allow });
  }
  if (flags["encrypt-to"].length > 0) {
    const recipients = await (await import("./smime.ts")).readRecipients(platform, flags["encrypt-to"], keyFlags);
    message = (await import("../../mail/smime/encryption.ts")).encryptMessage(platform, message, { recipients, allow });
  }
  return message;
}

export const send = defineCommand({
  summary: "Send a message over SMTP: the one in FILE, or one made from the flags.",
  operands: "[FILE]",
  flags: FLAGS,
  details: "With FILE, --from and --to set only the envelope. If any recipient is rejected, it exits with 1.",
  example: "lichen mail send --server smtps://till@mail.example.org --from till@example.org --to office@example.org",
  async run({ platform, flags, operands: [path] }) {
    const isGiven = (name: string): boolean => [flags[name as keyof typeof CONTENT_FLAGS] ?? []].flat().length > 0;
    const stray = path === undefined ? undefined : Object.keys(CONTENT_FLAGS).find(isGiven);
    if (stray) throw usageError(`--${stray} is for a new message, and cannot change the one in FILE.`);
    const onRejected = parseChoice("on-rejected", flags["on-rejected"], ["abort", "skip"] as const);
    const envelope = path === undefined ? {} : { from: flags.from, to: flags.to.length > 0 ? flags.to : undefined };
    const plain = path === undefined ? await composeFromFlags(platform, flags) : streamInput(platform, path);
    const message = await protect(platform, plain, flags);
    const size = path && path !== "-" && message === plain ? (await platform.files.stat(path))?.size : undefined;

    const { options } = await readServer(platform, flags, ["smtp"]);
    const smtp = await connectSmtp(platform, { ...options, clientName: flags["client-name"] });
    try {
      const result = await smtp.send(message, { ...envelope, onRejected, size });
      for (const { address, reply } of result.rejected)
        await printMessage(platform, `Not sent to ${address}: ${reply}`);
      const sent = printable(`Sent to ${result.accepted.join(", ")}: ${result.reply}`);
      await (flags.json ? printJson(platform, result) : print(platform, sent));
      return result.rejected.length > 0 ? 1 : 0;
    } catch (error) {
      throw path !== undefined && isLichenError(error, "malformed") ? inputError(path, error) : error;
    } finally {
      await smtp.disconnect();
    }
  },
});
