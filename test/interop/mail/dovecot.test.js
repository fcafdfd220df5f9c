import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { composeMessage, connectImap, connectPop3 } from "../../../src/mail/index.ts";
import { all, bytesOf, textOf, toArray } from "../../mail/support.js";
import { createSandbox, platform } from "../../support/platform.js";
import { HOST, PASSWORD, tokenFor, useDovecot } from "./servers.js";

const device = createSandbox({ network: platform.network });
const draft = (more) => composeMessage(device, { from: "till@example.org", text: "Hello\n", ...more });

describe("Dovecot", function () {
  const dovecot = useDovecot();
  const CONNECT = { imap: connectImap, pop3: connectPop3 };
  const clients = [];
  let user;
  beforeEach(() => void (user = dovecot.newUser()));
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())));

  async function connect(protocol, { security = "tls", ...options } = {}) {
    const [port, login] = [dovecot.ports[protocol][security], { user, password: PASSWORD }];
    clients.push(await CONNECT[protocol](device, { host: HOST, port, security, tls: dovecot.tls, login, ...options }));
    return clients.at(-1);
  }

  async function inbox(subjects, options) {
    const imap = await connect("imap", options);
    for (const subject of subjects) await imap.upload("INBOX", draft({ subject }));
    await imap.select("INBOX");
    return imap;
  }
  const subjectsIn = async (imap, set) =>
    (await toArray(imap.list(set))).map(({ envelope }) => envelope.subject).join("");

  for (const protocol of ["imap", "pop3"]) {
    describe(`${protocol} connections`, () => {
      const methods = ["SCRAM-SHA-256", "SCRAM-SHA-1", "CRAM-MD5", "PLAIN", "LOGIN", "OAUTHBEARER", "XOAUTH2"];
      if (protocol === "pop3") methods.push("APOP");

      it("log in by each method, and show the hooks no secret", async () => {
        for (const method of methods) {
          const log = [];
          const hooks = { onCommand: (line) => log.push(`> ${line}`), onResponse: (line) => log.push(`< ${line}`) };
          const client = await connect(protocol, { login: undefined, ...hooks });
          assert.deepEqual(client.loginMethods.toSorted(), methods.toSorted());
          assert.equal(await client.login({ user, password: PASSWORD, accessToken: tokenFor(user), method }), method);
          await client.noop();
          const exchange = log.filter((line) => !/^< (\* |A\d|\+OK|[A-Z.])/.test(line));
          for (const line of exchange) {
            assert.match(
              line,
              /^. (A\d+ )?(CAPA\w*|NOOP|ID \("name" "Lichen" "version" "[\d.]+"\)|AUTH\w* [\w-]+|(USER|APOP) user\d+|PASS|\+)? ?(\*\*\*)?$/,
              method,
            );
          }
          await client.disconnect("rollback");
        }
      });

      it("choose the best method, and go on after a wrong password or token", async () => {
        const states = [];
        const client = await connect(protocol, {
          security: "starttls",
          login: undefined,
          onState: (state) => states.push(state),
        });
        for (const wrong of [{ password: "wrong" }, { accessToken: tokenFor("other") }]) {
          await assert.rejects(client.login({ user, ...wrong }), { code: "authentication-failed" });
        }
        assert.equal(await client.login({ user, password: PASSWORD }), "SCRAM-SHA-256");
        await client.disconnect("commit");
        assert.deepEqual(states, ["connecting", "securing", "connected", "authenticated", "closed"]);
        await assert.rejects(client.noop(), { code: "closed" });
      });

      it("explain a wrong choice of security, and check the certificate", async () => {
        const { tls, starttls } = dovecot.ports[protocol];
        await assert.rejects(connect(protocol, { port: starttls }), /choose the security "starttls"/i);
        await assert.rejects(connect(protocol, { security: "starttls", port: tls, timeoutMs: 300 }), /security "tls"/);
        await assert.rejects(connect(protocol, { security: "none" }), /not encrypted/);
        await connect(protocol, { security: "none", dangerouslyAllowCleartextLogin: true });
        for (const security of ["tls", "starttls"]) {
          await assert.rejects(connect(protocol, { security, tls: { trust: { offline: true } } }), {
            code: "untrusted-peer",
          });
        }
      });
    });
  }

  describe("IMAP", () => {
    it("creates, lists, renames and deletes folders", async () => {
      const imap = await connect("imap");
      const name = 'Aufträge & "台北"';
      await imap.createFolder(`${name}/NIL`);
      await assert.rejects(imap.createFolder(`${name}/NIL`), { code: "already-exists" });
      const listed = async (pattern) => (await imap.listFolders(pattern)).map((folder) => folder.name).sort();
      assert.deepEqual(await listed(), [name, `${name}/NIL`, "INBOX"]);
      assert.deepEqual(await imap.listFolders("Auftr%"), [
        { name, delimiter: "/", attributes: ["\\Noselect", "\\HasChildren"] },
      ]);
      await imap.renameFolder(`${name}/NIL`, "NIL");
      const { uidValidity } = await imap.upload("NIL", draft());
      assert.deepEqual(await imap.status("NIL"), { messages: 1, recent: 1, unseen: 1, uidNext: 2, uidValidity });
      assert.deepEqual(await listed("N*"), ["NIL"]);
      await imap.deleteFolder("NIL");
      await assert.rejects(imap.select("NIL"), /doesn't exist/);
      await assert.rejects(imap.upload("NIL", draft()), { code: "not-found" });
      assert.deepEqual(await listed("N*"), []);
    });

    it("selects, also read-only, and leaves a folder without purging it", async () => {
      const imap = await inbox(["a", "b"]);
      await imap.delete({ sequence: 1 });
      await imap.unselect();
      await assert.rejects(imap.search(), /Select a folder/);
      const { readOnly, messages, uidNext } = await imap.select("INBOX", { readOnly: true });
      assert.deepEqual([readOnly, messages, uidNext], [true, 2, 3]);
      await assert.rejects(imap.purge(), { code: "read-only" });
      assert.ok((await imap.select("INBOX")).permanentFlags.includes("\\*"));
    });

    it("takes sets and ranges of sequence numbers or UIDs", async () => {
      const imap = await inbox([..."abcde"]);
      await imap.delete({ uid: 1 });
      await imap.purge();
      assert.equal(await subjectsIn(imap, { sequence: "1,3:*" }), "bde");
      assert.equal(await subjectsIn(imap, { uid: [5, 1, 2, 3] }), "bce");
      assert.equal(await subjectsIn(imap, { uid: [] }), "");
      assert.equal(await subjectsIn(imap, { uid: Array.from({ length: 20_000 }, (_, i) => 2 * i + 1) }), "ce");
      assert.deepEqual(await imap.search({ subject: "c" }, { by: "sequence" }), { sequence: [2] });
      const stale = { uid: 2, uidValidity: imap.selected.uidValidity + 1 };
      for (const call of [imap.delete, imap.get, (set) => subjectsIn(imap, set)])
        await assert.rejects(call(stale), /UIDVALIDITY/);
      await assert.rejects(imap.get({ uid: 1 }), { code: "not-found" });
      await assert.rejects(imap.get({ uid: "2:3" }), /Name one message/);
    });

    it("lists the chosen fields, and downloads parsed, raw or one part", async () => {
      const progress = [];
      const imap = await inbox([], { onProgress: (event) => progress.push(event) });
      const [content, arrived] = [randomBytes(900_000), new Date("2020-02-03T04:05:06Z")];
      const inner = await all(draft({ attachments: [{ name: "in.txt", content: "inner" }] }));
      const attachments = [
        { name: `${"Ü".repeat(40)}.bin`, content },
        { name: "fwd.eml", content: inner },
      ];
      const raw = await all(
        draft({ subject: 'Grüße "1"', to: 'Jörg <j@x.org>, "a b"@x.org', text: "é", html: "<p>", attachments }),
      );
      await imap.upload("INBOX", () => raw, { flags: ["\\Flagged", "Done"], arrived });
      const fields = ["size", "flags", "arrived", "envelope", "head", "structure", "message"];
      const [entry] = await toArray(imap.list({ sequence: 1 }, { fields }));
      assert.deepEqual([entry.size, entry.arrived, entry.problems], [raw.length, arrived, []]);
      for (const key of ["subject", "date", "from", "to", "messageId"])
        assert.deepEqual(entry.envelope[key], entry.head[key]);
      assert.deepEqual([entry.head.subject, entry.message.text], ['Grüße "1"', "é"]);
      const idsOf = ({ id, parts }) => [id, ...parts.flatMap(idsOf)];
      assert.equal(idsOf(entry.structure).join(" "), "TEXT 1 1.1 1.2 2 3 3.TEXT 3.1 3.2");
      assert.equal(entry.structure.parts[1].name, attachments[0].name);

      assert.deepEqual(await all(imap.download(entry)), raw);
      for (const direction of ["upload", "download"]) {
        assert.deepEqual(
          progress.findLast((event) => event.direction === direction),
          { direction, bytes: raw.length, totalBytes: raw.length },
        );
      }
      assert.deepEqual(await imap.get(entry), entry.message);
      assert.ok(content.equals(await all(imap.downloadPart(entry, entry.structure.parts[1]))));
      assert.equal(await textOf(imap.downloadPart(entry, "3.2")), "inner");
      await assert.rejects(all(imap.downloadPart(entry, "9")), { code: "not-found" });
      const [after] = await toArray(imap.list(entry, { fields: ["flags"] }));
      assert.deepEqual([after.flags, after.size], [["\\Flagged", "\\Recent", "Done"], undefined]);
    });

    it("searches by every criterion", async () => {
      const imap = await connect("imap");
      const day = (number) => new Date(Date.UTC(2020, 0, number, 12));
      const first = await all(draft({ to: "ann@x.org", cc: "bob@x.org", subject: "Grüße", date: day(1) }));
      await imap.upload("INBOX", first, { arrived: day(11), flags: ["\\Seen", "Done"] });
      await imap.select("INBOX");
      await imap.unselect();
      const second = {
        from: "eve@x.org",
        bcc: "cy@x.org",
        text: "Привет ".repeat(99),
        headers: [{ name: "X-Job", value: "7" }],
      };
      await imap.upload("INBOX", draft({ ...second, date: day(2) }), {
        arrived: day(12),
        flags: ["\\Seen", "\\Deleted"],
      });
      await imap.upload("INBOX", draft({ subject: 'a" ALL', text: "x\n".repeat(99), date: day(3) }), {
        arrived: day(13),
      });
      await imap.select("INBOX");
      const cases = {
        123: [{}, { minSize: first.length }, { or: [{ uid: 1 }, { uid: 2 }, { sequence: "3" }] }],
        1: [
          { to: "ann" },
          { cc: "bob" },
          { subject: "grüße" },
          { maxSize: first.length },
          { allFlags: ["\\Seen", "Done"] },
          { recent: false },
          { sent: { before: day(2) } },
        ],
        2: [
          { from: "eve" },
          { bcc: "cy" },
          { body: "привет" },
          { text: "eve@" },
          { headers: { "X-Job": "" } },
          { deleted: true },
          { arrived: { on: day(12) } },
        ],
        3: [
          { new: true },
          { noFlags: ["\\Seen", "Done"] },
          { subject: 'a" ALL' },
          { and: [{ recent: true }, { deleted: false }] },
        ],
        23: [
          { recent: true },
          { minSize: first.length + 1 },
          { sent: { since: day(2) } },
          { not: { subject: "ü", to: "ann" } },
        ],
        12: [
          { or: [{ subject: "ü" }, { body: "и", deleted: true }] },
          { arrived: { since: day(11), before: day(13) } },
        ],
        "": [{ or: [] }, { uid: [] }, { subject: "x\r\nA9 LOGOUT" }],
      };
      for (const [uids, queries] of Object.entries(cases)) {
        for (const query of queries) assert.equal((await imap.search(query)).uid.join(""), uids, JSON.stringify(query));
      }
    });

    it("copies, moves, flags, deletes, undeletes and purges, also inside a list's loop", async () => {
      const imap = await inbox([..."abcde"]);
      await imap.createFolder("Done");
      await imap.copy({ uid: 1 }, "Done");
      for await (const entry of imap.list({ sequence: "2:3" })) await imap.move(entry, "Done");
      await imap.delete({ sequence: "1:*" });
      await imap.undelete({ uid: 5 });
      await imap.purge({ uid: "4:5" });
      assert.equal(await subjectsIn(imap), "ae");
      await imap.purge();
      assert.equal(await subjectsIn(imap), "e");
      await imap.select("Done");
      assert.equal(await subjectsIn(imap), "abc");
      await imap.addFlags({ uid: "1:3" }, ["\\Seen", "Job"]);
      await imap.removeFlags({ uid: 2 }, ["Job"]);
      await imap.setFlags({ uid: 3 }, ["\\Draft"]);
      const flags = (await toArray(imap.list())).map((entry) =>
        entry.flags.filter((flag) => flag !== "\\Recent").join(),
      );
      assert.deepEqual(flags, ["\\Seen,Job", "\\Seen", "\\Draft"]);
    });

    it("does not carry a download on in another folder", async () => {
      const imap = await inbox(["a"]);
      const download = imap.download({ uid: 1 });
      await imap.select("INBOX");
      await assert.rejects(all(download), /no longer selected/);
    });

    for (const by of ["idle", "poll"]) {
      it(`hears of changes by ${by}, and lets other calls through meanwhile`, async () => {
        const commands = [];
        const [imap, other] = [await inbox(["a"], { onCommand: (line) => commands.push(line) }), await inbox([])];
        const canceller = new AbortController();
        const events = imap.watch({ by, intervalMs: by === "idle" ? 600_000 : 50, signal: canceller.signal });
        const after = async (change) => (await Promise.all([events.next(), imap.noop().then(change)]))[0].value;
        assert.deepEqual(await after(() => other.upload("INBOX", draft())), { type: "arrived", count: 1, messages: 2 });
        assert.ok((await after(() => other.delete({ uid: 1 }))).flags.includes("\\Deleted"));
        assert.deepEqual(await after(() => other.purge()), { type: "removed", sequence: 1 });
        assert.equal(await after(() => canceller.abort()), undefined);
        assert.equal(commands.includes("DONE"), by === "idle");
        await other.upload("INBOX", draft());
        assert.deepEqual(await imap.poll(), [{ type: "arrived", count: 1, messages: 2 }]);
      });
    }
  });

  describe("POP3", () => {
    const count = async () => {
      const pop3 = await connect("pop3");
      return (await pop3.status().finally(() => pop3.disconnect("rollback"))).count;
    };

    it("counts, lists, finds and downloads", async () => {
      const imap = await inbox(["Grüße"]);
      const dotted = `Subject: dots\r\n\r\n${".\r\n..\r\n.a\r\nb.\r\n".repeat(9000)}`;
      await imap.upload("INBOX", bytesOf(dotted));
      let progress;
      const pop3 = await connect("pop3", { onProgress: (event) => (progress = event) });
      const [first, second] = await toArray(pop3.list({ headers: true }));
      assert.deepEqual([first.head.subject, second.head.subject, second.size], ["Grüße", "dots", dotted.length]);
      assert.deepEqual(await pop3.status(), { count: 2, size: first.size + second.size });
      assert.deepEqual([(await pop3.find(second.id)).number, await pop3.find("none")], [2, undefined]);
      assert.equal(await textOf(pop3.download(second)), dotted);
      assert.deepEqual(progress, { direction: "download", bytes: dotted.length, totalBytes: dotted.length });
      const download = pop3.download(2);
      await download.next();
      await assert.rejects(pop3.noop(), /Finish the download/);
      await download.return();
      await assert.rejects(pop3.get(3), { code: "refused-by-peer" });
      assert.equal((await pop3.get(1)).text, "Hello\n");
      const { subject, text } = await pop3.getHeaders(1);
      assert.deepEqual([subject, text], [first.head.subject, undefined]);
      await pop3.keepAlive();
    });

    it("deletes only on a commit", async () => {
      await inbox([..."abc"]);
      for (const end of [(pop3) => pop3.disconnect("rollback"), (pop3) => pop3.close()]) {
        const pop3 = await connect("pop3");
        await pop3.delete(1);
        assert.equal((await pop3.status()).count, 2);
        await end(pop3);
        assert.equal(await count(), 3);
      }
      const pop3 = await connect("pop3");
      await pop3.delete(3);
      await pop3.undelete();
      for (const number of [1, 2]) await pop3.delete(number);
      await pop3.undelete(1);
      await pop3.disconnect("commit");
      assert.equal(await subjectsIn(await inbox([])), "ac");
    });
  });
});
