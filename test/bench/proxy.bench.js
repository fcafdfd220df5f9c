// The built proxy beside stunnel and a plain node:tls proxy. Each is a process that adds TLS 1.3 to one echo server.
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import * as net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as tls from "node:tls";
import { freePort, lichenCommand, start } from "../support/workstation.js";
import { race } from "./support.js";
import { selfSigned } from "./tls.bench.js";

const HOST = "127.0.0.1";
const PAYLOAD = Buffer.alloc(32_000_000);
const HELD = 2000;
const PARALLEL = 8;

const PLAIN_PROXY = `const pem = require("fs").readFileSync("server.pem"), [, port, out] = process.argv;
  require("tls").createServer({ key: pem, cert: pem, allowHalfOpen: true, noDelay: true }, (client) => {
    const server = require("net").connect({ port: out, host: "${HOST}", allowHalfOpen: true, noDelay: true });
    client.on("error", () => server.destroy()).pipe(server.on("error", () => client.destroy())).pipe(client);
  }).listen(port, "${HOST}", () => console.log("Listening"));`;

async function startProxies(cwd, out) {
  const commands = {
    lichen: (port) =>
      lichenCommand(
        "node",
        `--state state proxy run -i ${port} -o ${out} -c server.pem --access-log access.log`.split(" "),
      ),
    "node:tls": (port) => [process.execPath, ["-e", PLAIN_PROXY, String(port), String(out)]],
    stunnel(port) {
      const service = `[bench]\naccept = ${HOST}:${port}\nconnect = ${HOST}:${out}\ncert = server.pem\n`;
      writeFileSync(join(cwd, "stunnel.conf"), `foreground = yes\npid =\nsyslog = no\n${service}`);
      return ["stunnel4", ["stunnel.conf"]];
    },
  };
  const proxies = {};
  for (const [name, command] of Object.entries(commands)) {
    const port = await freePort();
    const running = start(...command(port), { cwd });
    proxies[name] = await running.waitFor(/Listening|Configuration successful/).then(
      () => ({ ...running, port }),
      () => undefined,
    );
  }
  return proxies;
}

export default async function* () {
  const cwd = mkdtempSync(join(tmpdir(), "lichen-bench-"));
  const { key, cert } = selfSigned();
  writeFileSync(join(cwd, "server.pem"), key + cert, { mode: 0o600 });
  const echo = net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
    socket.on("error", () => {}).pipe(socket),
  );
  await once(echo.listen(0, HOST), "listening");
  const proxies = await startProxies(cwd, echo.address().port);
  const running = Object.entries(proxies).filter(([, proxy]) => proxy);
  const secureContext = tls.createSecureContext({ ca: cert, ecdhCurve: "X25519", ciphers: "TLS_AES_128_GCM_SHA256" });

  async function roundTrip({ port }, bytes) {
    const socket = tls.connect({ port, host: HOST, servername: "localhost", secureContext }).setNoDelay();
    let left = bytes.length;
    socket.write(bytes);
    await new Promise((resolve, reject) =>
      socket.on("error", reject).on("data", ({ length }) => (left -= length) || resolve()),
    );
    return socket;
  }
  const row = (name, unit, figures, goal) => {
    const { lichen, stunnel = "not installed", ...others } = figures;
    return [
      { name: `Proxy ${name}`, unit, lichen, peers: others, goal },
      { name: `Proxy ${name}, beside stunnel`, unit, lichen, peers: { stunnel } },
    ];
  };
  const rates = async (amount, work) => {
    const ms = await race(Object.fromEntries(running.map(([name, proxy]) => [name, () => work(proxy)])), {
      turnMs: 300,
    });
    return Object.fromEntries(Object.entries(ms).map(([name, time]) => [name, (amount * 1000) / time]));
  };

  try {
    const visit = async (proxy, bytes) => (await roundTrip(proxy, bytes)).end();
    const burst = (proxy) => Promise.all(Array.from({ length: PARALLEL }, () => visit(proxy, Buffer.of(1))));
    yield* row("handshakes", "handshakes/s", await rates(PARALLEL, burst), 0.7);

    const kilobytes = {};
    for (const [name, proxy] of running) {
      const resident = () =>
        Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${proxy.child.pid}/status`, "latin1"))[1]);
      const [before, sockets] = [resident(), []];
      for (let i = 0; i < HELD; i++) sockets.push(await roundTrip(proxy, Buffer.of(1)));
      kilobytes[name] = (resident() - before) / sockets.length;
      for (const socket of sockets) socket.end();
    }
    yield* row("memory a connection", "KB", kilobytes);
    yield* row(
      "throughput, each way at once",
      "MB/s",
      await rates(PAYLOAD.length / 1e6, (proxy) => visit(proxy, PAYLOAD)),
      0.8,
    );
  } finally {
    await Promise.all(running.map(([, proxy]) => proxy.stop()));
    echo.close();
    rmSync(cwd, { recursive: true, force: true });
  }
}
