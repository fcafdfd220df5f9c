import { collect, readAll } from "../../../src/base/streams.ts";
import { decodeUtf8, encodeUtf8 } from "../../../src/base/text.ts";
import { defer } from "../../../src/base/wait.ts";
import { builtInCommands, shellQuote } from "../../../src/ssh/index.ts";
import * as numbers from "../../../src/ssh/numbers.ts";
import { splitWords } from "../../../src/ssh/server/shell/words.ts";
import { message } from "../../../src/ssh/wire.ts";
import assert from "../../support/assert.js";
import { fc, holds } from "../../support/property.js";
import { get, namesAt, put, useRig } from "../support.js";

describe("the SSH server's shell", () => {
  const rig = useRig();
  async function run(command, input = "", account = {}) {
    const client = await rig.connect(rig.server({ account }));
    const { status, stdout, stderr } = await client.run(command, { input: encodeUtf8(input) });
    return [status, decodeUtf8(stdout), decodeUtf8(stderr)];
  }
  async function type(keys, pty) {
    const shell = await (await rig.connect()).shell({ pty });
    await shell.write(encodeUtf8(keys));
    await shell.end();
    return [decodeUtf8(await collect(readAll(shell), 1e5)), (await shell.exit()).status];
  }

  it("splits words as they were quoted", async () => {
    const textsOf = (line) => splitWords(line).map(({ text }) => text);
    assert.deepEqual(textsOf(String.raw` a"b \" \c"\ d '' `), [String.raw`ab " \c d`, ""]);
    const words = fc.array(fc.string({ unit: "binary-ascii" }));
    await holds(fc.property(words, (all) => assert.deepEqual(textsOf(all.map(shellQuote).join(" ")), all)));
  });

  it("runs a script on the user's tree", async () => {
    for (const name of ["a.txt", "-rf.txt", ".hidden"]) await put(rig.files, name, "abc");
    const script =
      "mkdir -p x/y\r\nmv *.txt x\ncd x/../../x\npwd\nls\ncat a.txt\nsha256sum a.*\nrm *\nls\nrmdir y\nexit 4";
    const [output, status] = await type(script, false);
    assert.match(output, /^\/x\n-rf.txt\na.txt\ny\nabcba7816bf\w{56} {2}a.txt\ny\n$/);
    assert.deepEqual([status, await namesAt(rig.files, "/"), await namesAt(rig.files, "x")], [4, [".hidden", "x"], []]);
  });

  it("runs no program, and nothing of a line that it cannot read", async () => {
    await put(rig.files, "a", "");
    for (const name of ["/bin/sh", "sh -c ls", "constructor"]) assert.equal((await run(name))[0], 127);
    for (const line of [
      "rm a; ls",
      "rm a | ls",
      "rm a $(ls)",
      "rm a 'b",
      "rm a\nls",
      "rm -x a",
      "rm -r /",
      `rm ${"a ".repeat(5000)}`,
    ]) {
      assert.equal((await run(line))[0], 1, line);
    }
    assert.deepEqual(await namesAt(rig.files, "/"), ["a"]);
    assert.deepEqual(await run("cat ../b a"), [1, "", "../b: There is no such file or folder.\n"]);
  });

  it("edits lines under a terminal, and keeps escapes in names from it", async () => {
    await put(rig.files, "\x1b[2J", "");
    const [screen] = await type("junk\x15lü\x7f\x1b[As\r\nrm *\x03\x04ls\r", true);
    assert.equal(screen, `ann:/$ junk${"\b \b".repeat(4)}lü\b \bs\r\n\\x1b[2J\r\nann:/$ rm *^C\r\nann:/$ \r\n`);
    assert.deepEqual(await type("x".repeat(9000), true), ["ann:/$ ", 1]);
  });

  it("can be given other commands, be replaced, or be refused", async () => {
    const total = async ({ args, user, print }) => (await print(`${user} ${args}`), 3);
    const commands = { ls: builtInCommands.ls, total, crash: () => Promise.reject(new Error("secret")) };
    assert.deepEqual(await run("total 'a b' c", "", { commands }), [3, "ann a b,c\n", ""]);
    assert.deepEqual(await run("help", "", { commands }), [0, "cd crash exit help ls total\n", ""]);
    assert.deepEqual(await run("crash", "", { commands }), [1, "", "crash: The server failed.\n"]);
    assert.equal((await run("scp -t .", "", { commands }))[0], 127);
    await assert.rejects(run("ls", "", { shell: false }), /refused the command/);

    const left = defer();
    const shell = async ({ terminal, stdin, stdout, signal }) => {
      signal.addEventListener("abort", left.resolve);
      while (await stdin.read()) await stdout.write(encodeUtf8(`${terminal.term} ${terminal.columns}`));
    };
    const session = await (await rig.connect(rig.server({ account: { shell } }))).shell();
    session.resize({ columns: 40, rows: 4 });
    await session.write(encodeUtf8("?"));
    assert.equal(decodeUtf8(await session.read()), "vt100 40");
    await session.close();
    await left.promise;
  });

  it("bounds what masks and circles of links can select", async () => {
    const folder = { kind: "folder", size: 0, modified: new Date(0) };
    const treeOf = (count) => ({
      traits: rig.files.traits,
      stat: async (path, { followLinks = true } = {}) => (followLinks ? folder : { ...folder, kind: "link" }),
      list: () => Array.from({ length: count }, (_, i) => ({ ...folder, kind: "link", name: `${i}` })),
    });
    assert.match((await run("echo *", "", { files: treeOf(10_001) }))[2], /at most 10000/);
    const [, sent] = await run("scp -rf a", "\0".repeat(200), { files: treeOf(1) });
    assert.equal(sent, "D0755 0 a\n\x01scp: /a/0: It is a folder.\nE\n");
  });

  it("ignores a terminal's sides of zero", async () => {
    const shell = async ({ stdin, terminal }) => (await stdin.read(), terminal.columns + terminal.rows);
    const client = await rig.connect(rig.server({ account: { shell } }));
    const session = await client.shell({ pty: { columns: 100, rows: 0 } });
    session.resize({ columns: 0, rows: 0 });
    await session.end();
    assert.deepEqual(await session.exit(), { status: 124 });
  });

  it("starts one program on a channel", async () => {
    const { ask } = await rig.bareClient(rig.server(), { login: true });
    await ask(message(numbers.CHANNEL_OPEN, "session", 0, 999, 999));
    const start = async () => (await ask(message(numbers.CHANNEL_REQUEST, 0, "shell", true))).type;
    assert.deepEqual([await start(), await start()], [numbers.CHANNEL_SUCCESS, numbers.CHANNEL_FAILURE]);
  });

  it("keeps SCP inside its target, and within bounds", async () => {
    await rig.files.createFolder("in");
    for (const [command, input, why] of [
      ["scp -t in", "C0644 1 ../x\nx\0", /the name/],
      ["scp -rt in", "D0755 0 ..\nC0644 1 x\nx\0E\n", /the name/],
      ["scp -t in", "D0755 0 d\nE\n", /without -r/],
      ["scp -t in", "C0644 -1 x\n", /does not speak SCP/],
      ["scp -rt in", "D0755 0 .\n".repeat(99), /64 deep/],
    ]) {
      assert.match((await run(command, input))[2], why);
    }
    assert.deepEqual([await namesAt(rig.files, "/"), await namesAt(rig.files, "in")], [["in"], []]);
    assert.deepEqual(await run("scp -pt in", "T9 0 9 0\nC4755 1 x\ny\0"), [0, "\0\0\0\0", ""]);
    const { mode, modified } = await rig.files.stat("in/x");
    assert.deepEqual([mode, modified.getTime(), await get(rig.files, "in/x")], [0o755, 9000, "y"]);
    await put(rig.files, "a\nC0644 0 b", "");
    assert.match((await run("scp -f a*", "\0\0\0"))[1], /^.scp: a\\x0aC0644 0 b: [^\n]*\n$/);
  });
});
