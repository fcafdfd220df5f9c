import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:https";
import { connect } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { gzipSync } from "node:zlib";
import assert from "../../support/assert.js";
import { lichenOn, runGuest } from "../../support/engines.js";
import { lichen, needsPrograms, start, TARGETS } from "../../support/workstation.js";
import { useTlsPki } from "./support.js";

const hashOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

describe("lichen fetch and verify --connect, against Node's OpenSSL", function () {
  this.timeout(300_000);
  needsPrograms("openssl", "socat", "qemu-arm");
  const pki = useTlsPki();
  const large = randomBytes(20_000_000);
  const servers = [];
  let origin, identity;

  async function listen(server) {
    servers.push(server);
    await once(server.listen(0, "127.0.0.1"), "listening");
    return server.address().port;
  }

  async function answer(request, response) {
    const { url, method, headers, socket } = request;
    const body = Buffer.concat(await request.toArray());
    if (url.startsWith("/large/")) return response.end(large.subarray(0, Number(url.slice(7))));
    if (url === "/gzip") return response.setHeader("Content-Encoding", "gzip").end(gzipSync("squeezed"));
    if (url === "/away")
      return response.writeHead(302, { Location: `${origin.replace("127.0.0.1", "localhost")}/who` }).end();
    if (url === "/cut") return response.setHeader("Content-Length", 99).write("part", () => socket.destroy());
    if (url !== "/who") return response.writeHead(404).end("no");
    const client = socket.getPeerCertificate().subject?.CN;
    response.end(
      [method, body.length, headers.authorization, client, socket.getProtocol(), socket.isSessionReused()].join(),
    );
  }

  before(async () => {
    identity = { cert: pki.read("ec.pem"), key: pki.read("ec.key"), ca: pki.read("root.pem") };
    const lenient = {
      requestCert: true,
      rejectUnauthorized: false,
      minVersion: "TLSv1",
      ciphers: "DEFAULT:@SECLEVEL=0",
    };
    origin = `https://127.0.0.1:${await listen(createServer({ ...identity, ...lenient }, answer))}`;
  });
  after(() => servers.forEach((server) => server.close()));

  const here = (more) => ({
    cwd: pki.folder.path,
    env: { https_proxy: "", HTTPS_PROXY: "", http_proxy: "", no_proxy: "" },
    ...more,
  });
  const fetch = (path, flags = [], target = "node") =>
    lichen(target, ["fetch", origin + path, "--roots", "root.pem", ...flags], here());
  const text = async (...args) => fetch(...args).then(({ stdout, stderr }) => stdout + stderr);

  for (const target of TARGETS) {
    it(`fetch with a PFX, resume from storage, and verify on ${target}`, async () => {
      const flags = ["--cert", "ed25519.pfx", "--password", "test", "--keep-session"];
      assert.deepEqual(
        [await text("/who", flags, target), await text("/who", flags, target)],
        ["GET,0,,ed25519,TLSv1.3,false", "GET,0,,ed25519,TLSv1.3,true"],
      );
      const verify = (...more) =>
        lichen(target, ["verify", "--connect", origin.slice(8), "--roots", "root.pem", "--json", ...more], here());
      const [good, bad] = [await verify(), await verify("--host", "other.test")];
      assert.deepEqual(
        [good.status, JSON.parse(good.stdout).tls.version, bad.status, JSON.parse(bad.stdout).problems[0].code],
        [0, "TLS13", 1, "wrong-name"],
      );
    });
  }

  it("send a method, headers and a body of any size, and undo gzip", async () => {
    writeFileSync(pki.folder.file("body"), large.subarray(0, 1_000_000));
    assert.equal(
      await text("/who", ["--data", "body", "-H", "Authorization: token", "-X", "put"]),
      "PUT,1000000,token,,TLSv1.3,false",
    );
    assert.equal(await text("/gzip", ["--compressed"]), "squeezed");
  });

  it("keep credentials and the client certificate from another host", async () => {
    assert.equal(
      await text("/away", ["-H", "Authorization: token", "--cert", "rsa.pem", "--key", "rsa.key"]),
      "GET,0,,,TLSv1.3,false",
    );
  });

  it("find the client certificate in the store by the server's list of issuers", async () => {
    const options = here({ state: pki.folder.file("with-store") });
    assert.equal((await lichen("node", ["store", "add", "my", "rsa.pfx", "--password", "test"], options)).status, 0);
    assert.equal(
      (await lichen("node", ["fetch", `${origin}/who`, "--roots", "root.pem"], options)).stdout,
      "GET,0,,rsa,TLSv1.3,false",
    );
  });

  it("use an old version only when it is named", async () => {
    assert.equal(await text("/who", ["--tls-versions", "TLS10"]), "GET,0,,,TLSv1,false");
    assert.equal(await text("/who", ["--legacy"]), "GET,0,,,TLSv1.3,false");
    assert.equal((await fetch("/who", ["--tls-versions", "TLS14"])).status, 2);
  });

  it("fail, and leave no file, for an untrusted server, an error status or a cut body", async () => {
    const untrusted = await lichen("node", ["fetch", `${origin}/who`, "--out", "failed"], here());
    const results = [untrusted, await fetch("/absent", ["--out", "failed"]), await fetch("/cut", ["--out", "failed"])];
    assert.deepEqual([results.map(({ status }) => status), existsSync(pki.folder.file("failed"))], [[1, 1, 1], false]);
    assert.match(results.map(({ stderr }) => stderr).join(), /not trusted[^]*404/);
  });

  it("take a close without close_notify only after a body of known length", async () => {
    const statuses = [];
    for (const framing of ["Content-Length: 4\r\n", ""]) {
      const reply = (socket) =>
        socket.once("data", () => socket.write(`HTTP/1.1 200 OK\r\n${framing}\r\nbody`, () => socket.destroy()));
      const url = `https://127.0.0.1:${await listen(createTlsServer(identity, reply))}/`;
      statuses.push((await lichen("node", ["fetch", url, "--roots", "root.pem"], here())).status);
    }
    assert.deepEqual(statuses, [0, 1]);
  });

  it("go through a CONNECT proxy", async () => {
    const asked = [];
    const proxy = createHttpServer().on("connect", ({ url }, socket) => {
      asked.push(url);
      socket.on("error", () => {}).write("HTTP/1.1 200 OK\r\n\r\n");
      socket.pipe(connect(new URL(origin).port, "127.0.0.1").on("error", () => {})).pipe(socket);
    });
    assert.deepEqual(
      [await text("/gzip", ["--compressed", "--http-proxy", `127.0.0.1:${await listen(proxy)}`]), asked],
      ["squeezed", [origin.slice(8)]],
    );
  });

  it("download 20 MB on ce in no more memory than 2 MB @long", async () => {
    const peaks = [];
    for (const size of [2_000_000, 20_000_000]) {
      const { stderr } = await lichen(
        "node",
        ["emulate", "ce", "--stats", "fetch", `${origin}/large/${size}`, "--roots", "root.pem", "--out", "large"],
        here(),
      );
      assert.equal(hashOf(pki.read("large")), hashOf(large.subarray(0, size)), stderr);
      peaks.push(Number(/peak heap (\d+)/.exec(stderr)[1]));
    }
    assert.ok(peaks[1] < 1.2 * peaks[0], `the peaks were ${peaks}`);
  });

  for (const engine of ["qjs-armv7", "qjs-armv5", "node16-armv7"]) {
    it(`complete a handshake on ${engine}`, async () => {
      const { stdout, stderr } = await lichenOn(engine, ["fetch", `${origin}/who`, "--roots", "root.pem"], here());
      assert.equal(stdout + stderr, "GET,0,,,TLSv1.3,false");
    });
  }

  it("run TLS over a serial line on native qjs", async () => {
    const port = await listen(createTlsServer(identity, (socket) => socket.on("error", () => {}).pipe(socket)));
    const tty = pki.folder.file("tty");
    const cable = start("socat", ["-d", "-d", `pty,raw,echo=0,link=${tty}`, `TCP:127.0.0.1:${port}`]);
    await cable.waitFor(/starting data transfer/);
    const source = `import { platform } from "#test-target";
      import { readFile } from "../../src/files/index.ts";
      import { connectTls } from "../../src/tls/index.ts";
      import { readCertificates } from "../../src/x509/index.ts";
      const roots = readCertificates(await readFile(platform.files, "root.pem"));
      const link = await connectTls(platform, await platform.serial.open(${JSON.stringify(tty)}), { host: "localhost", trust: { roots } });
      await link.write(Uint8Array.of(111, 107));
      await platform.process.stdio.write(await link.read());
      await link.close();`;
    const { stdout, stderr } = await runGuest("qjs-x64", "serial.js", { source, cwd: pki.folder.path }).finally(() =>
      cable.stop(),
    );
    assert.equal(stdout + stderr, "ok");
  });
});
