// Against chrony, which runs with -x and so leaves this machine's clock alone.
import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { userInfo } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { encodePrivateKey } from "../../src/crypto/index.ts";
import { encodeCertificates, issueCredential } from "../../src/x509/index.ts";
import { fetchUnpacked } from "../support/engine-cache.js";
import { lichenOn } from "../support/engines.js";
import { platform } from "../support/platform.js";
import { freePort, lichen, needsPrograms, start, useFolder } from "../support/workstation.js";
import { throughGateway } from "./gateway.js";

const IN_1970 = ["--set", "clockStart=1970-01-02T00:00:00Z"];

describe("the time from other people's servers", function () {
  this.timeout(120_000);
  needsPrograms("apt-get", "socat");
  const folder = useFolder();
  let server, chrony, web, ntpPort, ntp, nts, https;

  const run = (target, line, state = target) => {
    const args = [...(target === "node" ? [] : IN_1970), ...line.split(" ")];
    return lichen(target, args, { cwd: folder.path, state });
  };
  function assertSynced({ status, stdout, stderr }, source, authenticated) {
    assert.equal(status, 0, stderr);
    const result = JSON.parse(stdout);
    assert.deepEqual([result.source, result.authenticated], [source, authenticated]);
    assert.ok(Math.abs(Date.parse(result.time) - Date.now()) < 10_000, result.time);
  }

  before(async () => {
    const ca = await issueCredential(platform, { kind: "ca", subject: "CN=Time CA" });
    server = await issueCredential(platform, { kind: "server", subject: "Time", hosts: ["127.0.0.1"], issuer: ca });
    const [cert, key] = [encodeCertificates(server.chain), Buffer.from(await encodePrivateKey(platform, server.key))];
    const ntsPort = await freePort();
    ntpPort = await freePort();
    const settings = [
      ...["local stratum 2", "allow 127.0.0.1", "bindaddress 127.0.0.1", "cmdport 0", "bindcmdaddress /"],
      ...[`port ${ntpPort}`, `ntsport ${ntsPort}`, "ntsprocesses 0", `pidfile ${folder.file("pid")}`],
      ...[`ntsservercert ${folder.file("server.pem")}`, `ntsserverkey ${folder.file("server.key")}`],
    ];
    const files = { "ca.pem": encodeCertificates(ca.chain), "server.pem": cert, "server.key": key };
    for (const [name, content] of Object.entries(files)) writeFileSync(folder.file(name), content);
    // Installed, it would take the place of the machine's own time service.
    chrony = start(`${fetchUnpacked("chrony")}/usr/sbin/chronyd`, [
      "-x",
      "-d",
      "-4",
      "-U",
      "-u",
      userInfo().username,
      ...settings,
    ]);
    await chrony.waitFor(/Disabled control of system clock/);
    web = createServer({ cert, key }, (_request, response) => response.end());
    await once(web.listen(0, "127.0.0.1"), "listening");
    [ntp, nts] = [`ntp://127.0.0.1:${ntpPort}`, `nts://127.0.0.1:${ntsPort}`];
    https = `https://127.0.0.1:${web.address().port}/`;
    while ((await run("node", `time sync --from ${nts} --roots ca.pem`, "probe")).status !== 0) await sleep(100);
  });
  after(() => Promise.all([chrony?.stop(), web?.close()]));

  for (const target of ["node", "ce"]) {
    it(`comes by NTP and NTS on ${target}`, async () => {
      assertSynced(await run(target, `time sync --from ${ntp} --json`), ntp, false);
      assertSynced(await run(target, `time sync --from ${ntp} --from ${nts} --roots ca.pem --json`), nts, true);
    });
  }

  it("comes by HTTPS to a QuickJS in 1970, whose later commands go by it", async () => {
    const fetch = `fetch ${https} --roots ca.pem`;
    assert.match((await run("quickjs", fetch)).stderr, /clock looks unset.*lichen time sync/);
    assert.match((await run("quickjs", `time sync --from ${nts}`)).stderr, /no UDP/);
    assertSynced(await run("quickjs", `time sync --from ${https} --roots ca.pem --json`), https, true);
    assert.equal((await run("quickjs", fetch)).status, 0);
    assert.match((await run("quickjs", "time show")).stdout, /authenticated\n.*\nSystem clock: +1970/);
  });

  it("is passed from one run of a stock qjs to the next", async () => {
    const onQjs = (line) => lichenOn("qjs-x64", line.split(" "), { cwd: folder.path });
    assertSynced(await onQjs(`time sync --from ${https} --roots ca.pem --json`), https, true);
    assertSynced(await onQjs("time show --json"), https, true);
  });

  it("comes by NTS through a gateway, to a qjs without UDP", async () => {
    const words = `time sync --from ${nts} --roots ca.pem --json`.split(" ");
    const syncing = (way) => lichenOn("qjs-x64", [...way, ...words], { cwd: folder.path });
    assertSynced(await throughGateway(folder, syncing), nts, true);
  });

  it("is not found where nothing listens", async () => {
    for (const target of ["node", "ce"]) {
      const { status, stderr } = await run(target, `time sync --from ntp://127.0.0.1:${await freePort()}`);
      assert.deepEqual([status, /refused/.test(stderr)], [1, true], stderr);
    }
  });

  it("travels in datagrams that keep their bounds, and come from the one peer alone", async () => {
    const [peer, stranger] = [createSocket("udp4"), createSocket("udp4")];
    await Promise.all([peer, stranger].map((socket) => once(socket.bind(0, "127.0.0.1"), "listening")));
    const own = await platform.network.openDatagrams({ host: "127.0.0.1", port: peer.address().port });
    try {
      const [[bytes, { port }]] = await Promise.all([once(peer, "message"), own.send(Uint8Array.of(1))]);
      assert.deepEqual([...bytes], [1]);
      await new Promise((resolve) => stranger.send("x", port, "127.0.0.1", resolve));
      for (const text of ["ab", "c"]) peer.send(text, port, "127.0.0.1");
      assert.deepEqual([await own.receive(), await own.receive()], [Uint8Array.of(97, 98), Uint8Array.of(99)]);
      await Promise.all([assert.rejects(own.receive(), { code: "closed" }), own.close()]);
      await assert.rejects(own.send(Uint8Array.of(1)), { code: "closed" });
    } finally {
      await Promise.all([own.close(), peer.close(), stranger.close()]);
    }
  });
});
