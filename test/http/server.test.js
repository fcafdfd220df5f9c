import { collect, readAll } from "../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { createHttpClient, createHttpsClient, routes, serveHttp, serveHttps } from "../../src/http/index.ts";
import { dial, sleep } from "../../src/net/index.ts";
import assert from "../support/assert.js";
import { useSimulation } from "../support/simulation.js";
import { credential, HOST, testRoot } from "../tls/support/pair.js";
import { NOW } from "../x509/support/pki.js";

const textOf = async (content) => decodeLatin1(await collect(content, Infinity));
const get = (path, more = "") => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const post = (fields, body = "") => `POST /echo HTTP/1.1\r\nHost: a\r\n${fields}\r\n\r\n${body}`;
const ECHO = { protocol: "echo", run: async (connection) => connection.write(await connection.read()) };

const SITE = routes({
  "GET /tills/:id": (_, { id }) => ({ body: `till ${id}` }),
  "GET /files/*": (_, parameters) => ({ body: ["[", parameters["*"], "]"].map(encodeLatin1) }),
  "POST /echo": async ({ body }) => ({ body: await collect(body, Infinity) }),
  "POST /deaf": () => ({ status: 204 }),
  "GET /broken": () => Promise.reject(new Error("The secret is 1234.")),
  "GET /split": () => ({ headers: { Location: "a\r\nSet-Cookie: b" } }),
  "GET /switch": () => ({ upgrade: ECHO }),
  "GET /who": ({ connection }) => ({ body: String(connection.info.peer.chain[0].subject) }),
});

