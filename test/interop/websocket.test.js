import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { WebSocket, WebSocketServer } from "ws";
import { encodePrivateKey } from "../../src/crypto/index.ts";
import { encodeCertificates, issueCredential } from "../../src/x509/index.ts";
import { runGuest, startGuest } from "../support/engines.js";
import { platform } from "../support/platform.js";
import { freePort, needsPrograms, PROJECT, runOk, start, useFolder } from "../support/workstation.js";
import { runApp } from "../web/run.js";

const PYTHON = ["/usr/bin/python3", join(PROJECT, "test/interop/websocket-peer.py")];
const IMPORTS = `import { platform } from "#test-target";
  import { serveHttp } from "../../src/http/server.ts";
  import { acceptWebSocket, connectWebSocket } from "../../src/websocket/index.ts";
  import { encodeLatin1 } from "../../src/base/text.ts";
  import { readCertificates } from "../../src/x509/index.ts";
  import assert from "../../test/support/assert.js";`;

const clientOf = (urls, root) => `${IMPORTS}
  for (const url of ${JSON.stringify(urls)}) {
    if (url.startsWith("wss")) await assert.rejects(connectWebSocket(platform, url), { code: "untrusted-peer" });
    const tls = { trust: { roots: readCertificates(encodeLatin1(${JSON.stringify(root)})) } };
    const socket = await connectWebSocket(platform, url, { protocols: ["v2", "v1"], tls });
    for (const message of ["", "Grüße 😀", ...[0, 125, 126, 65535, 65536].map((size) => new Uint8Array(size).fill(size % 251))]) {
      await socket.send(message);
      assert.deepEqual(await socket.receive(), message);
    }
    await socket.close(4000, "done");
    assert.deepEqual([socket.protocol, socket.closure.code], ["v1", 4000]);
  }`;

const SERVER = `${IMPORTS}
  async function echo(socket) {
    for (let message; (message = await socket.receive()) !== null;) await socket.send(message);
  }
  const handle = (request) => acceptWebSocket(platform, request, echo, { protocols: ["v1"] });
  const server = await serveHttp(platform, platform.process.args[0] ?? platform.process.stdio, handle);
  await platform.process.stderr.write(encodeLatin1("listening"));
  await server.finished;`;

/** It uses only what the standard has. */
const PROGRAM = `
  const [url, refusing] = process.argv.slice(2);
  const next = (socket, type) => new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }));
  const socket = new WebSocket(url, ["v2", "v1"]);
  console.log(socket.readyState === WebSocket.CONNECTING, socket.binaryType, socket.url === url + "/");
  for (const misuse of [() => socket.send("early"), () => socket.close(1001), () => new WebSocket("ftp://a"), () => new WebSocket(url, ["a", "a"])])
    try { misuse(); } catch (error) { console.log(error.name); }
  await new Promise((resolve) => (socket.onopen = resolve));
  socket.send(new Blob(["first"]));
  socket.send("zwölf");
  console.log(socket.protocol, socket.bufferedAmount);
  const seen = [];
  await new Promise((resolve) => (socket.onmessage = ({ data }) => seen.push(data) === 2 && resolve()));
  console.log(seen[0] instanceof Blob, await seen[0].text(), seen[1], socket.bufferedAmount);
  socket.binaryType = "arraybuffer";
  socket.send(Uint8Array.of(1, 2, 3).subarray(1));
  console.log(new Uint8Array((await next(socket, "message")).data).join());
  socket.close(4000, "done");
  console.log(socket.readyState);
  const { code, reason, wasClean } = await next(socket, "close");
  console.log(code, reason, wasClean, socket.readyState);
  const [refused, dropped] = [new WebSocket(refusing), new WebSocket(url)];
  dropped.close();
  const failures = [refused, dropped].map((each) => Promise.all([next(each, "error"), next(each, "close")]));
  for (const [, closed] of await Promise.all(failures)) console.log(closed.code, closed.wasClean);`;

const PRINTED = `true blob true\nInvalidStateError\nInvalidAccessError\nSyntaxError\nSyntaxError\nv1 11\ntrue first zwölf 0
2,3\n2\n4000 done true 3\n1006 false\n1006 false\n`;

describe("WebSocket with python3-websockets and ws", function () {
  this.timeout(120_000);
  needsPrograms(PYTHON[0], "socat");
  const folder = useFolder();
  let python, https, urls, root;

  before(async () => {
    const { chain, key } = await issueCredential(platform, { kind: "server", subject: "shop", hosts: ["127.0.0.1"] });
    root = String(Buffer.from(encodeCertificates(chain)));
    https = createServer({ cert: root, key: Buffer.from(await encodePrivateKey(platform, key)) }).listen(
      0,
      "127.0.0.1",
    );
    new WebSocketServer({ server: https, handleProtocols: () => "v1" }).on("connection", (socket) =>
      socket.on("message", (data, binary) => socket.send(data, { binary })),
    );
    await once(https, "listening");
    python = start(PYTHON[0], [PYTHON[1]]);
    urls = [`ws://127.0.0.1:${(await python.waitFor(/port (\d+)/))[1]}`, `wss://127.0.0.1:${https.address().port}`];
  });
  after(() => (https?.close(), python?.stop()));

  for (const engine of ["node", "qjs-x64", "ce"]) {
    it(`is their client on ${engine}`, async () => {
      const { status, stderr } = await runGuest(engine, "client.js", { source: clientOf(urls, root) });
      assert.equal(status, 0, stderr);
      await python.waitFor(/closed 4000 done/);
    });

    it(`is their server on ${engine}`, async () => {
      const port = await freePort();
      // Stock qjs cannot listen, so socat plays inetd.
      const listen = `TCP-LISTEN:${port},bind=127.0.0.1,reuseaddr,fork`;
      const how =
        engine === "qjs-x64"
          ? { wrap: (words) => ["socat", "-d", "-d", listen, `EXEC:${words.join(" ")}`] }
          : { args: [`127.0.0.1:${port}`] };
      const server = await startGuest(engine, "server.js", { source: SERVER, ...how });
      try {
        await server.waitFor(/listening/);
        const url = `ws://127.0.0.1:${port}`;
        assert.equal((await runOk(PYTHON[0], [PYTHON[1], url])).stdout, "v1 4000\n");
        const socket = new WebSocket(url, ["v1"]);
        await once(socket, "open");
        for (const message of ["Grüße", Buffer.alloc(100_001, 7)]) {
          socket.send(message);
          assert.deepEqual(await once(socket, "message"), [Buffer.from(message), typeof message !== "string"]);
        }
        socket.send(Buffer.of(0xff), { binary: false });
        assert.equal((await once(socket, "close"))[0], 1007);
        await assert.rejects(once(new WebSocket(url, { origin: "https://other.test" }), "open"), /403/);
      } finally {
        await server.stop();
      }
    });

    it(`is a global of a program on ${engine}`, async () => {
      writeFileSync(folder.file("app.js"), PROGRAM);
      const args = [urls[0], `ws://127.0.0.1:${await freePort()}`];
      const { status, stdout, stderr } = await runApp(engine, folder.file("app.js"), { folder, args });
      assert.deepEqual({ status, stdout, stderr }, { status: 0, stdout: PRINTED, stderr: "" });
    });
  }
});
