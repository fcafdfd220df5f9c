import { NO_BYTES } from "../../../src/base/bytes.ts";
import { LichenError } from "../../../src/base/errors.ts";
import { encodeLatin1 } from "../../../src/base/text.ts";
import { defer } from "../../../src/base/wait.ts";
import { readFile, removeTree, writeFile } from "../../../src/files/index.ts";
import { withFile } from "../../../src/files/operations.ts";
import { openCache } from "../../../src/x509/cache/cache.ts";
import { clearCache, listCache } from "../../../src/x509/cache/manage.ts";
import assert from "../../support/assert.js";
import { platform, useScratchFolder } from "../../support/platform.js";
import { createDevice, filesIn, intercept, look, NOW, PROFILES, put } from "./device.js";

const KEY = "http://ca.test/a.crl";
const INDEX = "HKEY_CURRENT_USER\\SOFTWARE\\Lichen\\CrlCache";
const MINUTE = 60_000;

for (const [title, profile] of Object.entries(PROFILES)) {
  describe(`a cache ${title}`, () => {
    let device, cache;
    beforeEach(() => {
      device = createDevice(profile);
      cache = openCache(device, "crl");
    });
    const keys = async () => (await listCache(device)).map(({ key }) => key).join("");

    it("gives back what was stored, even once it has expired", async () => {
      const record = { issued: -1, expires: 5, sequence: "0a", summary: Uint8Array.of(10, 0, 10) };
      const key = `${KEY}#ü\n${"x".repeat(300)}`;
      assert.equal(await cache.get(key), undefined);
      assert.equal(await put(cache, key, "body", record), true);
      const { read, close, ...entry } = await openCache(device, "crl").get(key);
      assert.deepEqual(entry, { key, ...record });
      assert.deepEqual(
        [await read(1, 3), await read(1, 4), await read(-1, 2)],
        [encodeLatin1("ody"), undefined, undefined],
      );
      await close();
      assert.equal(await read(0, 1), undefined);
      assert.equal(await openCache(device, "ocsp").get(key), undefined);
      await cache.remove(key);
      assert.deepEqual([await cache.get(key), await filesIn(device)], [undefined, []]);
    });

    it("leaves others' entries alone when it may store nothing", async () => {
      await put(cache, KEY, "body");
      assert.equal(await put(openCache(device, "crl", { maxBytes: 0 }), "other", "body"), false);
      assert.equal(await keys(), KEY);
    });

    it("drops an OCSP response after 90 days, and nothing else by its age", async () => {
      const caches = [cache, openCache(device, "ocsp"), openCache(device, "revocation")];
      for (const [key, days] of [
        ["a", 0],
        ["b", 10],
        ["c", 91],
      ]) {
        device.clock.set(NOW + days * 1440 * MINUTE);
        for (const each of caches) await put(each, key, key);
      }
      const found = [];
      for (const each of caches) found.push([await look(each, "a"), await look(each, "b")].join(""));
      assert.deepEqual(found, ["ab", "b", "ab"]);
    });

    it("opens without I/O, and looks up with one open and two small reads", async () => {
      await put(cache, KEY, "x".repeat(9000), { summary: NO_BYTES });
      const calls = [];
      const watched = openCache(
        intercept(device, (name, [, length]) => calls.push(name === "read" && length > 100 ? "large read" : name)),
        "crl",
      );
      assert.ok(await watched.get(KEY));
      assert.deepEqual(calls, [...(profile.hasRegistry ? ["get"] : []), "open", "read", "read"]);
    });

    it("never puts an older response in place of a newer one", async () => {
      for (const [issued, sequence, stored] of [
        [5, undefined, true],
        [4, "ff", false],
        [5, "ff", true],
        [9, "00fe", false],
        [3, "0100", true],
        [2, "100", false],
        [4, undefined, true],
      ]) {
        const text = `${issued} ${sequence}`;
        assert.equal(await put(cache, KEY, text, { issued, sequence }), stored, text);
        assert.equal((await look(cache, KEY)) === text, stored, text);
        assert.equal((await filesIn(device)).length, 1);
      }
    });

    it("keeps the newer of two, at whichever step one process overtakes the other", async () => {
      for (let step = 0, reached = true; reached; step++) {
        const shared = createDevice(profile);
        const blocked = defer();
        let [count, overtaking] = [0, undefined];
        const waits = { ...shared.clock, setTimer: (...args) => (blocked.resolve(), shared.clock.setTimer(...args)) };
        const slow = intercept(shared, () => {
          if (count++ !== step) return undefined;
          overtaking = put(openCache({ ...shared, clock: waits }, "crl"), KEY, "new", { issued: 2 });
          return Promise.race([overtaking, blocked.promise]);
        });
        await put(openCache(slow, "crl"), KEY, "old", { issued: 1 });
        reached = overtaking !== undefined;
        if (reached) assert.deepEqual([await overtaking, await look(openCache(shared, "crl"), KEY)], [true, "new"]);
        else assert.ok(step > 10);
      }
    });

    it("trusts no file with a changed byte or a missing end", async () => {
      await put(cache, KEY, "abc", { sequence: "01" });
      const [{ path }] = await filesIn(device);
      const intact = await readFile(device.files, path);
      for (let at = 0; at < intact.length; at++) {
        await writeFile(
          device.files,
          path,
          intact.map((byte, i) => (i === at ? byte ^ 1 : byte)),
        );
        assert.equal(await look(cache, KEY), at >= 16 && at < 19 ? "damaged body" : undefined, `byte ${at}`);
        await writeFile(device.files, path, intact.subarray(0, at));
        assert.equal(await cache.get(KEY), undefined, `cut at ${at}`);
      }
      assert.deepEqual([await put(cache, KEY, "new", { issued: 0 }), await look(cache, KEY)], [true, "new"]);
    });

    it("does not answer with another key's file", async () => {
      await put(cache, KEY, "a");
      const [{ path }] = await filesIn(device);
      await put(cache, "other", "b");
      const other = (await filesIn(device)).find((file) => file.path !== path);
      await writeFile(device.files, path, await readFile(device.files, other.path));
      assert.equal(await cache.get(KEY), undefined);
    });

    for (const [code, lasting] of [
      ["power-cut", true],
      ["disk-full", false],
      ["io-failed", true],
    ]) {
      it(`holds the old entry, the new or none after ${code} at each step, and recovers`, async () => {
        for (let step = 0, count = Infinity; count >= step; step++) {
          const shared = createDevice(profile);
          const healthy = openCache(shared, "crl");
          await put(healthy, KEY, "old");
          count = 0;
          const failing = intercept(shared, async (name, [position, bytes], perform) => {
            const at = count++;
            if (at === step && name === "write") await perform(position, bytes.subarray(0, bytes.length >> 1));
            if (at === step || (lasting && at > step)) throw new LichenError(code, "Simulated.");
          });
          const broken = openCache(failing, "crl");
          const stored = await put(broken, KEY, "newer").catch((error) => {
            if (error.code !== "power-cut") throw error;
          });
          const after = await look(healthy, KEY);
          const mayLose = !profile.renameReplaces && !profile.hasRegistry;
          const allowed = stored ? ["newer"] : stored === false ? ["old"] : ["old", "newer"];
          assert.ok(allowed.includes(after) || (!stored && mayLose && !after), `step ${step}: ${stored}, ${after}`);
          if (code === "power-cut" && count > step) assert.equal(stored, undefined);

          shared.clock.set(NOW + 11 * MINUTE);
          assert.deepEqual([await put(healthy, KEY, "last"), await look(healthy, KEY)], [true, "last"]);
          assert.equal((await filesIn(shared)).length, 1, `step ${step}`);
        }
      });
    }

    it("misses when storage fails, and still reads when it is read-only", async () => {
      await put(cache, KEY, "old");
      const failingOn = (fails) =>
        openCache(
          intercept(device, (name, args) => fails(name, args) && Promise.reject(new LichenError("read-only", "No."))),
          "crl",
        );
      for (const operation of ["open", "read"]) {
        assert.equal(await failingOn((name) => name === operation).get(KEY), undefined);
      }
      await failingOn(() => true).remove(KEY);
      const readOnly = failingOn((name, [, mode]) => /set|remove|rename/.test(name) || mode === "create-new");
      assert.deepEqual([await put(readOnly, KEY, "new"), await look(readOnly, KEY)], [false, "old"]);
    });

    it("evicts what has expired, then what is oldest", async () => {
      const small = openCache(device, "crl", { maxBytes: 10_000 });
      const expected = { a: "a", b: "ab", c: "abc", d: "abcd", e: "abde", f: "bdef" };
      for (const [key, held] of Object.entries(expected)) {
        device.clock.set(device.clock.now() + MINUTE);
        await put(small, key, "x".repeat(1050), key === "c" ? { expires: NOW } : {});
        assert.equal(await keys(), held);
      }
      assert.equal((await filesIn(device)).length, 4);
      if (device.registry) assert.equal((await device.registry.names(INDEX)).length, 4);
    });

    it("drops a body as soon as it outgrows the quota, and evicts nothing for it", async () => {
      const small = openCache(device, "crl", { maxBytes: 5000 });
      await put(small, "a", "old");
      const writer = await small.begin("a");
      for (let i = 0; i < 3; i++) await writer.append(new Uint8Array(2000));
      assert.equal((await filesIn(device)).length, 1);
      assert.equal(await writer.commit({ issued: NOW, expires: NOW, summary: NO_BYTES }), false);
      assert.equal(await look(small, "a"), "old");
    });

    it("leaves nothing after abort, and is not undone by an abort after commit", async () => {
      const [first, second] = [await cache.begin("a"), await cache.begin("b")];
      const record = { issued: NOW, expires: Infinity, summary: NO_BYTES };
      await first.abort();
      assert.deepEqual([await first.commit(record), await second.commit(record)], [false, true]);
      await second.abort();
      assert.deepEqual([await keys(), (await filesIn(device)).length], ["b", 1]);
      assert.equal((await cache.get("b")).expires, Infinity);
    });

    it("bounds abandoned files even if the clock stands still", async () => {
      const small = openCache(device, "crl", { maxBytes: 5000 });
      for (let i = 0; i < 9; i++) await (await small.begin(KEY)).append(new Uint8Array(2000));
      assert.ok((await filesIn(device)).reduce((sum, { size }) => sum + size, 0) < 7000);
    });

    it("spares a download under way when storage keeps another time than the clock", async () => {
      const skewed = openCache({ ...device, clock: { ...device.clock, now: () => NOW + 120 * MINUTE } }, "crl");
      const writer = await skewed.begin("a");
      await put(skewed, "b", "b");
      assert.equal(await writer.commit({ issued: NOW, expires: NOW, summary: NO_BYTES }), true);
    });

    it("lists and clears every kind, and leaves other people's files alone", async () => {
      assert.deepEqual([await listCache(device), await clearCache(device)], [[], { entries: 0, bytes: 0 }]);
      for (const kind of ["issuer", "ocsp", "crl"]) await put(openCache(device, kind), kind, "x", { expires: NOW });
      const unfinished = await cache.begin(KEY);
      await writeFile(device.files, "/state/CrlCache/notes.txt", NO_BYTES);
      const items = await listCache(device);
      assert.deepEqual(
        items.map(({ kind, key, expires, expired }) => [kind, key, expires, expired]),
        ["crl", "ocsp", "issuer"].map((kind) => [kind, kind, new Date(NOW), true]),
      );
      assert.deepEqual(await clearCache(device), { entries: 3, bytes: items.reduce((sum, { size }) => sum + size, 0) });
      assert.equal(await unfinished.commit({ issued: NOW, expires: NOW, summary: NO_BYTES }), false);
      assert.deepEqual([await keys(), (await filesIn(device)).map(({ name }) => name)], ["", ["notes.txt"]]);
    });
  });
}

