import { connectImap, connectPop3, connectSmtp } from "../../src/mail/index.ts";
import assert from "../support/assert.js";
import { device, replies, scripted } from "./scripted-server.js";

const login = { user: "user", password: "pencil" };

describe("odd mail servers", () => {
  async function logInToSmtp({ refusal = "535 no", plain = "235 ok", security = "starttls", method }) {
    const table = {
      EHLO: "250-a\n250-STARTTLS\n250 AUTH CRAM-MD5 PLAIN LOGIN",
      STARTTLS: "220 go<tls>",
      QUIT: "221 bye",
    };
    const server = await scripted(
      "220 a",
      replies({ ...table, "AUTH CRAM": "334 PDFAYT4=", "AUTH PLAIN": plain }, refusal),
    );
    const connecting = connectSmtp(device, { ...server.options, security, login: { ...login, method } });
    const outcome = await connecting.then(
      (client) => client.close().then(() => "in"),
      ({ code }) => code,
    );
    return [outcome, ...server.heard.flatMap((line) => /^AUTH (\S+)/.exec(line)?.[1] ?? [])];
  }

  it("get one more method after one that they cannot check, and never a third", async () => {
    for (const refusal of ["535 no", "454 later"])
      assert.deepEqual(await logInToSmtp({ refusal }), ["in", "CRAM-MD5", "PLAIN"]);
    assert.deepEqual(await logInToSmtp({ plain: "535 no" }), ["authentication-failed", "CRAM-MD5", "PLAIN"]);
  });

  it("get no second method in the clear, after one that was named, or for a locked account", async () => {
    for (const odd of [{ security: "none" }, { method: "CRAM-MD5" }, { refusal: "535 Account locked" }])
      assert.deepEqual(await logInToSmtp(odd), ["authentication-failed", "CRAM-MD5"]);
  });

  it("hear the client's ID before SELECT, and may refuse it", async () => {
    for (const answer of ['* ID ("name" "x")\nTAG OK', "TAG BAD no"]) {
      const table = { ID: answer, SELECT: "* 2 EXISTS\n* OK [UIDVALIDITY 1] ok\nTAG OK" };
      const server = await scripted("* OK [CAPABILITY IMAP4rev1 ID] hi", replies(table, "TAG OK"));
      const client = await connectImap(device, { ...server.options, login });
      await client.select("INBOX");
      await client.keepAlive();
      assert.deepEqual(
        server.heard.slice(-3).map((line) => line.split(" ")[0]),
        ["ID", "SELECT", "NOOP"],
      );
      await client.close();
    }
  });

  it("give a POP3 message's headers, with TOP or without, and are kept alive before a login", async () => {
    const head = "+OK\nSubject: =?utf-8?q?gr=C3=BCn?=\nContent-Type: multipart/mixed; boundary=b\n\n";
    for (const TOP of [`${head}.`, "-ERR what"]) {
      const server = await scripted(
        "+OK",
        replies({ CAPA: "+OK\nUSER\n.", TOP, RETR: `${head}--b\n\ntext\n--b--\n.` }, "+OK"),
      );
      const client = await connectPop3(device, server.options);
      await client.keepAlive();
      await client.login(login);
      const { subject, contentType, text, problems } = await client.getHeaders(1);
      assert.deepEqual([subject, contentType, text, problems], ["grün", "multipart/mixed", undefined, []]);
      await client.keepAlive();
      assert.deepEqual([server.heard[1], server.heard.at(-1)], ["CAPA", "NOOP"]);
      await client.close();
    }
  });
});
