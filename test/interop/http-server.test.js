// The HTTP server against curl and Node's client, and the choice of a proxy against curl's.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { routes, serveHttp, serveHttps } from "../../src/http/index.ts";
import { readCertificates, readCredential } from "../../src/x509/index.ts";
import { platform } from "../support/platform.js";
import { lichen, needsPrograms, run, runOk } from "../support/workstation.js";
import { useTlsPki } from "./tls/support.js";

describe("the HTTP server", () => {
  needsPrograms("curl");
  const pki = useTlsPki();
  const site = routes({
    "GET /port": ({ remote }) => ({ body: `${remote.port} ` }),
    "PUT /echo": ({ body }) => ({ body }),
    "GET /who": ({ connection }) => ({ body: String(connection.info.peer.chain[0].subject) }),
    "GET /switch": () => ({ upgrade: { protocol: "echo", run: async (stream) => stream.write(await stream.read()) } }),
  });
  let plain, secure;
  before(async () => {
    const credentials = [await readCredential(platform, pki.read("ec.pem"), { key: pki.read("ec.key") })];
    const trust = { roots: readCertificates(pki.read("root.pem")) };
    plain = await serveHttp(platform, "127.0.0.1:0", site, { maxBodyBytes: 4e6 });
    secure = await serveHttps(platform, "127.0.0.1:0", site, {
      tls: { credentials, trust, clientCertificates: "require" },
    });
  });
  after(() => Promise.all([plain.close(), secure.close()]));
  const at = (path) => `http://127.0.0.1:${plain.address.port}${path}`;
  const curl = async (...args) =>
    (await runOk("curl", ["-sS", "--noproxy", "*", ...args], { cwd: pki.folder.path })).stdout;

  it("keeps curl's connection", async () => {
    const [first, second] = (await curl(at("/port"), at("/port"))).split(" ");
    assert.equal(first, second);
  });

  it("streams curl's upload back, with a length or in chunks, and refuses a larger one", async () => {
    const bytes = Buffer.alloc(3e6, platform.random.bytes(999));
    writeFileSync(pki.folder.file("up"), bytes);
    for (const flags of [[], ["-H", "Transfer-Encoding: chunked"]]) {
      await curl("-T", "up", "-o", "down", ...flags, at("/echo"));
      assert.ok(readFileSync(pki.folder.file("down")).equals(bytes));
    }
    writeFileSync(pki.folder.file("up"), Buffer.alloc(5e6));
    assert.equal(await curl("-T", "up", "-o", "down", "-w", "%{http_code}", at("/echo")), "413");
  });

  it("knows curl by its certificate", async () => {
    const url = `https://127.0.0.1:${secure.address.port}/who`;
    assert.equal(await curl("--cacert", "root.pem", "--cert", "rsa.pem", "--key", "rsa.key", url), "CN=rsa");
    await assert.rejects(curl("--cacert", "root.pem", url), /certificate required/);
  });

  it("switches protocols for Node's client", async () => {
    const [, socket] = await once(
      request(at("/switch"), { headers: { Connection: "Upgrade", Upgrade: "echo" } }).end(),
      "upgrade",
    );
    assert.equal(String(await socket.end("hi").toArray()), "hi");
  });
});

describe("the proxy variables", () => {
  needsPrograms("curl");
  const server = createServer(({ url }, response) => response.end(url.startsWith("/") ? "direct" : "proxy"));
  before(() => once(server.listen(0, "127.0.0.1"), "listening"));
  after(() => server.close());
  const UNSET = Object.fromEntries(
    ["http", "all", "no"]
      .flatMap((name) => [`${name}_proxy`, `${name}_proxy`.toUpperCase()])
      .map((name) => [name, undefined]),
  );

  for (const [host, variable, exempt] of [
    ["127.0.0.1", "http_proxy"],
    ["127.0.0.1", "HTTP_PROXY"],
    ["127.0.0.1", "ALL_PROXY"],
    ...["*", "a,*", "127.0.0.0/8", "127.128.0.0/9", "0.0.1"].map((list) => ["127.0.0.1", "http_proxy", list]),
    ...["a, .LocalHost", "host", "*.localhost", "localhost."].map((list) => ["localhost", "all_proxy", list]),
  ]) {
    it(`mean what they mean to curl: ${variable} for ${host}, less ${exempt}`, async () => {
      const { port } = server.address();
      const [url, env] = [`http://${host}:${port}/`, { ...UNSET, [variable]: `127.0.0.1:${port}`, NO_PROXY: exempt }];
      const [ours, theirs] = await Promise.all([
        lichen("node", ["fetch", url], { cwd: ".", env }),
        run("curl", ["-s", url], { env }),
      ]);
      assert.match(theirs.stdout, /^(direct|proxy)$/);
      assert.equal(ours.stdout, theirs.stdout);
    });
  }
});
