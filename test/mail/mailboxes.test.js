// What a real server cannot be made to do: be old, wrong, hostile or dead.
import { isLichenError } from "../../src/base/errors.ts";
import { decodeLatin1 } from "../../src/base/text.ts";
import { connectImap, connectPop3 } from "../../src/mail/index.ts";
import assert from "../support/assert.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { device, replies, scripted } from "./scripted-server.js";
import { all, bytesOf, codesOf, textOf, toArray } from "./support.js";

const DONE = "TAG OK done";
const LEAF = '("TEXT" "PLAIN" ("CHARSET" "utf-8") NIL NIL "7BIT" 5 1)';
const ENVELOPE =
  '(NIL {5}\n"a)\xc3\xa9 (("A \\"B\\"" NIL "a" "x.org")) NIL NIL ((NIL NIL "g" NIL)(NIL NIL "b" "x.org")(NIL NIL NIL NIL)) NIL NIL NIL "<1@x>")';

async function selected(table, { capabilities = "", pieceSize, ...options } = {}) {
  const answer = replies({ SELECT: `* 3 EXISTS\n* OK [UIDVALIDITY 7] {1}\n${DONE}`, ...table }, DONE);
  const server = await scripted(`* PREAUTH [CAPABILITY IMAP4rev1 ${capabilities}] hi`, answer, { pieceSize });
  const imap = await connectImap(device, { ...server.options, ...options });
  await imap.select("INBOX");
  server.heard.length = 0;
  return { ...server, imap };
}
const listing = (responses) => ({
  "UID SEARCH": `* SEARCH 1 2 3\n${DONE}`,
  "UID FETCH": `${responses.join("\n")}\n${DONE}`,
});

/** Repeats `text` until the client hangs up, or has taken far more than it should. */
async function flood({ write, hangUp }, text, start = "") {
  const bytes = bytesOf(text.replace(/\n/g, "\r\n"));
  try {
    await write(bytesOf(start));
    for (let sent = 0; sent < 40e6; sent += bytes.length) await write(bytes);
    await hangUp();
  } catch {
    return "stopped";
  }
}

