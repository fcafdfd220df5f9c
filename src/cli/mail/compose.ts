import { LichenError } from "../../base/errors.ts";
import { decodeTextFile, quote } from "../../base/text.ts";
import { baseName } from "../../files/paths.ts";
import type { Platform } from "../../hal/platform.ts";
import { composeMessage, type DraftAttachment } from "../../mail/mime/compose.ts";
import type { Header } from "../../mail/mime/envelope.ts";
import { type Flags, type FlagValues, parseChoice, usageError } from "../../settings/flags.ts";
import { inputError, readInput, streamInput } from "../../settings/io.ts";
import { defineCommand } from "../command.ts";
import { writeOutput } from "../output.ts";
import { OUT_FLAG } from "./files.ts";

export const CONTENT_FLAGS = {
  cc: { value: "ADDRESS", repeat: true, help: "A recipient of a copy." },
  bcc: { value: "ADDRESS", repeat: true, help: "A recipient whom the others do not see." },
  "reply-to": { value: "ADDRESS", repeat: true, help: "Where replies should go." },
  subject: { value: "TEXT", help: "The subject." },
  priority: { value: "LEVEL", help: "high, normal or low." },
  header: { value: "'NAME: VALUE'", repeat: true, help: "Another header." },
  text: { value: "TEXT", help: "The body." },
  "text-file": { value: "FILE", help: "Read the body from this file, or - for standard input." },
  "html-file": { value: "FILE", help: "The body as HTML." },
  attach: { value: "FILE", repeat: true, help: "Attach a file of any size." },
  inline: { value: "FILE", repeat: true, help: 'A resource of the HTML, which refers to it as "cid:" and its name.' },
} as const satisfies Flags;

export const DRAFT_FLAGS = {
  from: { value: "ADDRESS", help: 'The sender, such as "Till 7 <till7@example.org>".' },
  to: { value: "ADDRESS", repeat: true, help: "A recipient." },
  ...CONTENT_FLAGS,
} as const satisfies Flags;

function parseHeader(text: string): Header {
  const colon = text.indexOf(":");
  if (colon < 1) throw usageError(`--header needs NAME: VALUE, not ${quote(text)}.`);
  return { name: text.slice(0, colon), value: text.slice(colon + 1).trim() };
}

/** The file is looked for now, so that a slip shows before anything is sent. */
async function attachmentAt(platform: Platform, path: string, isInline: boolean): Promise<DraftAttachment> {
  const found = await platform.files.stat(path);
  if (!found || found.kind === "folder") throw inputError(path, new LichenError("not-found", "There is no such file."));
  const name = baseName(platform.files, path);
  return { name, content: streamInput(platform, path), contentId: isInline ? name : undefined };
}

export async function composeFromFlags(
  platform: Platform,
  flags: FlagValues<typeof DRAFT_FLAGS>,
): Promise<AsyncIterable<Uint8Array>> {
  const { from, to, cc, bcc, subject } = flags;
  if (from === undefined) throw usageError("--from ADDRESS is required.");
  if (flags.text !== undefined && flags["text-file"] !== undefined)
    throw usageError("Give --text or --text-file, not both.");
  const read = async (path?: string): Promise<string | undefined> =>
    path === undefined ? undefined : readInput(platform, path, decodeTextFile);
  const attachments: DraftAttachment[] = [];
  for (const path of flags.inline) attachments.push(await attachmentAt(platform, path, true));
  for (const path of flags.attach) attachments.push(await attachmentAt(platform, path, false));
  return composeMessage(platform, {
    ...{ from, to, cc, bcc, subject, attachments },
    replyTo: flags["reply-to"],
    priority: parseChoice("priority", flags.priority, ["high", "normal", "low"] as const),
    headers: flags.header.map(parseHeader),
    text: flags.text ?? (await read(flags["text-file"])),
    html: await read(flags["html-file"]),
  });
}

export const compose = defineCommand({
  summary: "Write a message.",
  flags: { ...DRAFT_FLAGS, ...OUT_FLAG },
  example: "lichen mail compose --from till@example.org --to office@example.org --attach day.csv --out report.eml",
  async run({ platform, flags }) {
    await writeOutput(platform, flags.out ?? "-", await composeFromFlags(platform, flags));
  },
});
