import { createZip, extractZip, openZip } from "../../src/archive/index.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { LichenError } from "../../src/base/errors.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { readFile, writeFile } from "../../src/files/index.ts";
import { zipCrypto } from "../../src/crypto/legacy/index.ts";
import { plant, survey, withOpenFiles } from "../files/trees.js";
import assert from "../support/assert.js";
import { createSandbox, withInstantPauses } from "../support/platform.js";
import { zipOf } from "./archives.js";
import { all, indexOfText, logText, noise } from "./samples.js";

const allow = [zipCrypto];
const TREE = { "logs/a.txt": "a", "logs/old/b.txt": "b", "logs/empty/": null };
const text = encodeUtf8;

async function contentOf(device, password) {
  const archive = await openZip(device, "/a.zip", { password });
  assert.deepEqual((await archive.check()).problems, []);
  return survey(archive.asFileSystem(), "/").finally(archive.close);
}

/** Storage that fails at its `count`th change, and for ever after. The last write that was not synced is torn. */
function cutAt(files, count) {
  let left = count;
  let tear;
  const step = async (change) => {
    if (--left === 0) await tear?.();
    if (left <= 0) throw new LichenError("power-cut", "The power failed.");
    return change();
  };
  const cutting = withOpenFiles(files, (file) => ({
    write: (position, bytes) =>
      step(async () => {
        const half = bytes.length >> 1;
        const old = new Uint8Array(bytes.length - half);
        old.set(await file.read(position + half, old.length));
        tear = () => file.write(position + half, old).catch(() => {});
        await file.write(position, bytes);
      }),
    sync: () => step(() => (tear = undefined)),
    truncate: (size) => step(() => file.truncate(size)),
  }));
  return {
    ...cutting,
    rename: (from, to) => step(() => files.rename(from, to)),
    remove: (path) => step(() => files.remove(path)),
  };
}

