import { createDuplexPair } from "../../src/base/pipe.ts";
import { sleep } from "../../src/net/timers.ts";
import { encodeUtf16 } from "../../src/base/text.ts";
import { parseClientRules } from "../../src/proxy/index.ts";
import assert from "../support/assert.js";
import { credential } from "../tls/support/pair.js";
import { issue, issueCa } from "../x509/support/pki.js";
import { BACK, FRONT, hearAll, hearUntil, quickTls, say, serverTls, useProxy } from "./support.js";

describe("the proxy", () => {
  const bench = useProxy();
  const pause = (ms) => sleep(bench.device.clock, ms);

  it("adapts TLS to TLS, passes half-closes on, and records the connection @core", async () => {
    await bench.start({
      in: { protocol: "TLS", tls: await serverTls(FRONT.host) },
      out: { protocol: "TLS", tls: quickTls() },
    });
    const [client, server] = await Promise.all([bench.connectTls({ versions: ["TLS12"] }), bench.acceptTls()]);
    await say(client, "question");
    await client.end();
    assert.equal(await hearAll(server), "question");
    await say(server, "answer");
    await server.end();
    assert.deepEqual([await hearAll(client), client.uncleanClose, server.uncleanClose], ["answer", false, false]);
    await bench.proxy.close({ drainMs: 5000 });
    const [{ inboundTls, outboundTls, bytesFromClient, bytesToClient, error }] = bench.records;
    assert.deepEqual(
      [inboundTls.version, outboundTls.version, bytesFromClient, bytesToClient, error],
      ["TLS12", "TLS13", 8, 6, undefined],
    );
  });

  it("does not vouch for a stream that was cut short", async () => {
    await bench.start({
      in: { protocol: "TLS", tls: await serverTls(FRONT.host) },
      out: { protocol: "TLS", tls: quickTls() },
    });
    const transport = await bench.connect();
    const [client, server] = await Promise.all([bench.connectTls({}, transport), bench.acceptTls()]);
    await say(client, "pay 10");
    await transport.end();
    assert.deepEqual([await hearAll(server), server.uncleanClose], ["pay 10", true]);
  });

  it("sends nothing to a server that it does not trust", async () => {
    await bench.start({ out: { protocol: "TLS", tls: { groups: ["X25519"] } } });
    const client = await bench.connect();
    await say(client, "secret");
    await assert.rejects(bench.acceptTls(), { message: /unknown_ca/ });
    assert.equal(await hearAll(client), "");
  });

  it("chooses a host by its exact name, then a wildcard, then the fallback", async () => {
    const hosts = ["*", "*.shop.test", "pay.shop.test"];
    const tunnels = [];
    for (const name of hosts)
      tunnels.push({
        id: name,
        in: { protocol: "TLS", serverNames: [name], tls: await serverTls(name.replace("*", "any")) },
      });
    const served = async (serverName) =>
      bench.connectTls({ serverName, acceptPeer: () => true }).then(
        ({ info }) => info.peer.chain[0].hostNames[0],
        ({ details }) => details.peerAlert,
      );
    await bench.start(tunnels);
    const names = ["PAY.shop.test", "a.shop.test", "a.b.shop.test", false];
    assert.deepEqual(await Promise.all(names.map(served)), ["pay.shop.test", "any.shop.test", "any", "any"]);
    await bench.proxy.update(tunnels.slice(1).map(bench.tunnel));
    assert.equal(await served("other.test"), "unrecognized_name");
  });

  it("holds each host on a shared port to its own client rules, before it connects out", async () => {
    const open = { id: "open", in: { protocol: "TLS", tls: await serverTls(FRONT.host) } };
    await bench.start([
      open,
      {
        in: {
          protocol: "TLS",
          serverNames: ["vault.test"],
          tls: await serverTls("vault.test", { clientCertificates: "require" }),
        },
      },
    ]);
    await assert.rejects((await bench.connectTls({ host: "vault.test" })).read(), { message: /certificate_required/ });
    assert.deepEqual(bench.device.network.connections, ["proxy.test:1"]);
  });

  it("stops reading from one side while the other does not read", async () => {
    await bench.start({});
    const [client] = [await bench.connect(), await bench.accept()];
    let chunks = 0;
    (async () => {
      for (; chunks < 100; chunks++) await client.write(new Uint8Array(65_536));
    })().catch(() => {});
    await pause(50);
    assert.ok(chunks < 6, `${chunks} chunks were taken`);
  });

  it("times out on idleness, not on age", async () => {
    await bench.start({}, { idleTimeoutMs: 600 });
    const [client, server] = [await bench.connect(), await bench.accept()];
    for (let i = 0; i < 8; i++) await say(server, "x").then(() => pause(100));
    assert.equal(await hearAll(client), "xxxxxxxx");
    await bench.proxy.close();
    assert.match(bench.messages.join(), /Nothing passed for 0.6 s/);
  });

  it("gives a handshake a deadline, caps connections, and serves others meanwhile", async () => {
    await bench.start(
      { in: { protocol: "TLS", tls: await serverTls(FRONT.host) } },
      { handshakeTimeoutMs: 1500, maxConnections: 2 },
    );
    const silent = await bench.connect();
    const client = await bench.connectTls();
    assert.equal(await hearAll(await bench.connect()), "");
    assert.equal(await hearAll(silent), "");
    await say(client, "still here.");
    assert.equal(await hearUntil(await bench.accept(), "."), "still here.");
    assert.match(bench.messages.join(), /turned away.*Timed out/);
  });

  it("keeps live connections through an update, and the old tunnels after a bad one", async () => {
    await bench.start({});
    const [client, server] = [await bench.connect(), await bench.accept()];
    const moved = { ...FRONT, port: 3 };
    await bench.proxy.update([bench.tunnel({ in: { at: moved } })]);
    await assert.rejects(bench.connect(), { code: "connection-refused" });
    await assert.rejects(bench.proxy.update([bench.tunnel({ in: { protocol: "TLS" } })]), {
      message: /needs a certificate/,
    });
    await assert.rejects(bench.proxy.update([bench.tunnel({ in: { at: BACK } })]), {
      message: /No listener could be started/,
    });
    await say(client, "old.");
    await say(await bench.connect(moved), "new.");
    assert.deepEqual([await hearUntil(server, "."), await hearUntil(await bench.accept(), ".")], ["old.", "new."]);
  });

  it("drains: no new clients, and live ones may finish", async () => {
    await bench.start({});
    const [client, server] = [await bench.connect(), await bench.accept()];
    const closing = bench.proxy.close({ drainMs: 20_000 });
    await pause(10);
    await assert.rejects(bench.connect(), { code: "connection-refused" });
    await Promise.all([say(server, "last").then(() => server.end()), client.end(), closing]);
    assert.deepEqual([await hearAll(client), bench.records[0].error], ["last", undefined]);
  });

  it("takes no tunnels once it is closed", async () => {
    await (await bench.start({})).close();
    await assert.rejects(bench.proxy.update([bench.tunnel()]), { code: "closed" });
    await assert.rejects(bench.connect(), { code: "connection-refused" });
  });

  it("refuses tunnels that clash or make no sense", async () => {
    const tls = await serverTls(FRONT.host);
    for (const [tunnels, message] of [
      [[{}, { id: "u" }], /only by different server names/],
      [[{}, { in: { at: BACK } }], /Two tunnels have the id/],
      [{ in: { tls } }, /would go unused/],
      [{ in: { protocol: "HTTP" }, out: { protocol: "SMTPE" } }, /HTTP to SMTP/],
      [{ http: { realIp: true } }, /HTTP settings/],
      [{ in: { protocol: "TLS", tls, serverNames: ["a*.test"] } }, /not a server name/],
    ]) {
      await assert.rejects(bench.start(tunnels), { message });
    }
  });

  describe("with a serial port", () => {
    const LINE = { path: "COM1:" };
    function plugIn() {
      const cables = [];
      bench.device.serial = {
        async open() {
          const [near, far] = createDuplexPair();
          cables.push(far);
          return { ...near, end: async () => {} };
        },
      };
      return cables;
    }

    it("lends it to one client at a time, and waits for the device's last answer", async () => {
      const cables = plugIn();
      await bench.start({ out: { at: LINE } });
      const client = await bench.connect();
      await say(client, "weigh.").then(() => client.end());
      assert.equal(await hearAll(await bench.connect()), "");
      assert.equal(await hearUntil(cables[0], "."), "weigh.");
      await say(cables[0], "7 kg");
      assert.deepEqual([await hearAll(client), cables.length], ["7 kg", 1]);
    });

    it("connects the device again when the server hangs up, without reopening the port or losing bytes", async () => {
      const cables = plugIn();
      await bench.start({ in: { at: LINE } });
      await (await bench.accept()).end();
      while (bench.records.length === 0) await pause(20);
      await say(cables[0], "meanwhile.");
      assert.deepEqual([await hearUntil(await bench.accept(), "."), cables.length], ["meanwhile.", 1]);
    });
  });
});