describe("IMAP with an awkward server", function () {
  this.timeout(120_000);

  it("reads IMAP4rev2's search results, and takes no unknown answer for an empty one", async () => {
    const fetched = [1, 2, 5].map((uid) => `* ${uid} FETCH (UID ${uid})`);
    async function uidsAfter(answer) {
      const { imap } = await selected({ ...listing(fetched), "UID SEARCH": `${answer}\n${DONE}` });
      return (await toArray(imap.list())).map(({ uid }) => uid);
    }
    assert.deepEqual(await uidsAfter('* ESEARCH (TAG "A3") UID ALL 1:2,5'), [1, 2, 5]);
    assert.deepEqual(await uidsAfter('* ESEARCH (TAG "A3") UID'), []);
    for (const answer of ["* XSEARCH 1 2", "* SEARCH 1:2", "* ESEARCH UID PARTIAL (1:2 1:2)"])
      await assert.rejects(uidsAfter(answer), /does not understand|search result/);
  });

  it("reads responses in pieces, in parts, and among unasked ones @core", async () => {
    const responses = [
      `* 1 FETCH (ENVELOPE ${ENVELOPE} UID 1)`,
      "* 3 FETCH (UID 3 FLAGS (\\Seen))",
      "* 4 EXISTS",
      "* 1 fetch (uid 1 rfc822.size 9)",
    ];
    const { imap } = await selected(listing(responses), { pieceSize: 1 });
    const [{ envelope, size }, ...others] = await toArray(imap.list(undefined, { fields: ["envelope", "size"] }));
    assert.deepEqual(
      [envelope.subject, envelope.from, envelope.to],
      ['"a)é', { name: 'A "B"', address: "a@x.org" }, [{ address: "b@x.org" }]],
    );
    assert.deepEqual([size, envelope.messageId, others], [9, "1@x", []]);
    assert.deepEqual(
      (await imap.poll()).map(({ type }) => type),
      ["flags", "arrived"],
    );
  });

  it("lets one malformed structure spoil only its message", async () => {
    for (const bad of ['("TEXT")', '(("TEXT" "PLAIN"', '("a" "b', `(${LEAF})`, "(".repeat(50_000), "NIL"]) {
      for (const second of [`UID 2 RFC822.SIZE 2 BODYSTRUCTURE ${bad}`, `RFC822.SIZE 2 BODYSTRUCTURE ${bad} UID 2`]) {
        const good = (uid) => `* ${uid} FETCH (UID ${uid} BODYSTRUCTURE ${LEAF})`;
        const { imap } = await selected(listing([good(1), `* 2 FETCH (${second})`, good(3)]));
        const entries = await toArray(imap.list(undefined, { fields: ["size", "structure"] }));
        assert.deepEqual(
          entries.map((entry) => entry.structure?.charset ?? codesOf(entry)),
          ["utf-8", "malformed", "utf-8"],
        );
        assert.equal(entries[1].size, 2);
      }
    }
  });

  it("throws only its own errors on damaged responses", () =>
    holds(
      fc.asyncProperty(
        mutationsOf(bytesOf(`* 1 FETCH (UID 1 ENVELOPE ${ENVELOPE} BODYSTRUCTURE (${LEAF}${LEAF} "MIXED"))`)),
        async (bytes) => {
          const { imap } = await selected(listing([decodeLatin1(bytes), DONE]));
          await toArray(imap.list()).catch((error) => assert.ok(isLichenError(error), error.stack));
          await imap.close();
        },
      ),
    ));

  it("closes on a response that is too large, has a false tag, or says goodbye", async () => {
    const cases = {
      "* 1 FETCH (BODY[] {999999999}": "limit-exceeded",
      "A99 OK done": "protocol-violation",
      "* BYE now": "connection-lost",
    };
    for (const [NOOP, code] of Object.entries(cases)) {
      const { imap } = await selected({ NOOP });
      await assert.rejects(imap.noop(), { code });
      assert.equal(imap.state, "closed");
    }
  });

  it("moves and unselects without extensions, and purges nothing of others'", async () => {
    const { imap, heard } = await selected(listing([]));
    await imap.move({ uid: "1:*" }, "Done");
    await assert.rejects(imap.purge({ uid: 1 }), { code: "unsupported" });
    await imap.unselect();
    assert.deepEqual(heard.slice(1), [
      'UID COPY 1:3 "Done"',
      "UID STORE 1:3 +FLAGS.SILENT (\\Deleted)",
      'EXAMINE "INBOX"',
      "CLOSE",
    ]);
    const full = await selected({ ...listing([]), "UID COPY": "TAG NO full" }, { capabilities: "UIDPLUS" });
    await assert.rejects(full.imap.move({ uid: 1 }, "Done"), /full/);
    assert.equal(full.heard.length, 2);
  });

  it("addresses a folder as the server spelled it", async () => {
    const { imap, heard } = await selected({ LIST: `* LIST () NIL R&D\n${DONE}` });
    assert.deepEqual(await imap.listFolders(), [{ name: "R&D", delimiter: undefined, attributes: [] }]);
    await imap.deleteFolder("R&D");
    assert.equal(heard[1], 'DELETE "R&D"');
  });

  it("makes no folder with an 8-bit name, even in place of one", async () => {
    const { imap, heard } = await selected({ LIST: `* LIST () NIL "\xc3\xa4"\n${DONE}`, DELETE: "+ go" });
    await imap.listFolders();
    await imap.deleteFolder("ä");
    await imap.createFolder("ä");
    assert.deepEqual(heard.slice(1), ["DELETE {2}", "\xc3\xa4", 'CREATE "&AOQ-"']);
  });

  it("follows the folder's flags and access, among responses that it does not know", async () => {
    const opening = `* FLAGS (\\Seen a)\n* X-PIG2 {1}\nb\nTAG OK [READ-ONLY] done`;
    const table = {
      SELECT: opening,
      EXAMINE: `* OK [PERMANENTFLAGS ()]\n${opening}`,
      NOOP: `* OK [READ-WRITE]\n${DONE}`,
    };
    const { imap } = await selected(table);
    assert.deepEqual([imap.selected.permanentFlags, imap.selected.readOnly], [["\\Seen", "a"], true]);
    await imap.noop();
    assert.equal(imap.selected.readOnly, false);
    await imap.select("INBOX", { readOnly: true });
    await imap.noop();
    assert.deepEqual([imap.selected.permanentFlags, imap.selected.readOnly], [[], true]);
  });

  it("deletes nothing by sequence numbers that shift between its searches", async () => {
    const { imap, heard } = await selected({ "UID SEARCH": `* SEARCH 1\n* 2 EXPUNGE\n${DONE}` });
    const sequence = Array.from({ length: 400 }, (_, i) => 2 * i + 1);
    await assert.rejects(imap.delete({ sequence }), /out of date/);
    assert.equal(heard.length, 1);
  });

  it("sends neither a NUL nor the flag that only a server sets", async () => {
    const { imap, heard } = await selected({ APPEND: "+ go" });
    await assert.rejects(imap.upload("INBOX", bytesOf("a\0")), /binary content/);
    await imap.upload("INBOX", bytesOf("a"), { flags: ["\\Recent", "\\Seen"] });
    assert.deepEqual(heard, ['APPEND "INBOX" (\\Seen) {1}', "a"]);
  });

  it("reads a search that is longer than any other line", async () => {
    const uid = Array.from({ length: 20_000 }, (_, i) => 7 * i + 1);
    for (const pieceSize of [1000, Infinity]) {
      const table = { "UID SEARCH": `* search ${[...uid].reverse().join(" ")} (MODSEQ 5)\n${DONE}` };
      assert.equal((await (await selected(table, { pieceSize })).imap.search()).uid.join(), uid.join());
    }
  });

  it("stops watching if the server fails its IDLE, and sends no command into one", async () => {
    const cases = [
      [{ IDLE: "+ idling\nTAG NO broken" }, "refused-by-peer", "authenticated"],
      [{ IDLE: "+ idling", DONE: "TAG BAD what" }, "refused-by-peer", "authenticated"],
      [{ IDLE: "+ idling\n+ still" }, "protocol-violation", "closed"],
    ];
    for (const [table, code, state] of cases) {
      const { imap } = await selected(table, { capabilities: "IDLE" });
      await assert.rejects(imap.watch({ intervalMs: table.DONE ? 10 : 60_000 }).next(), { code });
      assert.equal(imap.state, state);
    }
  });

  it("downloads from a server that ignores ranges, or sends short pieces", async () => {
    const whole = await selected(listing(["* 1 FETCH (UID 1 BODY[] {3}\nabc)"]));
    assert.equal(await textOf(whole.imap.download({ uid: 1 })), "abc");
    const piece = (line) => `* 1 FETCH (UID 1 RFC822.SIZE 4 BODY[]<${/<(\d+)/.exec(line)[1]}> "ab")\n${DONE}`;
    assert.equal(await textOf((await selected({ "UID FETCH": piece })).imap.download({ uid: 1 })), "abab");
  });

  it("does not take a removed message for a short one", async () => {
    const { imap } = await selected({ "UID FETCH": `* 1 FETCH (UID 1 RFC822.SIZE 4 BODY[]<0> "")\n${DONE}` });
    await assert.rejects(all(imap.download({ uid: 1 })), { code: "not-found" });
  });

  it("gives up on an answer without an end", async () => {
    const server = await selected({ NOOP: () => void flood(server, `* X {65536}\n${"x".repeat(65_536)}\n`) });
    await assert.rejects(server.imap.noop(), { code: "limit-exceeded" });
  });

  it("keeps only the last events", async () => {
    const { imap } = await selected({ NOOP: `${"* 1 FETCH (FLAGS ())\n".repeat(1100)}* 1 EXPUNGE\n${DONE}` });
    const events = await imap.poll();
    assert.deepEqual([events.length, events[999].type], [1000, "removed"]);
  });

  it("refuses too many folders or results", async function () {
    // These limits are for a machine that has the memory to reach them.
    if (device.name !== "node") this.skip();
    const folders = await selected({ LIST: '* LIST () "/" a\n'.repeat(100_001) + DONE });
    await assert.rejects(folders.imap.listFolders(), { code: "limit-exceeded" });
    const results = await selected({ "UID SEARCH": `* SEARCH${" 1".repeat(200_001)}\n${DONE}` });
    await assert.rejects(results.imap.search(), { code: "limit-exceeded" });
  });

  it("lets no argument add to a command", async () => {
    const { imap, heard } = await selected({});
    const calls = [
      () => imap.addFlags({ uid: 1 }, ["a) (b"]),
      () => imap.delete({ uid: "1 +FLAGS (x)" }),
      () => imap.delete({ uid: [1, 0] }),
      () => imap.search({ allFlags: ["a ALL"] }),
      () => imap.search({ maxSize: "1 ALL" }),
      () => imap.search({ subject: "a\0" }),
      () => imap.search({ subjekt: "old" }),
      () => all(imap.downloadPart({ uid: 1 }, "1] BODY[")),
    ];
    for (const call of calls) await assert.rejects(call, { code: "invalid-argument" });
    await imap.createFolder("a\r\nA9 LOGOUT");
    assert.deepEqual(heard, ['CREATE "a&AA0ACg-A9 LOGOUT"']);
  });

  it("sends no more of an upload than it announced, and does not finish a shorter one", async () => {
    for (const second of ["ab\r\nA9 DELETE INBOX\r\n", "a"]) {
      const { imap, heard } = await selected({ APPEND: "+ go" });
      const versions = ["ab", second];
      await assert.rejects(
        imap.upload("INBOX", () => bytesOf(versions.shift())),
        /changed while/,
      );
      assert.deepEqual([imap.state, heard], ["closed", ['APPEND "INBOX" () {2}']]);
    }
  });

  it("renews IDLE, and notices a dead link", async () => {
    let renewals = 0;
    const table = { IDLE: "+ idling\n* OK still here", DONE: () => (++renewals < 3 ? DONE : undefined) };
    const { imap, heard } = await selected(table, { capabilities: "IDLE", timeoutMs: 1000 });
    const watching = imap.watch({ intervalMs: 10 }).next();
    await assert.rejects(imap.watch().next(), /already/);
    await assert.rejects(watching, { code: "timeout" });
    assert.deepEqual([heard.join(), imap.state], ["IDLE,DONE,IDLE,DONE,IDLE,DONE", "closed"]);
    const dropped = await selected(
      { IDLE: () => void dropped.say("+ idling").then(dropped.hangUp) },
      { capabilities: "IDLE" },
    );
    await assert.rejects(dropped.imap.watch().next(), { code: "connection-lost" });
  });
});

