import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { serveHttp, serveHttps } from "../../src/http/index.ts";
import { createFetch, webHandler } from "../../src/web/index.ts";
import { addToStore, issueCredential } from "../../src/x509/index.ts";
import { createPlatform } from "../../targets/node/index.ts";
import { useFolder } from "../support/workstation.js";

const failsWith = (code) => (error) => {
  assert.deepEqual([error.name, error.message, error.cause.code], ["TypeError", "fetch failed", code]);
  return true;
};

describe("fetch over plain HTTP", () => {
  const folder = useFolder();
  let platform, fetch, origin, connections;
  const server = createServer(async (request, response) => {
    const { url, headers } = request;
    if (url === "/moved") response.writeHead(307, { location: "/echo" }).end();
    else if (url === "/endless") response.write("more");
    else if (url === "/cut") response.write("some", () => response.destroy());
    else response.setHeader("set-cookie", ["a=1", "b=2"]).end(`${url} ${await text(request)}${headers.token ?? ""}`);
  }).on("connection", () => connections++);

  before(async () => {
    await once(server.listen(0, "127.0.0.1"), "listening");
    origin = `http://127.0.0.1:${server.address().port}`;
    platform = createPlatform({ stateFolder: folder.path });
  });
  beforeEach(() => ([fetch, connections] = [createFetch(platform, { proxy: () => undefined }), 0]));
  after(() => (server.closeAllConnections(), server.close()));

  it("takes Node's own classes, and streams a body", async () => {
    const body = ReadableStream.from([Buffer.from("a"), Buffer.from("b")]);
    const request = new Request(`${origin}/echo`, { method: "PUT", body, duplex: "half", headers: { token: "!" } });
    const response = await fetch(request);
    assert.deepEqual([await response.text(), response.headers.getSetCookie()], ["/echo ab!", ["a=1", "b=2"]]);
    assert.equal(await (await fetch(new URL(origin), { method: "POST", body: new Blob(["c"]) })).text(), "/ c");
    assert.equal(connections, 1);
  });

  it("follows a redirect, returns it, or refuses it", async () => {
    const followed = await fetch(`${origin}/moved`, { method: "POST", body: "again" });
    assert.deepEqual(
      [followed.redirected, followed.url, await followed.text()],
      [true, `${origin}/echo`, "/echo again"],
    );
    assert.equal((await fetch(`${origin}/moved`, { redirect: "manual" })).status, 307);
    await assert.rejects(fetch(`${origin}/moved`, { redirect: "error" }), failsWith("unsupported"));
  });

  it("gives out only a body that has the strongest of the hashes named", async () => {
    const claim = (hash, content) => `${hash}-${createHash(hash).update(content).digest("base64")}`;
    assert.equal(await (await fetch(origin, { integrity: claim("sha384", "/ ") })).text(), "/ ");
    for (const integrity of [
      claim("sha256", "other"),
      `${claim("sha256", "/ ")} ${claim("sha512", "")}`,
      claim("md5", "/ "),
    ])
      await assert.rejects(fetch(origin, { integrity }), failsWith("integrity-failed"));
  });

  it("fails a body that is cut short, or aborted", async () => {
    await assert.rejects((await fetch(`${origin}/cut`)).text(), { name: "TypeError", message: "terminated" });
    const controller = new AbortController();
    const reading = (await fetch(`${origin}/endless`, { signal: controller.signal })).text();
    controller.abort(new RangeError("enough"));
    await assert.rejects(reading, RangeError);
    await assert.rejects(fetch(origin, { signal: controller.signal }), RangeError);
  });

  it("closes the connection of a body that is cancelled", async () => {
    const closed = once(server, "request").then(([, response]) => once(response, "close"));
    await (await fetch(`${origin}/endless`)).body.cancel();
    await closed;
  });

  it("uses the proxy of the environment", async () => {
    const process = { ...platform.process, env: (name) => (name === "http_proxy" ? origin : undefined) };
    assert.equal(await (await createFetch({ ...platform, process })(`${origin}/far`)).text(), `${origin}/far `);
  });

  it("refuses a trust option in the wrong place", () => {
    for (const options of [{ roots: [] }, { tls: { roots: [] } }])
      assert.throws(() => createFetch(platform, options), { code: "invalid-argument" });
  });

  it("serves a web handler, which sees no request that a Request cannot hold", async () => {
    const site = await serveHttp(
      platform,
      "127.0.0.1:0",
      webHandler(({ url }) => new Response(url)),
    );
    const ask = (line) => text(connect(site.address.port, "127.0.0.1").end(`${line} HTTP/1.0\r\nHost: till\r\n\r\n`));
    try {
      assert.match(await ask("GET //other/a"), /\r\n\r\nhttp:\/\/till\/\/other\/a$/);
      for (const line of ["TRACE /", "OPTIONS *"]) assert.match(await ask(line), /^HTTP\/1.1 400/);
    } finally {
      await site.close();
    }
  });
});

describe("fetch over TLS", () => {
  const folder = useFolder();
  let platform, root, site, port;
  const direct = (options) => createFetch(platform, { proxy: () => undefined, ...options });

  before(async () => {
    platform = createPlatform({ stateFolder: folder.path });
    root = await issueCredential(platform, { kind: "ca", subject: "CN=Plant" });
    const issue = (kind, subject, more) => issueCredential(platform, { kind, subject, issuer: root, ...more });
    await addToStore(platform, "my", await issue("client", "CN=Till"));
    const tls = {
      credentials: [await issue("server", "CN=Site", { hosts: ["127.0.0.1", "localhost"] })],
      clientCertificates: "request",
      trust: { roots: root.chain },
    };
    const handler = webHandler(({ url }, { connection }) =>
      url.endsWith("/away")
        ? Response.redirect(`https://localhost:${port}/`)
        : new Response(`${new URL(url).protocol} ${connection.info.peer?.chain[0].subject}`),
    );
    site = await serveHttps(platform, "127.0.0.1:0", handler, { tls, onError() {} });
    ({ port } = site.address);
  });
  after(() => site.close());

  it("trusts what its options name, or else the device's store, and nothing more", async () => {
    const url = `https://127.0.0.1:${port}/`;
    await assert.rejects(direct()(url), failsWith("untrusted-peer"));
    assert.ok((await direct({ tls: { trust: { roots: root.chain } } })(url)).ok);
    await addToStore(platform, "root", root.chain[0]);
    assert.ok((await direct()(url)).ok);
  });

  it("shows the device's certificate to the URL's host, and not to one that it redirects to", async () => {
    const ask = async (path) =>
      (await direct({ tls: { trust: { roots: root.chain } } })(`https://127.0.0.1:${port}${path}`)).text();
    assert.deepEqual([await ask("/"), await ask("/away")], ["https: CN=Till", "https: undefined"]);
  });
});
