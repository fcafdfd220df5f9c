// Flags that only hand a choice on to the library, each shown to arrive. The servers are those of the manual, in memory.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { runCommand } from "../manual/command.js";
import { useFolder } from "../support/workstation.js";
import { wordsOf } from "./commands.js";

describe("flags", function () {
  this.timeout(120_000);
  const folder = useFolder();
  let stage, net;
  before(async () => {
    // Mocha loads this file with `require`, which would give it other modules than the stage has.
    stage = await (await import("../manual/stage.js")).buildStage(folder.path);
    net = { ...(await import("../../src/net/index.ts")), ...(await import("../../src/ssh/splice.ts")) };
  });
  after(() => stage.stop());

  async function lichen(line, platform = stage.platform) {
    const { status, output } = await runCommand({ platform }, wordsOf(line));
    assert.equal(status, 0, output);
    return output;
  }

  describe("--proxy", () => {
    const SSH = "-i till.key --trust-on-first-use";
    let proxy;
    before(async () => {
      proxy = await net.serve(stage.platform, "proxy.test:1080", async (connection, visit) => {
        visit.admit();
        await connection.read().then(() => connection.write(Uint8Array.of(5, 0)));
        const request = Buffer.from(await connection.read());
        const host = request[3] === 1 ? request.subarray(4, 8).join(".") : `${request.subarray(5, -2)}`;
        const onward = await net.dial(stage.platform, { host, port: request.readUInt16BE(request.length - 2) });
        await connection.write(Uint8Array.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
        visit.signal.addEventListener("abort", () => onward.close());
        await net.splice(connection, onward);
      });
    });
    after(() => proxy.close());

    for (const line of [
      "fetch https://pay.example.org",
      "verify --connect pay.example.org",
      "time sync --from https://pay.example.org",
      `ssh till@10.0.0.1 ${SSH} true`,
      `sftp get till@10.0.0.1:day.csv copy.csv ${SSH}`,
      `scp till@10.0.0.4:day.csv copy.csv ${SSH}`,
      "ftp list ftpes://till@pay.example.org",
      "mqtt pub mqtts://mqtt.example.org --topic a --message b",
      "mail list --server imaps://till@mail.example.org",
      "script --to telnet://10.0.0.2 --run uptime",
    ])
      it(`is the only way out for ${line.split(" ")[0]}`, () => {
        const connect = (to) => (assert.equal(to.host, "proxy.test"), stage.platform.network.connect(to));
        return lichen(`${line} --proxy socks5h://proxy.test`, { ...stage.platform, network: { connect } });
      });
  });

  it("--by-day and --skip-longer leave a target alone", async () => {
    const put = (flags) => lichen(`sftp put new.txt till@10.0.0.1:old.txt -i till.key --trust-on-first-use ${flags}`);
    const noon = Date.UTC(2026, 0, 1, 12) / 1000;
    for (const [rule, flag] of [
      ["overwrite-older", "--by-day"],
      ["resume", "--skip-longer"],
    ]) {
      for (const [name, text, time] of [
        ["old.txt", "longer", noon],
        ["new.txt", "new", noon + 3600],
      ]) {
        fs.writeFileSync(folder.file(name), text);
        fs.utimesSync(folder.file(name), time, time);
      }
      for (const [flags, expected] of [
        [flag, "longer"],
        ["", "new"],
      ]) {
        await put(`--existing ${rule} ${flags}`);
        assert.equal(fs.readFileSync(folder.file("old.txt"), "utf8"), expected);
      }
    }
  });

  it("zip takes another name, a code page, a plain entry after an encrypted one, and masks", async () => {
    await lichen("zip create all.zip day.csv --as Übung.csv --encoding cp437 --password tea");
    await lichen("zip add all.zip commands.txt --encryption none --password tea");
    assert.ok(fs.readFileSync(folder.file("all.zip")).includes(Buffer.from("\x9abung.csv", "latin1")));
    const list = async (mask) =>
      JSON.parse(await lichen(`zip list all.zip ${mask} --json`)).entries.map(({ name, encrypted, encryption }) => [
        name,
        !!(encrypted ?? encryption),
      ]);
    assert.deepEqual([await list("*.csv"), await list("*.txt")], [[["Übung.csv", true]], [["commands.txt", false]]]);
  });

  it("script logs in at the prompts that it is told of", async () => {
    const heard = [];
    const server = await net.serve(stage.platform, "10.0.0.8:23", async (connection) => {
      const talk = new net.Conversation(stage.platform, connection);
      for (const question of ["Wer? ", "\r\nParole? ", "\r\nsw1#", "uptime\r\nlong\r\nsw1#"]) {
        await talk.write(Buffer.from(question));
        heard.push((await talk.readLine()).replace(/[^a-z]/g, ""));
      }
    });
    const login = "--user ann --password tea --user-prompt Wer? --password-prompt Parole? --prompt sw1# --newline crlf";
    const output = await lichen(`script --to telnet://10.0.0.8 ${login} --run uptime --timeout 5`).finally(() =>
      server.close(),
    );
    assert.deepEqual([heard.slice(0, 3), output], [["ann", "tea", "uptime"], "long\n"]);
  });
});