describe("POP3 with an awkward server", () => {
  async function connected(table, options) {
    const server = await scripted("+OK hi", replies({ CAPA: "-ERR", ...table }, "+OK"), options);
    return { ...server, pop3: await connectPop3(device, server.options) };
  }

  it("takes off the dots however the message is split, and lets no bare LF end it", async () => {
    for (const pieceSize of [1, 2, 3, Infinity]) {
      const { pop3 } = await connected(
        { RETR: "+OK\n..\n...\n..a\nb<lf>.\n+OK\n..<lf>\n.", STAT: "+OK 1 2" },
        { pieceSize },
      );
      assert.equal(await textOf(pop3.download(1)), ".\r\n..\r\n.a\r\nb\n.\r\n+OK\r\n.\n\r\n");
      assert.deepEqual(await pop3.status(), { count: 1, size: 2 });
    }
  });

  it("fails a download that is cut short, and never says QUIT after it", async () => {
    const server = await connected({ RETR: () => void server.say("+OK\nSubject: a").then(server.hangUp) });
    await server.pop3.delete(2);
    await assert.rejects(server.pop3.get(1), { code: "connection-lost" });
    await assert.rejects(server.pop3.disconnect("commit"), { code: "closed" });
    assert.deepEqual(server.heard, ["CAPA", "DELE 2", "RETR 1"]);
  });

  it("does not say QUIT if the rollback is refused, and reports a commit that is", async () => {
    const { pop3, heard } = await connected({ RSET: "-ERR no" });
    await pop3.delete(1);
    await assert.rejects(pop3.delete("1 2"), { code: "invalid-argument" });
    await pop3.disconnect("rollback");
    assert.deepEqual(heard, ["CAPA", "DELE 1", "RSET"]);
    const other = await connected({ QUIT: "-ERR disk full" });
    await other.pop3.delete(1);
    await assert.rejects(other.pop3.disconnect("commit"), /disk full/);
  });

  it("closes rather than read the rest of an endless message", async () => {
    let flooding;
    const server = await connected({
      RETR: () => void (flooding = flood(server, `${"x".repeat(65_536)}\n`, "+OK\r\nA: b\r\n\r\n")),
    });
    await assert.rejects(server.pop3.get(1, { maxBytes: 1000 }), { code: "limit-exceeded" });
    assert.deepEqual([server.pop3.state, await flooding], ["closed", "stopped"]);
  });

  it("takes the dots off a list, and refuses a size that is no number", async () => {
    const { pop3 } = await connected({ CAPA: "+OK\n..A\n.", STAT: "+OK 1 many" });
    assert.deepEqual(pop3.capabilities, [".A"]);
    await assert.rejects(pop3.status(), { code: "protocol-violation" });
  });

  it("lists without UIDL", async () => {
    const { pop3 } = await connected({ UIDL: "-ERR", LIST: "+OK\n1 20\n." });
    assert.deepEqual(await toArray(pop3.list()), [{ number: 1, id: undefined, size: 20 }]);
    await assert.rejects(pop3.find("a"), /refused UIDL/);
  });
});
