import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { connectImap } from "../../../src/mail/index.ts";
import { createSandbox, platform } from "../../support/platform.js";
import { lichen, runOk, useFolder } from "../../support/workstation.js";
import { HOST, PASSWORD, tokenFor, useDovecot, useSmtp } from "./servers.js";

const sha256 = (data) => createHash("sha256").update(data).digest("hex");

describe("lichen mail", function () {
  this.timeout(120_000);
  const [dovecot, smtp, folder] = [useDovecot(), useSmtp(), useFolder()];
  const run = (target, line, options) =>
    lichen(target, line.split(" "), { cwd: folder.path, env: { LICHEN_PASSWORD: PASSWORD }, ...options });
  async function ok(target, line, options) {
    const { status, stdout, stderr } = await run(target, line, options);
    assert.equal(status, 0, `${line}: ${stdout}${stderr}`);
    return stdout;
  }
  async function fails(status, pattern, line) {
    const result = await run("node", line);
    assert.match(result.stdout + result.stderr, pattern);
    assert.equal(result.status, status, line);
    return result;
  }
  const ADDRESSES = "--from till@example.org --to office@example.org";
  const viaSmtp = () => `--server smtp://till@${HOST}:${smtp.ports.starttls} --roots smtp.pem`;
  const via = (protocol, user) =>
    `--server ${protocol}s://${user}@${HOST}:${dovecot.ports[protocol].tls} --roots dovecot.pem`;

  /** Does what a mail server does between SMTP and the mailbox. Returns the mailbox's owner. */
  async function deliver(...messages) {
    const login = { user: dovecot.newUser(), password: PASSWORD };
    const device = createSandbox({ network: platform.network });
    const imap = await connectImap(device, { host: HOST, port: dovecot.ports.imap.tls, tls: dovecot.tls, login });
    for (const message of messages) await imap.upload("INBOX", message);
    await imap.disconnect();
    return login.user;
  }

  before(async () => {
    cpSync(smtp.file("server.pem"), folder.file("smtp.pem"));
    cpSync(dovecot.file("server.pem"), folder.file("dovecot.pem"));
    for (const name of ["till", "office"])
      await ok("node", `cert issue --kind email --email ${name}@example.org --out ${name}.pem --iterations 10`);
  });

  for (const [target, protocol, size] of [
    ["node", "pop3", 3e6],
    ["quickjs", "pop3", 1e5],
    ["ce", "imap", 3e5],
    ["ce", "imap", 20e6],
  ]) {
    it(`on ${target} sends ${size / 1e6} MB signed and encrypted, fetches it by ${protocol}, decrypts and verifies it${size > 1e7 ? " @long" : ""}`, async function () {
      this.timeout(900_000);
      const content = randomBytes(size);
      writeFileSync(folder.file("data.bin"), content);
      const protection = "--sign-with till.pem --encrypt-to office.pem";
      const sent = await ok(
        target,
        `mail send ${viaSmtp()} ${ADDRESSES} --subject Grüße --attach data.bin ${protection}`,
      );
      const user = await deliver(smtp.received(sent).data);
      const [{ id, subject }] = JSON.parse(await ok(target, `mail list ${via(protocol, user)} --json`));
      assert.equal(subject, "Grüße");
      await ok(target, `mail get ${id} ${via(protocol, user)} --out got.eml --delete`);
      assert.equal(await ok("node", `mail list ${via("imap", user)} --json`), "[]\n");
      await ok(target, "mail decrypt got.eml --cert office.pem --out opened.eml");
      await ok(target, "mail verify opened.eml --roots till.pem --out checked.eml");
      const [attachment] = JSON.parse(await ok(target, "mail show checked.eml --json")).attachments;
      assert.deepEqual([attachment.name, attachment.sha256], ["data.bin", sha256(content)]);
      await runOk("openssl", "cms -verify -in opened.eml -CAfile till.pem -out peer.eml".split(" "), {
        cwd: folder.path,
      });
    });
  }

  it("on ce downloads by POP3 a message larger than its memory", async () => {
    const message = Buffer.from(`Subject: large\r\n\r\n${`.${"x".repeat(900)}\r\n`.repeat(13_000)}`);
    const server = `--server pop3://${await deliver(message)}@${HOST}:${dovecot.ports.pop3.none} --roots dovecot.pem`;
    const [id] = (await ok("node", `mail list ${server}`)).split("\t");
    await ok("ce", `mail get ${id} ${server} --security none --dangerously-allow-cleartext-login --out large.eml`);
    assert.equal(sha256(readFileSync(folder.file("large.eml"))), sha256(message));
  });

  it("composes, signs, encrypts, decrypts and verifies through pipes, with keys from the store", async () => {
    for (const name of ["till", "office"]) await ok("node", `store add my ${name}.pem`);
    let input = await ok("node", `mail compose ${ADDRESSES} --text-file - --priority high`, {
      input: "\ufeffTotal: 5 €",
    });
    for (const step of [
      "sign - --opaque",
      "encrypt - --roots office.pem --cipher aes-128-gcm",
      "decrypt - --require-authenticated",
    ]) {
      input = await ok("node", `mail ${step}`, { input });
    }
    assert.match(await ok("node", "mail verify - --roots till.pem --out piped.eml", { input }), /^Valid/);
    const { text, priority, to } = JSON.parse(await ok("node", "mail show piped.eml --json"));
    assert.deepEqual([text, priority, to], ["Total: 5 €", "high", ["office@example.org"]]);
  });

  it("writes nothing of a message that is not valid, or whose encryption was tampered with", async () => {
    writeFileSync(folder.file("long.txt"), "Pay 10\n".repeat(40_000));
    await ok("node", `mail compose ${ADDRESSES} --text-file long.txt --out plain.eml`);
    const signed = await ok("node", "mail sign - --cert till.pem", { input: "From: till@example.org\n\nPay 10" });
    writeFileSync(folder.file("forged.eml"), signed.replace("Pay 10", "Pay 99"));
    await fails(1, /content-changed/, "mail verify forged.eml --roots till.pem --out none.eml");
    await fails(1, /not-signed/, "mail verify plain.eml --signature-only --out none.eml");
    const sealed = (await ok("node", "mail encrypt plain.eml --to office.pem --cipher aes-256-gcm")).split("\r\n");
    sealed[100] = sealed[101];
    writeFileSync(folder.file("damaged.eml"), sealed.join("\r\n"));
    assert.equal((await fails(1, /Decryption failed/, "mail decrypt damaged.eml --cert office.pem")).stdout, "");
    assert.equal(existsSync(folder.file("none.eml")), false);
  });

  it("saves attachments only inside the folder, and shows a sender's text as text", async () => {
    const names = ["../../up.txt", "C:\\\\x\\\\up.txt", ".profile", "..", "nul.txt", "a\x1b[2J"];
    const parts = names.map((name) => `--b\nContent-Type: a/b; name="${name}"\n\nx\n`).join("");
    writeFileSync(
      folder.file("evil.eml"),
      `Subject: =?utf-8?Q?a=0AFrom:_b?=\nContent-Type: multipart/mixed; boundary=b\n\n--b\n\n\x1b[2J\n${parts}--b--`,
    );
    const shown = await ok("node", "mail show evil.eml --save saved");
    assert.ok(shown.startsWith("Subject: a\\x0aFrom: b\n") && !shown.includes("\x1b"), shown);
    assert.deepEqual(readdirSync(folder.file("saved")).sort(), [
      "_nul.txt",
      "a_x1b[2J",
      "attachment",
      "profile",
      "up-2.txt",
      "up.txt",
    ]);
  });

  it("searches, marks, gets a part, and deletes nothing that it could not save", async () => {
    const user = await deliver(...["one", "two"].map((word) => Buffer.from(`Subject: ${word}\n\n${word}`)));
    writeFileSync(folder.file("token"), `${tokenFor(user)}\r\n`);
    assert.equal(await ok("node", `mail folders ${via("imap", user)} --token-file token`), "INBOX\n");
    assert.equal(await ok("node", `mail get 1 ${via("imap", user)} --part 1 --mark-seen`), "one");
    assert.match(await ok("node", `mail list ${via("imap", user)} --unseen`), /^2\t.*\ttwo\n$/);
    for (const protocol of ["imap", "pop3"]) {
      const [id] = (await ok("node", `mail list ${via(protocol, user)}`)).split("\t");
      await fails(1, /no-folder/, `mail get ${id} ${via(protocol, user)} --delete --out no-folder/a.eml`);
    }
    assert.equal(JSON.parse(await ok("node", `mail list ${via("imap", user)} --json`)).length, 2);
  });

  it("sends a file as it is, and reports a rejected recipient", async () => {
    writeFileSync(folder.file("ready.eml"), "From: a@x.org\r\nTo: b@x.org, nobody@x.org\r\n\r\nHi\r\n");
    await fails(1, /nothing was sent/, `mail send ready.eml ${viaSmtp()}`);
    const { stdout, stderr } = await fails(
      1,
      /Not sent to nobody/,
      `mail send ready.eml ${viaSmtp()} --on-rejected skip -v`,
    );
    assert.deepEqual(smtp.received(stdout).data, readFileSync(folder.file("ready.eml")));
    assert.match(stderr, /> AUTH PLAIN \*\*\*\n/);
  });

  it("explains wrong usage, and repeats no password", async () => {
    for (const url of [`imaps://a:hunter2@${HOST}`, `imaps://a:hunter2/x@${HOST}`]) {
      assert.doesNotMatch((await fails(2, /--password-file/, `mail list --server ${url}`)).stderr, /hunter2/);
    }
    await fails(2, /smtps:/, `mail send ${ADDRESSES} --server imaps://a@${HOST}`);
    await fails(2, /not encrypted/, `mail send ${ADDRESSES} ${viaSmtp()} --security none`);
    await fails(2, /no such file/, `mail send ${ADDRESSES} ${viaSmtp()} --attach missing`);
    await fails(2, /new message/, `mail send ready.eml ${viaSmtp()} --subject x`);
    await fails(2, /needs IMAP/, `mail list ${via("pop3", "a")} --unseen`);
    await fails(2, /--delete needs/, `mail get 1 ${via("imap", "a")} --delete`);
    await fails(2, /not a mail message/, "mail show till.pem");
  });
});
