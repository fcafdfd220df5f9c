// Against vsftpd, Pure-FTPd and ProFTPD, also through microsocks and Dante.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { readFile, transfer, writeFile } from "../../../src/files/index.ts";
import { dialFtp } from "../../../src/ftp/index.ts";
import { dial } from "../../../src/net/index.ts";
import { lichenOn } from "../../support/engines.js";
import { needsPrograms, runOk } from "../../support/workstation.js";
import { throughGateway } from "../gateway.js";
import { using } from "../ssh/peers.js";
import { useTlsPki } from "../tls/support.js";
import { PASSWORD, startDante, startMicrosocks, startProFtpd, startPureFtpd, startVsftpd } from "./peers.js";

const BIG = randomBytes(3_000_000);

describe("FTP and FTPS", function () {
  this.timeout(120_000);
  needsPrograms("openssl", "microsocks", "socat");
  const pki = useTlsPki(["rsa"]);
  const { folder } = pki;
  const servers = {};
  before(async function () {
    // Two of the servers change their user.
    if (process.getuid() !== 0 && !process.env.CI) return this.skip();
    servers.vsftpd = await startVsftpd(folder);
    servers["Pure-FTPd"] = await startPureFtpd(folder);
    servers.ProFTPD = await startProFtpd(folder);
    servers.implicit = await startVsftpd(folder, ["implicit_ssl=YES"]);
    servers.microsocks = await startMicrosocks("ann", "p@ss");
    fs.mkdirSync(folder.file("tree", "a b", "empty"), { recursive: true });
    for (const name of ["a b/é [1].txt", ".hidden", "-l"]) fs.writeFileSync(folder.file("tree", name), name);
    fs.writeFileSync(folder.file("tree", "none"), "");
    fs.writeFileSync(folder.file("tree", "some"), BIG.subarray(0, 70_000));
    fs.writeFileSync(folder.file("big"), BIG);
  });
  after(() => Object.values(servers).forEach((server) => server.stop()));

  const urlOf = ({ user, port }, scheme) => `${scheme}://${user}@127.0.0.1:${port}`;
  const connect = (server, scheme, options = {}, platform = pki.platform) =>
    dialFtp(platform, urlOf(server, scheme), {
      password: PASSWORD,
      timeoutMs: 20_000,
      ...options,
      tls: { trust: pki.trust, ...options.tls },
    });
  const checkSame = (a, b) => runOk("diff", ["-r", a, b]);
  let count = 0;

  async function checkRoundTrip(server, ...how) {
    const path = `trip${count++}`;
    await using(connect(server, ...how), async (files) => {
      for (const existing of ["fail", "overwrite"])
        await transfer(pki.platform, folder.file("tree"), { files, path }, { existing });
      await checkSame(folder.file("tree"), `${server.home}/${path}/tree`);
      await transfer(pki.platform, { files, path: `${path}/tree` }, folder.file(path), { move: true });
    });
    await checkSame(folder.file("tree"), folder.file(path, "tree"));
    assert.deepEqual(fs.readdirSync(`${server.home}/${path}`), []);
  }

  /** A platform whose connections are all reset once they have carried `budget` bytes between them. */
  function cutAfter(budget) {
    const links = [];
    async function connect(...args) {
      const link = await pki.platform.network.connect(...args);
      async function write(bytes) {
        await link.write(bytes.subarray(0, Math.max(budget, 0)));
        if ((budget -= bytes.length) < 0) await Promise.all(links.map((each) => each.close()));
      }
      links.push(link);
      return { ...link, write };
    }
    return { ...pki.platform, network: { connect } };
  }

  for (const name of ["vsftpd", "Pure-FTPd", "ProFTPD"]) {
    it(`moves a tree to ${name} and back, in plain text, both versions of TLS, and active mode`, async () => {
      await Promise.all([
        checkRoundTrip(servers[name], "ftp", { dangerouslyFollowPasvAddress: true }),
        checkRoundTrip(servers[name], "ftpes"),
        checkRoundTrip(servers[name], "ftpes", { tls: { versions: ["TLS12"] }, active: true }),
      ]);
    });

    it(`resumes an upload to ${name} that is cut again and again`, async () => {
      for (const scheme of ["ftp", "ftpes"]) {
        const upload = (files) =>
          transfer(pki.platform, folder.file("big"), { files, path: scheme }, { existing: "resume" });
        for (const budget of [10_001, 700_000, 1_234_567]) {
          await assert.rejects(using(connect(servers[name], scheme, {}, cutAfter(budget)), upload));
          // The server must have let go of the file.
          await sleep(100);
        }
        const { bytes } = await using(connect(servers[name], scheme), upload);
        assert.ok(bytes < BIG.length && fs.readFileSync(`${servers[name].home}/${scheme}/big`).equals(BIG));
      }
    });

    it(`stays in step with ${name} through NOOPs, a download that is left, and refusals`, async () => {
      await using(connect(servers[name], "ftpes", { keepAliveMs: 20 }), async (files) => {
        async function* slowly() {
          for (const at of [0, 1, 2]) yield await sleep(50, BIG.subarray(at * 1e6, (at + 1) * 1e6));
        }
        await writeFile(files, "slow", slowly());
        const file = await files.open("slow", "read");
        for (const at of [2e6, 5])
          assert.deepEqual(Buffer.from(await sleep(50, await file.read(at, 9))), BIG.subarray(at, at + 9));
        await assert.rejects(files.open("gone", "read"), { code: "not-found" });
        await assert.rejects(files.createFolder("slow"), { code: "already-exists" });
        assert.ok(BIG.equals(await readFile(files, "slow")));
      });
    });
  }

  it("has TLS from the start, and says which scheme a port wants", async () => {
    await checkRoundTrip(servers.implicit, "ftps");
    await assert.rejects(connect(servers.vsftpd, "ftps"), { message: /write ftpes:/ });
    await assert.rejects(connect(servers.vsftpd, "ftpes", { tls: { trust: {} } }), { code: "untrusted-peer" });
    await assert.rejects(connect(servers.ProFTPD, "ftpes", { password: "wrong" }), { code: "authentication-failed" });
  });

  it("goes through SOCKS proxies, which say why they refuse", async () => {
    servers.dante = await startDante(folder, servers.ProFTPD.port);
    const proxy = `socks5://127.0.0.1:${servers.dante.port}`;
    await checkRoundTrip(servers.vsftpd, "ftpes", { proxy });
    await assert.rejects(connect(servers.ProFTPD, "ftp", { proxy }), {
      code: "refused-by-peer",
      message: /rules forbid/,
    });
    const wrong = `socks5h://ann:guess@127.0.0.1:${servers.microsocks.port}`;
    await assert.rejects(dial(pki.platform, `localhost:${servers.vsftpd.port}`, { proxy: wrong }), {
      code: "authentication-failed",
    });
  });

  for (const [engine, name] of [
    ["node", "ProFTPD"],
    ["qjs-x64", "vsftpd"],
    ["ce", "Pure-FTPd"],
  ])
    it(`puts, lists and gets from ${engine}, with ${name} and through SOCKS`, async () => {
      const [server, proxy] = [servers[name], `socks5h://ann:p%40ss@127.0.0.1:${servers.microsocks.port}`];
      async function ftp(...args) {
        const flags = ["--roots", "root.pem", "--password", PASSWORD];
        const { status, stdout, stderr } = await lichenOn(engine, ["ftp", ...args, ...flags], { cwd: folder.path });
        assert.equal(status, 0, stderr);
        return stdout;
      }
      const url = `${urlOf(server, "ftpes")}/${engine}`;
      await ftp("put", "tree/some", `${url}/day%201.csv`);
      const { entries } = JSON.parse(await ftp("list", url, "--json", "--proxy", proxy));
      assert.deepEqual(
        entries.map(({ name, type, size }) => [name, type, size]),
        [["day 1.csv", "file", 70_000]],
      );
      await ftp("get", `${url}/*.csv`, `got-${engine}`, "--move");
      await checkSame(folder.file("tree", "some"), folder.file(`got-${engine}`, "day 1.csv"));
      assert.deepEqual(fs.readdirSync(`${server.home}/${engine}`), []);
    });

  it("uploads through a gateway", async () => {
    const { vsftpd } = servers;
    const words = [
      "ftp",
      "put",
      "tree/some",
      `${urlOf(vsftpd, "ftpes")}/far`,
      "--password",
      PASSWORD,
      "--roots",
      "root.pem",
    ];
    const { status, stderr } = await throughGateway(folder, (way) =>
      lichenOn("qjs-x64", [...way, ...words], { cwd: folder.path }),
    );
    assert.equal(status, 0, stderr);
    await checkSame(folder.file("tree", "some"), `${vsftpd.home}/far`);
  });
});
