import { createCanceller } from "../../src/base/cancel.ts";
import { createDuplexPair } from "../../src/base/pipe.ts";
import { createGatewayNetwork, serveGateway } from "../../src/gateway/index.ts";
import { pattern } from "../hal/tcp-suite.js";
import assert from "../support/assert.js";
import { createDevice } from "../time/servers.js";

describe("UDP through a gateway", () => {
  let host, network, stop;
  beforeEach(() => {
    const [[near, far], { signal, abort }] = [createDuplexPair(), createCanceller()];
    host = createDevice();
    host.udp["echo.test"] = (datagram) => [datagram, datagram.subarray(0, 1)];
    const serving = serveGateway(host, far, { allow: ["udp:echo.test:123", "web.test", "web.test:*"], signal });
    network = createGatewayNetwork(host, near);
    stop = () => network.close().finally(() => (abort(), serving));
  });
  afterEach(() => stop());

  it("keeps the bounds of each datagram @core", async () => {
    const socket = await network.openDatagrams({ host: "echo.test", port: 123 });
    await socket.send(pattern(1400));
    assert.deepEqual([await socket.receive(), await socket.receive()], [pattern(1400), pattern(1)]);
    await assert.rejects(socket.send(new Uint8Array(70_000)), { code: "limit-exceeded" });
    await socket.close();
    await assert.rejects(socket.receive(), { code: "closed" });
  });

  it("needs an entry that names the port", async () => {
    for (const address of [
      { host: "web.test", port: 443 },
      { host: "echo.test", port: 53 },
    ])
      await assert.rejects(network.openDatagrams(address), { code: "permission-denied" });
  });

  it("says so if the gateway's machine has none", async () => {
    delete host.network.openDatagrams;
    await assert.rejects(network.openDatagrams({ host: "echo.test", port: 123 }), /machine has no UDP/);
  });
});