for (const inPlace of [false, true]) {
  describe(`changing a ZIP ${inPlace ? "in place" : "by replacing it"}`, () => {
    let device;
    beforeEach(async () => {
      device = createSandbox();
      device.clock = withInstantPauses(device.clock);
      await plant(device.files, "/in", TREE);
      await createZip(device, "/a.zip", "/in/logs");
    });
    const open = (options) => openZip(device, "/a.zip", { mode: "update", inPlace, ...options });
    const bytes = () => readFile(device.files, "/a.zip");

    it("adds, replaces, renames and removes, saving each at once @core", async () => {
      const archive = await open();
      await archive.addEntry({ name: "logs/a.txt" }, text("new"));
      assert.deepEqual(await contentOf(device), { ...TREE, "logs/a.txt": "new" });
      await archive.rename("logs/old", "früher");
      assert.equal(await archive.remove("logs/e*"), 1);
      assert.deepEqual(await contentOf(device), { "logs/a.txt": "new", "früher/b.txt": "b" });
      await assert.rejects(archive.rename("früher", "logs"), { code: "already-exists" });
      await assert.rejects(archive.remove("none"), { code: "not-found" });
      await assert.rejects(archive.addEntry({ name: "../x" }), { code: "invalid-path" });
      await archive.close();
      await assert.rejects(archive.remove("logs"), { code: "closed" });
    });

    it("holds delayed changes until they are saved, and can drop them", async () => {
      const archive = await open({ saving: "delayed" });
      await archive.addEntry({ name: "x" }, logText(500));
      assert.deepEqual([await all(archive.read("x")), await contentOf(device)], [logText(500), TREE]);
      await archive.discard();
      await archive.addEntry({ name: "y" }, text("y"));
      await archive.rename("y", "z");
      await archive.remove("logs");
      await archive.close();
      assert.deepEqual(await contentOf(device), { z: "y" });
      for await (const { name } of device.files.list("/")) assert.ok(!name.startsWith("~"), "no draft is left");
    });

    it("undoes a change that fails halfway", async () => {
      const [archive, before] = [await open(), await bytes()];
      await plant(device.files, "/in", { "logs/0": "0" });
      await assert.rejects(archive.add("/in/logs"), { code: "already-exists" });
      assert.deepEqual([archive.find("logs/0"), await bytes()], [undefined, before]);
      assert.equal((await archive.add("/in/logs", { existing: "overwrite-different-checksum" })).files, 1);
    });

    it("keeps comments, modes and a prefix, and shrinks with progress", async () => {
      await writeFile(
        device.files,
        "/a.zip",
        concatBytes(
          text("#!stub\n"),
          await zipOf([
            { name: "gone", text: "secret" },
            { name: "run", mode: 0o750, text: "r" },
          ]),
        ),
      );
      const archive = await open();
      await archive.setComment("für alle");
      await archive.setComment("é", "run");
      await archive.remove("gone");
      assert.equal(indexOfText(await bytes(), "secret") >= 0, inPlace);
      let last;
      await archive.shrink({ onProgress: (progress) => (last = progress) });
      assert.deepEqual([last.stage, last.bytes], ["done", last.totalBytes]);
      assert.deepEqual([indexOfText(await bytes(), "secret"), indexOfText(await bytes(), "#!stub\nPK")], [-1, 0]);
      const { comment, entries } = await open();
      assert.deepEqual(
        [comment, entries[0].comment, entries[0].mode, await contentOf(device)],
        ["für alle", "é", 0o750, { run: "r" }],
      );
    });

    it("encrypts and decrypts without compressing again", async () => {
      await writeFile(
        device.files,
        "/a.zip",
        await zipOf([
          { name: "log", content: logText(3000), level: 1 },
          { name: "pin", text: "secret" },
        ]),
      );
      const original = await bytes();
      await (await open()).setEncryption({ password: "1", encryption: "zipcrypto", allow });
      await assert.rejects((await open({ password: "0", allow })).setEncryption({}), { code: "wrong-password" });
      await (await open({ password: "1", allow })).setEncryption({ password: "2" });
      assert.deepEqual([indexOfText(await bytes(), "secret"), (await contentOf(device, "2")).pin], [-1, "secret"]);
      await (await open({ password: "2" })).setEncryption({});
      assert.deepEqual(await bytes(), original);
    });

    it("protects additions with the archive's password, and never drops it silently", async () => {
      const archive = await open({ password: "p" });
      await archive.addEntry({ name: "x", password: undefined });
      assert.equal(archive.find("x").encryption, "aes-256");
      await assert.rejects((await open({ password: () => "p" })).addEntry({ name: "y" }), { code: "invalid-argument" });
    });

    it("starts each change from what another program has saved", async () => {
      const [one, other] = [await open(), await open()];
      await Promise.all([one.add("/in/logs/a.txt"), other.add("/in/logs/old/b.txt")]);
      await Promise.all([one.close(), other.close()]);
      assert.deepEqual(await contentOf(device), { ...TREE, "a.txt": "a", "b.txt": "b" });
    });

    it("tells of entries that a password does not protect, or refuses them", async () => {
      const told = [];
      await extractZip(device, "/a.zip", "/out", { password: "secret", onUnencrypted: (name) => void told.push(name) });
      assert.deepEqual(told.sort(), ["logs/a.txt", "logs/old/b.txt"]);
      const strict = { password: "secret", requireEncryption: true };
      await assert.rejects(extractZip(device, "/a.zip", "/none", strict), /is not encrypted/);
      assert.equal(await device.files.stat("/none/logs/a.txt"), undefined);
    });

    it("moves files in and out", async () => {
      await plant(device.files, "/new", { n: "n" });
      const archive = await open({ saving: "delayed" });
      await archive.add("/new/*", { move: true });
      assert.deepEqual([await survey(device.files, "/new"), await contentOf(device)], [{}, { ...TREE, n: "n" }]);
      await archive.extract("/out", { select: ["logs"], move: true });
      await archive.close();
      assert.deepEqual([await survey(device.files, "/out"), await contentOf(device)], [TREE, { n: "n" }]);
    });

    // In place, long enough for the undo mark to move twice.
    const big = "x".repeat(inPlace ? 270_000 : 70_000);
    for (const [name, change, expected] of [
      ["adding", (archive) => archive.addEntry({ name: "big", level: 0 }, text(big)), { ...TREE, big }],
      [
        "renaming",
        (archive) => archive.rename("logs/a.txt", "a"),
        { "logs/old/b.txt": "b", "logs/empty/": null, a: "a" },
      ],
      ["shrinking", (archive) => archive.shrink(), TREE],
      ["moving in", (archive) => archive.add("/in/logs/a.txt", { move: true }), { ...TREE, "a.txt": "a" }],
    ]) {
      it(`leaves the old archive or the new when the power fails at any step of ${name}`, async () => {
        const original = await bytes();
        let count = 1;
        for (let done = false; !done; count++) {
          await writeFile(device.files, "/a.zip", original);
          const failing = { ...device, files: cutAt(device.files, count) };
          done = await change(await openZip(failing, "/a.zip", { mode: "update", inPlace })).then(
            () => true,
            (error) => assert.equal(error.code, "power-cut", error.stack),
          );
          const found = await contentOf(device);
          const isNew = done || Object.keys(found).some((key) => !(key in TREE));
          assert.deepEqual(found, isNew ? expected : TREE);
          assert.ok(isNew || (await device.files.stat("/in/logs/a.txt")));
          await (await open()).setComment("The next change works.");
          assert.deepEqual(await contentOf(device), found);
        }
        assert.ok(count > 3);
      });
    }
  });
}

describe("a ZIP in a caller's file", () => {
  it("can be left open, and is not changed when opened for reading", async () => {
    const device = createSandbox();
    const file = await device.files.open("/a.zip", "create");
    const archive = await openZip(device, file, { mode: "create", leaveOpen: true });
    await archive.addEntry({ name: "a" }, noise(10));
    await archive.close();
    assert.equal((await extractZip(device, file, "/out")).bytes, 10);
    const reading = await openZip(device, file);
    await assert.rejects(reading.remove("a"), { code: "read-only" });
    await reading.close();
    await assert.rejects(file.size(), { code: "closed" });
  });
});
