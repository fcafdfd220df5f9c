import { createDuplexPair } from "../../src/base/pipe.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { createHttpsClient, serveHttps } from "../../src/http/index.ts";
import { connectSmtp } from "../../src/mail/index.ts";
import { Conversation, dial, proxyFromEnvironment, serve, sleep } from "../../src/net/index.ts";
import { splice } from "../../src/ssh/splice.ts";
import { createTlsServer, dialTls } from "../../src/tls/index.ts";
import assert from "../support/assert.js";
import { fc, holds } from "../support/property.js";
import { useSimulation } from "../support/simulation.js";
import { credential, HOST, testRoot } from "../tls/support/pair.js";
import { createDevice } from "../x509/support/device.js";
import { crl, NOW } from "../x509/support/pki.js";

describe("dial", () => {
  const proxy = "ann:secret@proxy.test:3128";

  /** A proxy for CONNECT and for plain requests. Returns a device that can reach nothing else, with what was `asked`. */
  async function behindProxy(server, answer = "HTTP/1.1 200 OK\r\n\r\n") {
    const asked = [];
    await serve(server, "proxy.test:3128", async (connection) => {
      const head = await connection.read();
      const [method, target] = decodeLatin1(head).split(" ");
      asked.push(
        `${method} ${target}${decodeLatin1(head).includes("Proxy-Authorization: Basic YW5uOnNlY3JldA==") ? "" : " anonymous"}`,
      );
      if (method === "CONNECT") await connection.write(encodeLatin1(answer));
      const onward = await dial(server, method === "CONNECT" ? target : "ca.test:80");
      if (method !== "CONNECT") await onward.write(head);
      await splice(connection, onward);
    });
    const connect = (to) => (assert.equal(to.host, "proxy.test"), server.network.connect(to));
    return { ...server, asked, network: { connect } };
  }

  it("keeps what a server says right behind the proxy's answer @core", async () => {
    const device = await behindProxy(
      await createDevice(),
      "HTTP/1.1 100 Wait\r\n\r\nHTTP/1.0 200 OK\r\nA: b\r\n\r\n220 hi",
    );
    const connection = await dial(device, "ca.test:80", { proxy });
    assert.deepEqual([decodeLatin1(await connection.read()), device.asked], ["220 hi", ["CONNECT ca.test:80"]]);
    await connection.close();
  });

  for (const [answer, expected] of [
    ["HTTP/1.1 407 Who?\r\n\r\n", { code: "authentication-failed", details: { status: 407 } }],
    ["HTTP/1.1 403 No\r\n\r\n", { code: "refused-by-peer", message: /^The proxy proxy.test:3128 refused/ }],
    ["SSH-2.0-x\r\n", { code: "protocol-violation" }],
    [`HTTP/1.1 200 OK\r\n${"A: b\r\n".repeat(200)}`, { code: "limit-exceeded" }],
  ]) {
    it(`fails with ${expected.code} at a proxy's wrong answer`, async () => {
      await assert.rejects(dial(await behindProxy(await createDevice(), answer), "ca.test:80", { proxy }), expected);
    });
  }

  it("writes nothing but an address into the proxy's request", async () => {
    const device = await behindProxy(await createDevice());
    await assert.rejects(dial(device, { host: "a\r\nX: y", port: 1 }, { proxy }), { code: "invalid-argument" });
    assert.deepEqual(device.asked, []);
  });

  const tls = () => ({ trust: { roots: [testRoot()] }, groups: ["X25519"] });
  for (const [name, connect] of Object.entries({
    dialTls: (device) => dialTls(device, HOST, { ...tls(), proxy }),
    async createHttpsClient(device) {
      const client = createHttpsClient(device, { tls: tls(), proxy });
      await client.request(`https://${HOST}/`);
      return client;
    },
    connectSmtp: (device) => connectSmtp(device, { host: HOST, port: 465, tls: tls(), proxy }),
  })) {
    it(`takes the CRLs of ${name} through its proxy too`, async () => {
      const server = await createDevice({ crl: crl(testRoot()) });
      const credentials = [await credential(HOST, { crls: ["http://ca.test/crl"] })];
      await serveHttps(server, `${HOST}:443`, () => ({}), { tls: { credentials } });
      await serve(server, `${HOST}:465`, async (connection) => {
        const talk = new Conversation(server, await createTlsServer(server, { credentials }).accept(connection));
        for (let reply = "220 hi"; ; reply = (await talk.readLine()) && "250 ok") await talk.writeLine(reply);
      });
      const device = await behindProxy(server);
      await (await connect(device)).close();
      assert.deepEqual(device.asked.slice(1), ["GET http://ca.test/crl"]);
    });
  }

  it("chooses the proxy anew for each URL of a redirect", async () => {
    const server = await createDevice({
      go: { head: "302 Found\r\nLocation: http://far.test/there" },
      there: encodeLatin1(""),
    });
    const { asked } = await behindProxy(server);
    const client = createHttpsClient(server, {
      proxy: (host, scheme) => (host === "far.test" && scheme === "http" ? proxy : undefined),
    });
    assert.deepEqual([(await client.request("http://ca.test/go")).status, asked], [200, ["GET http://far.test/there"]]);
    await client.close();
  });
});