describe("client certificate rules", () => {
  const verdicts = (text, peers) =>
    peers.map(([leaf, ...codes]) =>
      parseClientRules(text)({ chain: [leaf], validation: { problems: codes.map((code) => ({ code })) } }),
    );

  it("go by the first match, and never excuse a bad chain except for a pinned certificate's CA", async () => {
    const ca = issueCa("Fleet");
    const [till, stolen, poser] = ["O=Shop/CN=Till 1", "O=Shop/CN=Till 2", "CN=x, O=Shop, CN=Till 3"].map((name) =>
      issue(name, ca),
    );
    const [scanner] = (await credential("scanner")).chain;
    const revocable = issue("Revocable", ca, { crls: ["http://ca.test/"] });
    const text = `# Stolen\r\nREJECT ${stolen.sha256.toUpperCase()}\r\naccept subject o=shop, CN=till *  # all\r\naccept ${scanner.sha256}\r\naccept ${revocable.sha256}`;
    const peers = [
      [till],
      [stolen],
      [poser],
      [till, "revoked"],
      [till, "unknown-ca"],
      [scanner, "unknown-ca"],
      [scanner, "unknown-ca", "expired"],
      [revocable, "unknown-ca"],
    ];
    assert.deepEqual(verdicts(encodeUtf16(`\ufeff${text}`, "le"), peers), [
      true,
      false,
      false,
      false,
      false,
      true,
      false,
      false,
    ]);
    assert.deepEqual(verdicts("reject issuer CN=Fleet\naccept *", [[till], [scanner], [scanner, "unknown-ca"]]), [
      false,
      true,
      false,
    ]);
  });

  it("name the line of a mistake", () => {
    for (const line of ["allow *", "reject subject Nickname=x", "reject 12ab"])
      assert.throws(() => parseClientRules(`\n${line}`), { message: /^Line 2/ });
  });
});
