// Prints each named message as the samples' expected.json describes it.
import { platform } from "#test-target";
import { toHex } from "../../src/base/bytes.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { digest, sha256 } from "../../src/crypto/hashes/hashes.ts";
import { streamFile } from "../../src/files/operations.ts";
import { parseMessage } from "../../src/mail/mime/parse.ts";

const hash = (bytes) => toHex(digest(platform, sha256, bytes));
const found = {};
for (const file of platform.process.args) {
  const { subject, from, contentType, attachments, textParts, problems } = await parseMessage(
    streamFile(platform.files, file),
  );
  found[file] = {
    ...{ subject, from: from.address, fromName: from.name, contentType, problems },
    attachments: attachments.map(({ name, contentType, disposition = null, contentId, content }) => ({
      ...{ name, contentType, disposition, contentId: contentId ? `<${contentId}>` : null },
      ...{ size: content.length, sha256: hash(content) },
    })),
    textParts: textParts.map(({ contentType, charset, text }) => ({
      contentType,
      charset,
      textSha256: hash(encodeUtf8(text)),
    })),
  };
}
await platform.process.stdio.write(encodeUtf8(JSON.stringify(found)));