describe("the HTTP server", () => {
  const simulation = useSimulation(NOW);
  let errors;
  async function start(options) {
    errors = [];
    await serveHttp(simulation.device, "a:80", SITE, {
      onError: (error) => errors.push(error.code ?? error.message),
      ...options,
    });
  }
  const connect = () => dial(simulation.device, "a:80");
  /** All that the server says to `text`, without its dates. */
  async function answerTo(text) {
    const connection = await connect();
    await connection.write(encodeLatin1(text));
    await connection.end();
    return (await textOf(readAll(connection))).replace(/Date: .*\r\n/g, "").replace(/\r\n/g, "|");
  }
  const statusesOf = async (text) => (await answerTo(text)).match(/(?<=HTTP\/1\.1 )\d+/g)?.join();

  it("answers pipelined requests in order, with lengths or chunks @core", async () => {
    await start();
    assert.equal(
      await answerTo(
        get("/tills/a%20b?x=/") +
          post("Transfer-Encoding: chunked", "2\r\nhi\r\n0\r\n\r\n") +
          get("http://a/files/b/c"),
      ),
      "HTTP/1.1 200 OK|Content-Type: text/plain; charset=utf-8|Content-Length: 8||till a b" +
        "HTTP/1.1 200 OK|Content-Length: 2||hi" +
        "HTTP/1.1 200 OK|Transfer-Encoding: chunked||1|[|3|b/c|1|]|0||",
    );
  });

  it("sends no body to HEAD, and no chunks to HTTP/1.0", async () => {
    await start();
    assert.match(await answerTo(get("/tills/1").replace("GET", "HEAD")), /Content-Length: 6\|\|$/);
    assert.equal(await answerTo("GET /files/a HTTP/1.0\r\n\r\n"), "HTTP/1.1 200 OK|Connection: close||[a]");
  });

  for (const [title, request, statuses] of [
    ["an unknown path, and goes on", get("/tills") + get("/tills/1"), "404,200"],
    ["another method", get("/echo"), "405"],
    ...["/files/../a", "/files/%2e%2e/a", "/tills/a%2fb", "/tills/a%5cb", "/tills/%00", "/tills/%ff"].map((path) => [
      path,
      get(path),
      "400",
    ]),
    ["two lengths", post("Content-Length: 1\r\nTransfer-Encoding: chunked") + get("/tills/1"), "400"],
    ["a bad chunk", post("Transfer-Encoding: chunked", "x\r\n"), "400"],
    ["a long body before reading it", post("Content-Length: 11\r\nExpect: 100-continue"), "413"],
    ["long chunks", post("Transfer-Encoding: chunked", `b\r\n${"x".repeat(11)}\r\n0\r\n\r\n`), "413"],
    ["a long target", get(`/${"x".repeat(40_000)}`), "414"],
    ["a header that would split the response", get("/split"), "500"],
    ["a switch that was not asked for", get("/switch"), "500"],
  ]) {
    it(`refuses ${title}`, async () => {
      await start({ maxBodyBytes: 10 });
      assert.equal(await statusesOf(request), statuses);
    });
  }

  it("never reads an unread body as the next request", async () => {
    await start();
    const hidden = get("/tills/1");
    assert.equal(await statusesOf(post(`Content-Length: ${hidden.length}`, hidden).replace("echo", "deaf")), "204");
  });

  it("asks for a body that is held back", async () => {
    await start();
    assert.equal(await statusesOf(post("Content-Length: 1\r\nExpect: 100-continue", "x")), "100,200");
  });

  it("tells a handler's failure to onError, and not to the client", async () => {
    await start();
    assert.match(await answerTo(get("/broken")), /^HTTP\/1.1 500 [^4]*$/);
    await sleep(simulation.device.clock, 1);
    assert.deepEqual(errors, ["The secret is 1234."]);
  });

  for (const [title, opening, limitMs] of [
    ["its head", "GET / HTTP/1.1\r\nA: ", 30_000],
    ["its second head", `${get("/tills/1")}GET / HTTP/1.1\r\nA: `, 30_000],
    ["its body", post("Content-Length: 9999"), 60_000],
  ]) {
    it(`drops a client that trickles ${title}`, async () => {
      await start();
      const [connection, { clock }] = [await connect(), simulation.device];
      for (
        let text = opening;
        await connection.write(encodeLatin1(text)).then(
          () => true,
          () => false,
        );
        text = "x"
      )
        await sleep(clock, 7000);
      assert.deepEqual([Math.floor((clock.monotonic() - limitMs) / 7000), errors], [0, ["timeout"]]);
    });
  }

  it("keeps a connection for the client, and lets an unused one go without a word", async () => {
    await start();
    const client = createHttpClient(simulation.device);
    for (const id of [1, 2])
      assert.equal(await textOf((await client.request(`http://a/tills/${id}`)).body), `till ${id}`);
    await sleep(simulation.device.clock, 31_000);
    assert.deepEqual([simulation.device.network.connections.length, errors], [1, []]);
  });

  it("hands both sides the stream after 101, and only for the protocol that was asked for", async () => {
    await start();
    const client = createHttpClient(simulation.device);
    const { status, connection } = await client.request("http://a/switch", { upgrade: "Echo" });
    await assert.rejects(
      client.request("http://a/switch", { upgrade: "other", headers: { Upgrade: "echo" } }),
      /switched protocols/,
    );
    await client.close();
    await sleep(simulation.device.clock, 200_000);
    await connection.write(encodeLatin1("hi"));
    assert.deepEqual([status, await textOf(readAll(connection))], [101, "hi"]);
  });

  it("shows a handler the client's certificate, and lets nobody in without one", async () => {
    const { device } = simulation;
    const common = { trust: { roots: [testRoot()] }, groups: ["X25519"] };
    const tls = { ...common, credentials: [await credential(HOST)], clientCertificates: "require" };
    await serveHttps(device, `${HOST}:443`, SITE, { tls });
    const who = async (credentials) =>
      textOf(
        (await createHttpsClient(device, { tls: { ...common, credentials } }).request(`https://${HOST}/who`)).body,
      );
    assert.equal(await who([await credential("till")]), "CN=till");
    await assert.rejects(who([]), /certificate/);
    await assert.rejects(serveHttp(device, "a:80", SITE, { tls }), /"tls" is not an option/);
    await assert.rejects(
      serveHttps(device, "a:80", SITE, { tls, clientCertificates: "require" }),
      /tls.clientCertificates/,
    );
  });
});
