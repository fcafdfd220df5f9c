import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import { Readable } from "node:stream";
import * as tls from "node:tls";
import { createGunzip, gzipSync } from "node:zlib";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { collect, writeAll } from "../../src/base/streams.ts";
import { sleep } from "../../src/net/timers.ts";
import { readBody, requestFraming, writeBody } from "../../src/http/body.ts";
import { createHttpClient } from "../../src/http/client.ts";
import { readRequestHead, writeResponseHead } from "../../src/http/head.ts";
import { fromNodeStream, toNodeStream } from "../../targets/node/streams.ts";
import { inPieces, platform } from "../support/platform.js";
import { freePort, needsPrograms, runOk, start, useFolder } from "../support/workstation.js";

const LOOPBACK = "127.0.0.1";
const DATA = randomBytes(1_000_000);
const bytesOf = async ({ body }) => Buffer.from(await collect(body, Infinity));
const assertIsData = (bytes) => assert.ok(DATA.equals(bytes), `These ${bytes.length} bytes are not the data.`);

function answer(request, response) {
  if (request.url === "/echo") {
    response.setHeader("Framing", request.headers["transfer-encoding"] ?? request.headers["content-length"]);
    request.pipe(response);
  } else if (request.url === "/gzip") response.writeHead(200, { "Content-Encoding": "gzip" }).end(gzipSync(DATA));
  else if (request.url === "/cut") response.write("some", () => response.destroy());
  else response.end(DATA);
}

describe("HTTP against other implementations", () => {
  needsPrograms("busybox", "curl", "openssl", "tinyproxy");
  const folder = useFolder();
  const cleanUps = [];
  afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

  function clientWith(options) {
    const client = createHttpClient(platform, options);
    cleanUps.push(client.close);
    return client;
  }

  async function listen(server) {
    await once(server.listen(0, LOOPBACK), "listening");
    cleanUps.push(() => server.close().closeAllConnections());
    return `${LOOPBACK}:${server.address().port}`;
  }

  async function startPeer(program, argsFor) {
    const port = await freePort();
    const peer = start(program, argsFor(port));
    cleanUps.push(peer.stop);
    for (let tries = 0; tries < 200; tries++) {
      const connection = await platform.network
        .connect({ host: LOOPBACK, port })
        .catch(() => sleep(platform.clock, 25));
      if (connection) return connection.close().then(() => `${LOOPBACK}:${port}`);
    }
    throw new Error(`${program} does not listen:\n${peer.output()}`);
  }

  it("talks to Node's server, all on one connection", async () => {
    let connections = 0;
    const origin = `http://${await listen(http.createServer(answer).on("connection", () => connections++))}`;
    const client = clientWith({ decoders: { gzip: (encoded) => Readable.from(encoded).pipe(createGunzip()) } });
    assertIsData(await bytesOf(await client.request(origin)));
    assert.equal((await bytesOf(await client.request(origin, { method: "HEAD" }))).length, 0);
    assertIsData(await bytesOf(await client.request(`${origin}/gzip`)));
    for (const [body, headers, framing] of [
      [DATA, { Expect: "100-continue" }, "1000000"],
      [inPieces(DATA, 7777), {}, "chunked"],
      [inPieces(DATA, 7777), { "Content-Length": "1000000" }, "1000000"],
    ]) {
      const response = await client.request(`${origin}/echo`, { method: "POST", body, headers });
      assert.equal(response.headers.get("framing"), framing);
      assertIsData(await bytesOf(response));
    }
    assert.equal(connections, 1);
    await assert.rejects(client.request(`${origin}/cut`).then(bytesOf), /cut short/);
  });

  it("talks to BusyBox's server", async () => {
    mkdirSync(folder.file("www", "Issuing CA"), { recursive: true });
    mkdirSync(folder.file("www", "crl"));
    for (const name of ["Issuing CA", "crl"]) writeFileSync(folder.file("www", name, "index.html"), DATA);
    writeFileSync(folder.file("httpd.conf"), "/crl:user:secret\n");
    const options = ["-h", folder.file("www"), "-c", folder.file("httpd.conf")];
    const address = await startPeer("busybox", (port) => ["httpd", "-f", "-p", `${LOOPBACK}:${port}`, ...options]);
    const client = clientWith();
    assertIsData(await bytesOf(await client.request(`http://${address}/Issuing CA/`)));
    assert.equal((await client.request(`http://${address}/crl/`)).status, 401);
    const redirected = await client.request(`http://user:secret@${address}/crl`);
    assert.equal(redirected.url, `http://${address}/crl/`);
    assertIsData(await bytesOf(redirected));
  });

  it("goes through Tinyproxy with a password, for HTTP and for HTTPS", async () => {
    const [keyFile, certFile] = [folder.file("key.pem"), folder.file("cert.pem")];
    const subject = ["-subj", "/CN=test", "-addext", `subjectAltName=IP:${LOOPBACK}`];
    const newKey = ["-newkey", "ed25519", "-nodes", "-keyout", keyFile];
    await runOk("openssl", ["req", "-x509", ...newKey, ...subject, "-out", certFile]);
    const [key, cert] = [readFileSync(keyFile), readFileSync(certFile)];
    const secure = async (connection, host) => {
      const socket = tls.connect({ socket: toNodeStream(connection), host, ca: cert });
      await once(socket, "secureConnect");
      return fromNodeStream(socket);
    };
    const plain = `http://${await listen(http.createServer(answer))}`;
    const secured = `https://${await listen(https.createServer({ key, cert }, answer))}`;
    const proxy = await startPeer("tinyproxy", (port) => {
      writeFileSync(folder.file("proxy.conf"), `Port ${port}\nListen ${LOOPBACK}\nTimeout 30\nBasicAuth user secret\n`);
      return ["-d", "-c", folder.file("proxy.conf")];
    });

    const client = clientWith({ proxy: `http://user:secret@${proxy}`, secure });
    const proxied = await client.request(plain);
    assert.match(proxied.headers.get("via"), /tinyproxy/);
    assertIsData(await bytesOf(proxied));
    assertIsData(await bytesOf(await client.request(`${secured}/echo`, { method: "POST", body: DATA })));

    const anonymous = clientWith({ proxy, secure });
    assert.equal((await anonymous.request(plain)).status, 407);
    await assert.rejects(anonymous.request(secured), { code: "authentication-failed" });
  });

  it("reads curl's requests, and writes responses that curl reads", async () => {
    const listener = await platform.network.listen({ host: LOOPBACK, port: 0 });
    cleanUps.push(listener.close);
    async function echo() {
      const connection = await listener.accept();
      cleanUps.push(connection.close);
      const reader = new StreamReader(connection, "The request");
      const head = await readRequestHead(reader);
      const body = await collect(readBody(reader, requestFraming(head), connection), Infinity);
      const fields = [["Transfer-Encoding", "chunked"]];
      await connection.write(writeResponseHead({ version: "1.1", status: 200, reason: "OK", fields }));
      await writeAll(
        connection,
        writeBody(body, "chunked", () => [["Sum", "1"]]),
      );
      return requestFraming(head);
    }
    const common = ["-q", "-sS", "--noproxy", "*", "-H", "Expect:", `http://${LOOPBACK}:${listener.address.port}/`];
    for (const [upload, framing] of [
      [["--data-binary", "@-"], DATA.length],
      [["-T", "-"], "chunked"],
    ]) {
      const [seen, { bytes }] = await Promise.all([echo(), runOk("curl", [...common, ...upload], { input: DATA })]);
      assert.equal(seen, framing);
      assertIsData(bytes);
    }
  });
});