describe("a cache's index in the registry", () => {
  let device, cache;
  beforeEach(async () => {
    device = createDevice(PROFILES["with a registry"]);
    cache = openCache(device, "crl");
    await put(cache, KEY, "old");
  });

  it("names a GUID file for each key", async () => {
    const [{ name }] = await filesIn(device);
    assert.match(name, /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
    assert.equal(await device.registry.get(INDEX, KEY), name);
    assert.equal(await cache.get(KEY.toUpperCase()), undefined);
    await put(cache, "x".repeat(300), "long");
    assert.deepEqual(
      (await device.registry.names(INDEX)).map(({ length }) => length),
      [KEY.length, 255],
    );
  });

  for (const lost of ["the files", "the index", "the files and the index"]) {
    it(`is just empty without ${lost}`, async () => {
      if (lost.includes("files")) await removeTree(device.files, "/state");
      if (lost.includes("index")) await device.registry.remove(INDEX, KEY);
      assert.deepEqual([await cache.get(KEY), await listCache(device)], [undefined, []]);
      device.clock.set(NOW + 11 * MINUTE);
      assert.equal(await put(cache, "next", "new"), true);
      assert.deepEqual([await device.registry.names(INDEX), (await filesIn(device)).length], [["next"], 1]);
    });
  }

  it("cannot lead outside the cache", async () => {
    await writeFile(device.files, "/state/precious", NO_BYTES);
    await device.registry.set(INDEX, KEY, "../precious");
    await cache.remove(KEY);
    assert.ok(await device.files.stat("/state/precious"));
  });
});

describe("a cache on the real storage", () => {
  const scratch = useScratchFolder();

  it("stores, replaces and removes an entry @core", async () => {
    const cache = openCache({ ...platform, stateFolder: scratch.file("state") }, "crl");
    const large = "x".repeat(100_000);
    assert.deepEqual([await put(cache, KEY, "old"), await put(cache, KEY, large)], [true, true]);
    assert.equal(await look(cache, KEY), large);
    await cache.remove(KEY);
    assert.equal(await cache.get(KEY), undefined);
  });
});

// Storage in memory would leave too little of it on `ce`.
describe("a cache of large records", () => {
  const scratch = useScratchFolder();

  it("neither stores nor reads a record of more than 2 MiB", async () => {
    const device = { ...platform, registry: undefined, stateFolder: scratch.path };
    const [cache, large] = [openCache(device, "crl"), new Uint8Array(2 * 1024 * 1024)];
    assert.equal(await put(cache, KEY, "a", { summary: large }), false);
    assert.equal(await put(cache, KEY, "a", { summary: large.subarray(0, 1_200_000) }), true);
    const [{ path }] = await filesIn(device, scratch.file("CrlCache"));
    await withFile(device.files.open(path, "update"), (file) => file.write(8, Uint8Array.of(0x7f)));
    const lengths = [];
    const watched = intercept(device, (name, [, length]) => name === "read" && lengths.push(length));
    assert.deepEqual([await openCache(watched, "crl").get(KEY), lengths], [undefined, [16]]);
  });
});
