import { toHex } from "../../src/base/bytes.ts";
import { RELEASE_TIME } from "../../src/base/release.ts";
import { collect, readAll } from "../../src/base/streams.ts";
import { sleep } from "../../src/net/timers.ts";
import assert from "../support/assert.js";
import { platform } from "../support/platform.js";

const { clock, random, network, registry } = platform;

describe("the platform @core", () => {
  it("prints BigInts without a leading zero", () => {
    for (const bits of [0n, 63n, 64n, 255n, 511n]) assert.equal((1n << bits).toString(2).length, Number(bits) + 1);
    assert.deepEqual([0n.toString(), (-(1n << 255n)).toString(16).slice(0, 2)], ["0", "-8"]);
  });

  it("fires timers in order, unless they are stopped or far off", async () => {
    const fired = [];
    const start = clock.monotonic();
    clock.setTimer(30, () => fired.push("late"));
    clock.setTimer(0, () => fired.push("early"));
    clock.setTimer(1, () => fired.push("stopped"))();
    const stopFarOff = clock.setTimer(2 ** 32 + 1, () => fired.push("far off"));
    assert.deepEqual(fired, []);
    await sleep(clock, 60);
    stopFarOff();
    assert.deepEqual(fired, ["early", "late"]);
    assert.ok(clock.monotonic() - start >= 55);
    assert.ok(clock.now() > RELEASE_TIME / 2);
  });

  it("gives fresh random bytes of any length", () => {
    assert.equal(random.bytes(0).length, 0);
    assert.notDeepEqual(random.bytes(16), random.bytes(16));
    assert.ok(new Set(random.bytes(70_000).subarray(-256)).size > 100);
  });

  it("tells its environment and its free memory", () => {
    assert.equal(platform.process.env("LICHEN_NO_SUCH_VARIABLE"), undefined);
    assert.ok(platform.process.freeMemory() >= 0);
  });

  it("listens, or says that it cannot", async () => {
    const loopback = { host: "127.0.0.1", port: 0 };
    if (platform.engine === "stock QuickJS") return assert.rejects(network.listen(loopback), { code: "unavailable" });
    const listener = await network.listen(loopback);
    await assert.rejects(network.listen(listener.address), { code: "address-in-use" });
    const [client, server] = await Promise.all([network.connect(listener.address), listener.accept()]);
    const waiting = listener.accept();
    await listener.close();
    assert.deepEqual([await waiting, await listener.accept(), server.remote.host], [null, null, "127.0.0.1"]);
    await client.write(Uint8Array.of(1, 2));
    await client.end();
    assert.deepEqual(await collect(readAll(server), 9), Uint8Array.of(1, 2));
    await server.write(Uint8Array.of(3));
    assert.deepEqual(await client.read(), Uint8Array.of(3));
    await Promise.all([client.close(), server.close()]);
  });

  it("has a registry that ignores case on ce, and none elsewhere", async () => {
    assert.equal(registry !== undefined, platform.name === "ce");
    if (!registry) return;
    const key = `HKEY_CURRENT_USER\\SOFTWARE\\Test${toHex(random.bytes(4))}`;
    const name = "http://a/../b#é";
    assert.deepEqual([await registry.get(key, name), await registry.names(key)], [undefined, []]);
    await registry.set(key, name.toUpperCase(), "old");
    await registry.set(key.toLowerCase(), name, "new\0\n");
    assert.deepEqual([await registry.get(key, name.toUpperCase()), await registry.names(key)], ["new\0\n", [name]]);
    await registry.remove(key, name);
    await registry.remove(key, name);
    assert.deepEqual(await registry.names(key), []);
  });
});
