import * as archive from "../../src/archive/index.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { encodeLatin1, encodeUtf8 } from "../../src/base/text.ts";
import { decoding } from "../../src/compression/common.ts";
import { unshrinkFrom } from "../../src/compression/unshrink.ts";
import { zipCrypto } from "../../src/crypto/legacy/index.ts";
import { createFolders, openFileSink, readFile, streamFile, writeFile } from "../../src/files/index.ts";
import { tarWithPax } from "../fuzz/tar.js";
import assert from "../support/assert.js";
import { createSandbox, inPieces } from "../support/platform.js";
import { fileOf, tarOf, zipOf } from "./archives.js";
import { bitWriter, OLD_METHODS, oldZip } from "./pkzip1.js";
import { all, indexOfText, logText, memorySink, patched, textOf } from "./samples.js";

/** AES would derive a key for each try, which takes seconds on QuickJS. */
const quick = { encryption: "zipcrypto", allow: [zipCrypto] };

describe("archives of other writers, and for other readers", function () {
  this.timeout(120_000);
  let device;
  beforeEach(() => void (device = createSandbox()));
  const open = (bytes, options) => archive.openZip(device, fileOf(bytes), options);
  const namesOf = (entries) => entries.map(({ name }) => name);
  async function tarEntries(bytes, options) {
    const found = [];
    for await (const { entry, content } of archive.readTar(device, bytes, options))
      found.push({ ...entry, text: await textOf(content) });
    return found;
  }

  it("reads a TAR without an end record and tells of it, but none that is cut in an entry", async () => {
    const whole = await tarOf([{ name: "a", text: "hello" }]);
    let told = 0;
    assert.equal((await tarEntries(whole.slice(0, 1024), { onMissingEnd: () => void told++ }))[0].text, "hello");
    await tarEntries(whole, { onMissingEnd: () => void told++ });
    assert.equal(told, 1);
    assert.equal((await archive.openTar(device, fileOf(whole.slice(0, 1024)))).entries.length, 1);
    for (const length of [512, 514, 1023, 1025]) {
      await assert.rejects(tarEntries(whole.slice(0, length)), { code: "malformed" });
      await assert.rejects(archive.openTar(device, fileOf(whole.slice(0, length))), { code: "malformed" });
    }
  });

  it("reads pax numbers as other writers spell them, and no size that is in doubt", async () => {
    const entryWith = async (...record) => (await tarEntries(await tarWithPax([record], encodeLatin1("ab"))))[0];
    for (const size of ["00000000000000000002", " 2", "+2", "2.0", "2\0"])
      assert.equal((await entryWith("size", size)).text, "ab");
    for (const size of ["-2", "2.5", "0x2", "2 2"])
      await assert.rejects(entryWith("size", size), { code: "malformed" });
    for (const time of ["1500000000,5", "1.5000000005e9"])
      assert.equal((await entryWith("mtime", time)).modified.getTime(), 1500000000500);
    assert.equal((await entryWith("uid", "-1")).uid, 0);
  });

  it("reads Shrink and Implode, from a file and from a stream", async () => {
    const data = concatBytes(new Uint8Array(700), logText(3000));
    for (const [method, flags] of OLD_METHODS) {
      const bytes = oldZip(data, method, flags);
      const zip = await open(bytes);
      assert.deepEqual([zip.entries[0].method, await all(zip.read("old.txt"))], [method, data]);
      for await (const { content } of archive.readZip(device, inPieces(bytes, 97)))
        assert.deepEqual(await all(content), data);
    }
  });

  it("refuses Shrink that clears its table without end, or uses a code that stands for nothing", async () => {
    const unshrink = (...codes) => {
      const { put, bytes } = bitWriter();
      for (const code of codes) put(code, 9);
      return all(decoding(bytes(), "It", unshrinkFrom));
    };
    await assert.rejects(unshrink(65, ...Array(20).fill([256, 2]).flat()), /over and over/);
    await assert.rejects(unshrink(65, 300), /stands for nothing/);
    await assert.rejects(unshrink(65, 66, 257, 256, 2, 257), /stands for nothing/);
  });

  it("writes and reads text in a code page", async () => {
    const bytes = await zipOf([{ name: "grün.txt", comment: "süß" }, { name: "日本.txt" }], {
      writeEncoding: "cp850",
      comment: "für",
    });
    for (const raw of ["gr\x81n.txt", "s\x81\xe1", "f\x81r"]) assert.ok(indexOfText(bytes, raw) > 0, raw);
    const zip = await open(bytes, { encoding: "cp850" });
    assert.deepEqual(
      [namesOf(zip.entries), zip.entries[0].comment, zip.comment],
      [["grün.txt", "日本.txt"], "süß", "für"],
    );
    const falselyFlagged = patched(await zipOf([{ name: "ü", comment: "s@@" }]), "s@@", "s\x81\xe1");
    assert.equal((await open(falselyFlagged)).entries[0].comment, "süß");
    const locked = await zipOf([{ name: "a", text: "x" }], { ...quick, password: encodeLatin1("gr\x81n") });
    assert.equal(await textOf((await open(locked, { ...quick, password: "grün" })).read("a")), "x");
    await assert.rejects(all((await open(locked, { ...quick, password: "grän" })).read("a")), {
      code: "wrong-password",
    });
  });

  it("stores no name that starts with a drive or a slash", async () => {
    const names = ["C:\\logs\\a", "/b", "\\\\server\\c", "d:e", "/C:/D:/f"].map((name) => ({ name }));
    assert.deepEqual(namesOf((await open(await zipOf(names))).entries), ["logs/a", "b", "server/c", "d_e", "f"]);
  });

  it("writes a plain entry among encrypted ones only where it is asked to", async () => {
    const encryptions = async (...given) =>
      (await open(await zipOf(...given))).entries.map(({ encryption }) => encryption);
    assert.deepEqual(
      await encryptions([{ name: "a" }, { name: "b", encryption: "none" }], { ...quick, password: "pw" }),
      ["zipcrypto", undefined],
    );
    assert.deepEqual(await encryptions([{ name: "a", password: "pw" }], { encryption: "none" }), ["aes-256"]);
  });

  it("lists by mask, sets a time, and adds and extracts under another name", async () => {
    await createFolders(device.files, "/in/sub");
    for (const name of ["a.txt", "b.log", "sub/c.txt"]) await writeFile(device.files, `/in/${name}`, encodeUtf8(name));
    const zip = await archive.openZip(device, "/a.zip", { mode: "create", inPlace: true });
    await zip.add("/in", { as: "logs" });
    await zip.add("/in/a.txt", { as: "first.txt" });
    assert.deepEqual(namesOf(zip.list("logs/*.txt")), ["logs/a.txt"]);
    assert.deepEqual(namesOf(zip.list("*.txt", { traversal: "files-deep" })), [
      "logs/a.txt",
      "logs/sub/c.txt",
      "first.txt",
    ]);
    assert.deepEqual(zip.list("*.none"), []);
    const time = new Date("2001-02-03T04:05:07Z");
    await zip.setModified("first.txt", time);
    await zip.shrink();
    await zip.extract("/out", { select: ["logs/sub"], as: "other" });
    await assert.rejects(zip.extract("/out", { select: ["logs/*"], as: "x" }), { code: "invalid-argument" });
    await zip.close();
    assert.equal(await textOf(streamFile(device.files, "/out/other/c.txt")), "sub/c.txt");
    const times = {};
    for await (const { entry } of archive.readZip(device, await readFile(device.files, "/a.zip")))
      times[entry.name] = entry.modified;
    assert.deepEqual(times["first.txt"], time);
  });

  it("takes a raw entry that a program describes itself, in Deflate64, into a file", async () => {
    const data = await all(archive.deflate64(encodeUtf8("abc")));
    assert.equal(await textOf(archive.inflate64(data)), "abc");
    const entry = {
      name: "p",
      kind: "file",
      size: 3,
      compressedSize: data.length,
      modified: new Date(),
      comment: "",
      method: "deflate64",
      crc32: 0x352441c2,
    };
    const sink = await openFileSink(device.files, "/p.zip");
    const writer = archive.createZipWriter(device, sink);
    await writer.addRaw({ entry, content: inPieces(data, 2) });
    const copied = (await open(await zipOf([{ name: "old", text: "x" }]))).readRaw("old");
    await writer.addRaw({ ...copied, entry: { ...copied.entry, name: "new" } });
    await writer.finish();
    await sink.close();
    const zip = await archive.openZip(device, "/p.zip");
    assert.deepEqual([namesOf(zip.entries), await textOf(zip.read("p"))], [["p", "new"], "abc"]);
    const short = archive.createZipWriter(device, memorySink()).addRaw({ entry, content: inPieces(data.slice(1), 2) });
    await assert.rejects(short, { code: "invalid-argument" });
  });
});
