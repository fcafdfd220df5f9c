import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import * as net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import * as tls from "node:tls";
import assert from "../../support/assert.js";
import { freePort, needsPrograms } from "../../support/workstation.js";
import { useTlsPki } from "../tls/support.js";
import { useProxies } from "./support.js";

const megabytesOf = ({ child }) =>
  Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "latin1"))[1]) / 1024;

async function inParallel(count, width, work) {
  let next = 0;
  const worker = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, worker));
}

describe("lichen proxy under load", function () {
  this.timeout(300_000);
  needsPrograms("openssl");
  const pki = useTlsPki();
  const proxies = useProxies(pki);
  let secureContext;
  before(() => void (secureContext = tls.createSecureContext({ ca: pki.read("root.pem"), ecdhCurve: "X25519" })));

  const echoServer = () => proxies.listen(net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket)));
  const serveTls = (out) =>
    proxies.run(`-i 0 -c ec.pem --certificate-key-path ec.key -o 127.0.0.1:${out} --access-log access.log`);
  const connectTls = (port) => tls.connect({ port, host: "127.0.0.1", secureContext });
  const echoes = async (socket, bytes) => Buffer.concat(await socket.end(bytes).toArray()).equals(bytes);

  it("gives each of 2,000 concurrent connections its own bytes back", async () => {
    const { port } = await serveTls(await echoServer());
    const sockets = [];
    await inParallel(2000, 50, (i) => once((sockets[i] = connectTls(port)), "secureConnect"));
    const results = await Promise.all(sockets.map((socket) => echoes(socket, randomBytes(40_000))));
    assert.equal(results.filter(Boolean).length, 2000);
  });

  it("holds next to nothing for a reader that has stalled", async () => {
    const chunk = Buffer.alloc(1 << 20);
    let offered = 0;
    const flood = (socket) => socket.write(chunk, (error) => error || (++offered < 1000 && flood(socket)));
    const proxy = await serveTls(await proxies.listen(net.createServer(flood)));
    const before = megabytesOf(proxy);
    const socket = connectTls(proxy.port).pause();
    await sleep(3000);
    const growth = megabytesOf(proxy) - before;
    socket.destroy();
    // The kernel's own buffers take some.
    assert.ok(offered > 0 && offered < 40 && growth < 40, `${offered} MB were taken, and memory grew by ${growth} MB`);
  });

  it("is no larger after 50,000 short connections than after 10,000 @long", async () => {
    const [out, plain] = [await echoServer(), await freePort()];
    const secure = `  - in: 0\n    out: ${out}\n    certificate: ec.pem\n    certificate-key-path: ec.key\n`;
    writeFileSync(
      pki.folder.file("load.yaml"),
      `access-log: load.log\ntunnels:\n${secure}  - in: ${plain}\n    out: ${out}\n    out-protocol: PLAIN\n`,
    );
    // V8 lets garbage pile up as far as it may, so the heap is capped: a leak of 1 KB a connection would end the process.
    const proxy = await proxies.run("--config load.yaml", { env: { NODE_OPTIONS: "--max-old-space-size=48" } });
    await proxy.waitFor(/Listening[^]*Listening/);
    const sizes = [];
    for (const count of [10_000, 40_000]) {
      // One in ten is TLS, since handshakes alone would take minutes.
      await inParallel(count, 32, async (i) =>
        assert.ok(
          await echoes(i % 10 === 0 ? connectTls(proxy.port) : net.connect(plain, "127.0.0.1"), randomBytes(20)),
        ),
      );
      sizes.push(megabytesOf(proxy));
    }
    assert.ok(sizes[1] < 1.2 * sizes[0], `it took ${sizes.join(" and then ")} MB`);
  });
});
