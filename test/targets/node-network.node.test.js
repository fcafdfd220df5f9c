import assert from "node:assert/strict";
import dns from "node:dns";
import net from "node:net";
import { platform } from "../support/platform.js";

describe("connecting on Node", () => {
  const [{ lookup }, { connect }] = [dns, net.Socket.prototype];
  let listener;
  beforeEach(async () => {
    listener = await platform.network.listen({ host: "127.0.0.1", port: 0 });
  });
  afterEach(() => {
    [dns.lookup, net.Socket.prototype.connect] = [lookup, connect];
    return listener.close();
  });

  /** Connects to a name with these addresses, each of which answers after its delay. Only 127.0.0.1 listens. */
  function connectAfter(delays) {
    dns.lookup = (_host, _options, done) =>
      done(
        null,
        Object.keys(delays).map((address) => ({ address, family: 4 })),
      );
    net.Socket.prototype.connect = function (args) {
      const timer = setTimeout(() => connect.call(this, args), delays[args[0].host]);
      return this.once("close", () => clearTimeout(timer));
    };
    return platform.network.connect({ host: "two.test", port: listener.address.port });
  }

  for (const [title, delays] of Object.entries({
    "waits for a slow address when the next refuses": { "127.0.0.1": 800, "127.0.0.2": 0 },
    "goes on to the next address while the first is silent": { "127.0.0.2": 600_000, "127.0.0.1": 0 },
  })) {
    it(title, async () => {
      const [near, far] = [await connectAfter(delays), await listener.accept()];
      assert.deepEqual([near.remote, near.local], [far.local, far.remote]);
      assert.deepEqual(near.remote, listener.address);
      await Promise.all([near.close(), far.close()]);
    });
  }

  it("fails once every address has", () =>
    assert.rejects(connectAfter({ "127.0.0.2": 300, "127.0.0.3": 0 }), { code: "connection-refused" }));
});
