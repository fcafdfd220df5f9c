import { isLichenError } from "../../src/base/errors.ts";
import { parseFacts, parseListLine } from "../../src/ftp/listing.ts";
import { addressOfPasv, pathOfPwd, portOfEpsv, readReply } from "../../src/ftp/replies.ts";
import { parseFtpUrl } from "../../src/ftp/url.ts";
import assert from "../support/assert.js";
import { fc, holds } from "../support/property.js";

const NOW = Date.UTC(2030, 0, 15);
const brief = ({ name, kind, size, modified }) => [name, kind, size, modified.toISOString().slice(0, 16)];
const reply = (line) => ({ code: Number(line.slice(0, 3)), lines: [line] });
const names = fc.stringMatching(/^[ -~]{0,20}[!-~]$/);

describe("FTP's listings", () => {
  it("are read in the forms that servers have @core", () => {
    for (const [line, ...expected] of [
      [
        "-rw-r--r--    1 0        0            1234 Jan 14 09:30 day one.csv",
        "day one.csv",
        "file",
        1234,
        "2030-01-14T09:30",
      ],
      ["-rw-r--r--+ 1 Domain Users staff 5 Dec 31 23:59  lead", " lead", "file", 5, "2029-12-31T23:59"],
      ["drwxr-sr-x 2 ftp 4096 Mar  3  2011 2011 Mar", "2011 Mar", "folder", 4096, "2011-03-03T00:00"],
      ["lrwxrwxrwx 1 a b 7 3 Mar 2011 latest -> old/day", "latest", "link", 7, "2011-03-03T00:00"],
      ["-rw------- 1 a b 6000000000 2029-07-08 10:11 big", "big", "file", 6e9, "2029-07-08T10:11"],
      ["crw-rw-rw- 1 a b 1,   3 Mar  3  2011 null", "null", "other", 3, "2011-03-03T00:00"],
      ["01-16-29  12:05AM       <DIR>          In box", "In box", "folder", 0, "2029-01-16T00:05"],
      ["11-02-1999  12:30PM              1,024 a.txt", "a.txt", "file", 1024, "1999-11-02T12:30"],
      ["11-02-99  17:30                 7 b", "b", "file", 7, "1999-11-02T17:30"],
    ])
      assert.deepEqual(brief(parseListLine(line, NOW)), expected);
    assert.equal(parseListLine("drwxr-s--T 2 a b 0 Mar  3  2011 x", NOW).mode, 0o750);
    const link = parseFacts("type=OS.unix=slink:/a b;modify=20400102030405.5;UNIX.mode=0777; my link");
    assert.deepEqual([...brief(link), link.mode], ["my link", "link", 0, "2040-01-02T03:04", 0o777]);
    assert.equal(parseFacts(" no facts; a").name, "no facts; a");
    assert.equal(parseFacts("Type=cdir; /home").name, ".");
    assert.equal(parseFacts("type=file;size=1; a;type=dir; b").kind, "file");
  });

  it("keep any name whole", () => {
    holds(
      fc.property(names, fc.nat(), (name, size) => {
        const lines = [`-rw-r--r-- 1 u g ${size} Mar  3  2011 ${name}`, `03-03-11  12:00AM ${size} ${name}`];
        for (const entry of [
          ...lines.map((line) => parseListLine(line, NOW)),
          parseFacts(`size=${size};modify=20110303000000; ${name}`),
        ])
          assert.deepEqual(brief(entry), [name, "file", size, "2011-03-03T00:00"]);
      }),
    );
  });
});

describe("FTP's replies", () => {
  const read = (lines) => readReply(async () => lines.shift());

  it("end only at their own code and a space", async () => {
    const lines = ["123-First", "234 A number", "123-More", " 123 Padded", "123 Last"];
    assert.deepEqual(await read([...lines, "200 Next"]), { code: 123, lines });
    await assert.rejects(read(["SSH-2.0-OpenSSH"]), { code: "protocol-violation" });
    await assert.rejects(
      readReply(async () => "220-More"),
      { code: "limit-exceeded" },
    );
  });

  it("name a port, or are refused", () => {
    assert.equal(portOfEpsv(reply("229 Go (!!!6446!)")), 6446);
    assert.deepEqual(addressOfPasv(reply("227 =10,0,0,1,4,1")), { host: "10.0.0.1", port: 1025 });
    assert.equal(pathOfPwd(reply('257 "/a ""b""" is current')), '/a "b"');
    for (const line of [
      "229 (|||0|)",
      "229 (|||65536|)",
      "229 (|1|10.0.0.1|21|)",
      "227 (1,2,3,4,256,0)",
      "227 (1,2,3,4)",
    ])
      for (const parse of [portOfEpsv, addressOfPasv])
        assert.throws(() => parse(reply(line)), { code: "protocol-violation" });
    holds(
      fc.property(fc.stringMatching(/^[(|,\d)]{0,30}$/), (text) => {
        try {
          const port = text.includes("|") ? portOfEpsv(reply(`229 ${text}`)) : addressOfPasv(reply(`227 ${text}`)).port;
          return port >= 1 && port <= 65535;
        } catch (error) {
          return isLichenError(error, "protocol-violation");
        }
      }),
    );
  });
});

describe("an FTP address", () => {
  it("gives the security, the user and the path, and never shows a password", () => {
    const { security, port, user, path } = parseFtpUrl("FTPS://a%40b@[::1]//in%20box/*.c?v");
    assert.deepEqual([security, port, user, path], ["implicit", 990, "a@b", "/in box/*.c?v"]);
    for (const text of ["ftp://a:hunter2@host", "ftp://a:hunter2", "sftp://a:hunter2@host"])
      assert.throws(() => parseFtpUrl(text), { code: "invalid-argument", message: /^(?!.*hunter2)/ });
  });
});