describe("the proxy variables", () => {
  const choose = (variables, host, scheme = "https") =>
    proxyFromEnvironment({ process: { env: (name) => variables[name] } })(host, scheme);

  it("are read by the scheme, then all_proxy, and never from HTTP_PROXY", () => {
    const variables = { HTTP_PROXY: "cgi:1", HTTPS_PROXY: "secure:2" };
    assert.deepEqual([choose(variables, "a", "http"), choose(variables, "a")], [undefined, "secure:2"]);
    assert.equal(choose({ ...variables, ALL_PROXY: "http://any/" }, "a", "http"), "http://any:1080");
  });

  it("exempt a domain, an address or a network", () => {
    const isExempt = (no_proxy, host) => !choose({ no_proxy, all_proxy: "p:1" }, host);
    const exempt = [
      "* a",
      "b,Plant.test a.plant.test",
      ".plant.test. plant.test",
      "10.0.0.0/9 10.127.0.1",
      "::1 0::1",
      "fd00::/8 fd12::1",
    ];
    const others = ["plant.test myplant.test", "a,* b", "10.0.0.0/9 10.128.0.1", "0.0.1 10.0.0.1", "10.0.0.0/8 ::1"];
    assert.deepEqual(
      [...exempt, ...others].filter((row) => isExempt(...row.split(" "))),
      exempt,
    );
  });
});

describe("serve", () => {
  const simulation = useSimulation();
  /** An echo server, which admits a client at its first byte if that is "+". */
  async function start(options) {
    const { device } = simulation;
    const errors = [];
    async function echo(connection, visit) {
      for (let chunk; (chunk = await connection.read()); await connection.write(chunk))
        if (chunk[0] === 0x2b) visit.admit();
    }
    const server = await serve(device, "a.test:0", echo, { onError: ({ code }) => errors.push(code), ...options });
    const say = (client, text) =>
      client
        .write(encodeLatin1(text))
        .then(client.read)
        .then(
          (chunk) => chunk && decodeLatin1(chunk),
          () => null,
        );
    async function join(first) {
      const client = await dial(device, server.address);
      await say(client, first);
      return (text = "?") => say(client, text);
    }
    return { server, errors, join, clock: device.clock };
  }

  it("drops a stranger that trickles, and keeps one that was admitted", async () => {
    const { join, errors, clock } = await start({ admitWithinMs: 5000 });
    const [stranger, user] = [await join("-"), await join("+")];
    while (await stranger()) await sleep(clock, 700);
    assert.deepEqual([clock.monotonic(), await user(), errors], [5600, "?", ["timeout"]]);
  });

  it("makes room by dropping the oldest stranger, and otherwise refuses", async () => {
    const { join, errors } = await start({ maxConnections: 2 });
    const clients = [await join("+"), await join("-"), await join("+"), await join("+")];
    assert.deepEqual(await Promise.all(clients.map((client) => client())), ["?", null, "?", null]);
    assert.deepEqual(errors, ["limit-exceeded", "limit-exceeded"]);
  });

  it("lets admitted clients finish when it stops, but only for so long", async () => {
    const { join, server, errors, clock } = await start();
    const [stranger, user] = [await join("-"), await join("+")];
    const closing = server.close({ drainMs: 3000 });
    assert.deepEqual([await stranger(), await user()], [null, "?"]);
    await assert.rejects(join("+"), { code: "connection-refused" });
    await Promise.all([closing, server.finished]);
    assert.deepEqual([clock.monotonic(), await user(), errors], [3000, null, []]);
  });

  it("serves the one stream that inetd hands over, and then finishes", async () => {
    const [near, far] = createDuplexPair();
    const server = await serve(simulation.device, far, (connection) => connection.write(encodeLatin1("hi")));
    await server.finished;
    assert.deepEqual([decodeLatin1(await near.read()), await near.read(), server.address], ["hi", null, undefined]);
  });
});

describe("a conversation", () => {
  const simulation = useSimulation(NOW);
  const pair = (options) => createDuplexPair(1e6).map((end) => new Conversation(simulation.device, end, options));

  it("carries any lines and frames, however they are split", async () => {
    const line = fc.string({ unit: "binary" }).filter((text) => !/[\r\n\0]/.test(text));
    await holds(
      fc.asyncProperty(
        fc.array(fc.oneof(line, fc.uint8Array())),
        fc.integer({ min: 1, max: 9 }),
        async (items, size) => {
          const [near, far] = createDuplexPair(1e6);
          async function write(bytes) {
            for (let at = 0; at < bytes.length; at += size) await near.write(bytes.subarray(at, at + size));
          }
          const [ours, theirs] = [{ ...near, write }, far].map((end) => new Conversation(simulation.device, end));
          for (const item of items) await (typeof item === "string" ? ours.writeLine(item) : ours.writeFrame(2, item));
          await ours.end();
          for (const item of items)
            assert.deepEqual(await (typeof item === "string" ? theirs.readLine() : theirs.readFrame(2)), item);
          assert.ok(await theirs.hasEnded());
        },
      ),
    );
  });

  it("refuses a second line in one, and what is too long either way", async () => {
    const [ours, theirs] = pair({ maxBytes: 8 });
    await assert.rejects(ours.writeLine("a\nb"), { code: "invalid-argument" });
    await assert.rejects(ours.writeFrame(1, new Uint8Array(256)), { name: "LichenError" });
    await Promise.all([ours.writeFrame(1, new Uint8Array(9)), theirs.writeLine("123456789")]);
    for (const reading of [theirs.readFrame(1), ours.readLine()])
      await assert.rejects(reading, { code: "limit-exceeded" });
  });

  it("names its peer when that is silent or gone", async () => {
    const [ours, theirs] = pair({ peer: "the scale", timeoutMs: 2000 });
    await assert.rejects(ours.readLine(), /^Timed out after 2 s waiting for the scale\.$/);
    await theirs.end();
    await assert.rejects(ours.readLine(), /^The scale closed the connection\.$/);
  });

  it("does not take plain text along into TLS", async () => {
    const [ours, theirs] = pair();
    await theirs.write(encodeLatin1("OK\r\nINJECTED\r\n"));
    await ours.readLine();
    await assert.rejects(ours.upgrade(assert.fail), { code: "protocol-violation", message: /in the clear/ });
  });
});
