import { composeMessage, editMessage, parseMessage } from "../../../src/mail/index.ts";
import assert from "../../support/assert.js";
import { inPieces, platform } from "../../support/platform.js";
import { bytesOf, textOf } from "../support.js";

const SIGNED =
  "Content-Type: multipart/signed; boundary=s\n\n--s\n\nsigned\n--s\nContent-Type: x/y; name=sig\n\n!\n--s--";
const FILE = "content-type: x/y;\n\tname=a.bin\nContent-Transfer-Encoding: base64\n\nYW\nJj ";
const MIXED =
  "Received: by  a\n\tb\nFrom: a@example.org\nSUBJECT : old\nCc: c@example.org\nContent-Type: multipart/mixed; boundary=b\n\n" +
  `before\n--b  \n\nplain\n--b\n${FILE}\n--b\n${SIGNED}\n--b--\nafter`;

describe("changing a message", () => {
  const edited = (text, changes, size = 7) => textOf(editMessage(platform, inPieces(bytesOf(text), size), changes));

  for (const lineEnd of ["\n", "\r\n"]) {
    const saved = (text) => text.replaceAll("\n", lineEnd);
    it(`keeps every byte that no change names, with ${JSON.stringify(lineEnd)}`, async () => {
      const expect = async (changes, result) => assert.equal(await edited(saved(MIXED), changes), saved(result));
      await expect({}, MIXED);
      await expect({ removeAttachment: () => false }, MIXED);
      await expect({ subject: "new", cc: [] }, MIXED.replace("SUBJECT : old\nCc: c@example.org", "Subject: new"));
      await expect({ removeHeaders: ["received"] }, MIXED.slice(MIXED.indexOf("From")));
      await expect({ removeAttachment: () => true }, MIXED.replace(`\n--b\n${FILE}`, ""));
      const head = "Content-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: 7bit\n";
      await expect({ text: "new\n" }, MIXED.replace("\nplain", `${head}\nnew\n`));
    });
  }

  it("adds attachments to any message @core", async () => {
    for (const [text, names] of [
      [MIXED, ["a.bin", "sig", "n.txt"]],
      [`From: a@b.c\n${FILE}`, ["a.bin", "n.txt"]],
      [`From: a@b.c\n${SIGNED}`, ["sig", "n.txt"]],
    ]) {
      const result = await edited(text, { addAttachments: [{ name: "n.txt", content: "n" }] });
      const { attachments, problems } = await parseMessage(bytesOf(result));
      assert.deepEqual([attachments.map(({ name }) => name), problems], [names, []]);
      for (const part of [FILE, SIGNED]) assert.equal(result.includes(part), text.includes(part));
    }
  });

  it("replaces a body that is the whole message, and refuses one that it cannot reach", async () => {
    assert.equal((await parseMessage(bytesOf(await edited("From: a@b.c\n\nold", { text: "grün" })))).text, "grün");
    await assert.rejects(edited(`From: a@b.c\n${SIGNED}`, { text: "new" }), { code: "not-found" });
    assert.throws(() => editMessage(platform, bytesOf(MIXED), { headers: [{ name: "a\r\nBcc", value: "x" }] }), {
      code: "invalid-argument",
    });
  });

  it("composes a parsed message anew", async () => {
    const got = await parseMessage(bytesOf(MIXED));
    const again = await parseMessage(composeMessage(platform, { ...got, subject: "new" }));
    assert.deepEqual(
      [again.subject, again.text, again.cc, again.attachments[0].content],
      ["new", got.text, got.cc, bytesOf("abc")],
    );
  });
});
