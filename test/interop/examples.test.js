// The programs of examples/, in the emulator, between a pseudo-terminal and other people's servers and clients.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:https";
import { join } from "node:path";
import { writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { json } from "node:stream/consumers";
import { connect } from "node:tls";
import { plugIn } from "../hal/peers.js";
import { lichenCommand, needsPrograms, PROJECT, runOk, start, useFolder } from "../support/workstation.js";
import { startMosquitto } from "./mqtt/mosquitto.js";
import { useTlsPki } from "./tls/support.js";

describe("the examples", function () {
  this.timeout(90_000);
  needsPrograms("socat", "openssl", "mosquitto", "mosquitto_sub");
  const [pki, state] = [useTlsPki(["ec", "p384"]), useFolder()];
  const identityOf = (name) => ({
    cert: pki.read(`${name}.pem`),
    key: pki.read(`${name}.key`),
    ca: pki.read("root.pem"),
  });
  let cable, lines, toStop;
  beforeEach(async () => {
    cable = await plugIn(state.file("tty"));
    lines = createInterface({ input: cable.socket })[Symbol.asyncIterator]();
    toStop = [cable];
  });
  afterEach(() => Promise.all(toStop.map((each) => each.stop())));

  const nextLine = async () => (await lines.next()).value;
  const onDevice = (...args) => [
    ...lichenCommand("ce", ["--state", state.path, "--port", `COM1:=${state.file("tty")}`, ...args]),
    { cwd: pki.folder.path },
  ];
  function startExample(name, args, flags = []) {
    toStop.push(start(...onDevice(...flags, "run", join(PROJECT, "examples", name), "COM1:", ...args)));
    return toStop.at(-1);
  }

  it("a payment terminal wakes without the time, and charges once although an answer is lost", async () => {
    await runOk(...onDevice("store", "add", "root", "root.pem"));
    await runOk(...onDevice("store", "add", "my", "ec.pfx", "--password", "test"));
    const sales = [];
    const server = createServer(
      { ...identityOf("p384"), requestCert: true, rejectUnauthorized: false },
      async (request, response) => {
        if (request.method !== "POST") return response.end();
        const { cents } = await json(request);
        if (sales.push([request.socket.authorized, cents, request.headers["idempotency-key"]]) === 1)
          request.socket.destroy();
        else response.writeHead(cents < 5000 ? 201 : 402).end();
      },
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    toStop.push({ stop: () => server.close() });
    const terminal = startExample(
      "payment-terminal.ts",
      [`https://127.0.0.1:${server.address().port}`],
      ["--set", "coldBoot=true"],
    );
    assert.equal(await Promise.race([nextLine(), terminal.exited]), "READY");
    cable.socket.write("1250\r\n9900\r\n-5\r\n");
    assert.deepEqual([await nextLine(), await nextLine(), await nextLine()], ["APPROVED", "DECLINED", "INVALID"]);
    assert.deepEqual(
      sales.map((sale) => sale.slice(0, 2)),
      [
        [true, 1250],
        [true, 1250],
        [true, 9900],
      ],
    );
    assert.ok(sales[0][2] === sales[1][2] && sales[1][2] !== sales[2][2]);
  });

  it("a meter delivers what it read while the broker was away and before it was switched off", async () => {
    let count = 0;
    cable.socket.on("data", (bytes) => bytes.includes("\n") && cable.socket.write(`${++count}\r\n`));
    const broker = await startMosquitto(state.path);
    await broker.stop();
    const first = startExample("meter.ts", [broker.url, "7", "0.2"]);
    await first.waitFor(/Read 2 Wh/);
    await first.stop();
    await broker.start();
    toStop.push(broker);
    const subscriber = start("mosquitto_sub", [...broker.words, ..."-t meters/7/readings -q 2 -C 2".split(" ")]);
    await broker.waitFor(/Sending SUBACK/);
    startExample("meter.ts", [broker.url, "7"]);
    const readings = (await subscriber.exited).stdout.trim().split("\n");
    assert.deepEqual(
      readings.map((line) => JSON.parse(line).wattHours),
      [1, 2],
    );
  });

  it("a serial gateway serves one client at a time, and none without a certificate", async () => {
    writeFileSync(pki.folder.file("gateway.pem"), Buffer.concat([pki.read("ec.pem"), pki.read("ec.key")]));
    const [, port] = await startExample("serial-gateway.ts", ["127.0.0.1:0", "gateway.pem", "root.pem"]).waitFor(
      /Listening on .*:(\d+)/,
    );
    const dial = (options) => connect({ host: "127.0.0.1", port, ...options });
    await assert.rejects(once(dial({ ca: pki.read("root.pem") }), "data"), { message: /certificate required/ });
    const client = dial(identityOf("p384"));
    client.write("WEIGH\r\n");
    assert.equal(await nextLine(), "WEIGH");
    await once(dial(identityOf("p384")).resume(), "end");
    cable.socket.write("1250\r\n");
    assert.match(`${await once(client, "data")}`, /^1/);
    client.destroy();
  });
});
