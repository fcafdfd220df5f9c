import { toHex } from "../../base/bytes.ts";
import { encodeUtf8, printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { createHasher, sha256 } from "../../crypto/hashes/hashes.ts";
import { createFolders } from "../../files/operations.ts";
import { joinPath } from "../../files/paths.ts";
import { replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import type { Mailbox } from "../../mail/mime/addresses.ts";
import type { Envelope } from "../../mail/mime/envelope.ts";
import { type AttachmentInfo, type Message, parseMessage } from "../../mail/mime/parse.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { print, printJson, printMessage, streamInput } from "../../settings/io.ts";
import { blameFile, OWNER_ONLY } from "./files.ts";

interface Measured {
  readonly name: string | null;
  readonly contentType: string;
  readonly size: number;
  readonly sha256: string;
  readonly contentId?: string;
  readonly path?: string;
}

const MAX_NAME_BYTES = 150;

/** One plain, visible name, on every system. */
function safeName(given = ""): string {
  const last = printable(given.split(/[/\\]/).pop()!).slice(-MAX_NAME_BYTES);
  const characters = [...last.replace(/[\\<>:"|?*]/g, "_").replace(/^[. -]+|[. ]+$/g, "")];
  while (encodeUtf8(characters.join("")).length > MAX_NAME_BYTES) characters.shift();
  const name = characters.join("").replace(/^\.+/, "") || "attachment";
  return /^(?:con|prn|aux|nul|conin\$|conout\$|com.|lpt.) *(?:\.|$)/i.test(name) ? `_${name}` : name;
}

async function unusedPath({ files }: Platform, folder: string, name: string): Promise<string> {
  for (let count = 1; ; count++) {
    const path = joinPath(files, folder, count === 1 ? name : name.replace(/(\.[^.]*)?$/, `-${count}$1`));
    if (!(await files.stat(path, { followLinks: false }))) return path;
  }
}

async function measure(
  platform: Platform,
  { name, contentType, contentId }: AttachmentInfo,
  content: AsyncIterable<Uint8Array>,
  folder: string | undefined,
): Promise<Measured> {
  const hasher = createHasher(platform, sha256);
  let size = 0;
  const chunks = (async function* () {
    for await (const chunk of content) {
      hasher.update(chunk);
      size += chunk.length;
      yield chunk;
    }
  })();
  const path = folder === undefined ? undefined : await unusedPath(platform, folder, safeName(name));
  if (path === undefined) while (!(await chunks.next()).done);
  else await replaceFile(platform, path, chunks, OWNER_ONLY);
  return { name: name ?? null, contentType, size, sha256: toHex(hasher.digest()), contentId, path };
}

export function envelopeAsJson({ subject, from, to, cc, date, messageId }: Envelope): object {
  const addresses = (mailboxes: readonly Mailbox[]): string[] => mailboxes.map(({ address }) => address);
  return {
    ...{ subject: subject ?? null, from: from?.address ?? null, fromName: from?.name ?? null },
    ...{ to: addresses(to), cc: addresses(cc), date: date ? formatTime(date) : null, messageId: messageId ?? null },
  };
}

function describe(message: Message, attachments: readonly Measured[]): string {
  const { from, to, cc, date, subject, text, html } = message;
  const names = (mailboxes: readonly Mailbox[]): string =>
    mailboxes.map(({ name, address }) => (name ? `${JSON.stringify(name)} <${address}>` : address)).join(", ");
  const head = {
    From: from && names([from]),
    To: names(to),
    Cc: names(cc),
    Date: date && formatTime(date),
    Subject: subject,
  };
  return [
    ...Object.entries(head).flatMap(([name, value]) => (value ? [`${name}: ${value}`] : [])),
    ...attachments.map(({ name, contentType, size, path }) => {
      return `Attachment: ${name ?? "(no name)"}, ${contentType}, ${size} bytes${path ? `, saved as ${path}` : ""}`;
    }),
    "",
    ...(text ?? html ?? "").trimEnd().split("\n"),
  ]
    .map((line) => line.split("\t").map(printable).join("\t"))
    .join("\n");
}

export const show = defineCommand({
  summary: "Show a message, and save its attachments.",
  operands: "FILE",
  flags: {
    save: { value: "DIR", help: "Save the attachments here, under safe names. No file is replaced." },
    ...JSON_FLAG,
  },
  details: "It checks no signature, and decrypts nothing.",
  example: "lichen mail show order.eml --save order",
  async run({ platform, flags, operands: [path] }) {
    if (flags.save !== undefined) await createFolders(platform.files, flags.save);
    const attachments: Measured[] = [];
    const message = await parseMessage(streamInput(platform, path!), {
      onAttachment: async (info, content) => attachments.push(await measure(platform, info, content, flags.save)),
    }).catch(blameFile(path!));
    const { contentType, priority, text = null, html = null, problems } = message;
    const json = { ...envelopeAsJson(message), priority, contentType, text, html, attachments, problems };
    await (flags.json ? printJson(platform, json) : print(platform, describe(message, attachments)));
    for (const problem of problems) await printMessage(platform, `Warning: ${problem.message}`);
    if (/pkcs7-mime$|^multipart\/signed$/.test(contentType) && !flags.json) {
      await printMessage(platform, "The message is signed or encrypted. See lichen mail verify and decrypt.");
    }
  },
});
