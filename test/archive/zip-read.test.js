import { crc32 } from "../../src/compression/checksums.ts";
import { createZipWriter, openZip, readZip } from "../../src/archive/index.ts";
import { pack } from "../../src/archive/zip/format.ts";
import { decodeText } from "../../src/archive/zip/parse-header.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { encodeLatin1, encodeUtf8 } from "../../src/base/text.ts";
import { zipCrypto } from "../../src/crypto/legacy/index.ts";
import { survey } from "../files/trees.js";
import assert from "../support/assert.js";
import { inPieces, platform } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { fileOf, zipOf } from "./archives.js";
import { all, flipped, indexOfText, logText, memorySink, noise, patched, textOf } from "./samples.js";

const allow = [zipCrypto];
/** Without native code, 64 KiB is enough for an entry to be streamed. */
const portable = { ...platform, nativeCompression: undefined };
const open = (bytes, options) => openZip(platform, fileOf(bytes), { allow, ...options });
const namesIn = async (bytes, options) => (await open(bytes, options)).entries.map(({ name }) => name);
const TWO = [
  { name: "a", text: "first ".repeat(20) },
  { name: "b", text: "second" },
];

async function streamed(content, options) {
  const entries = [];
  for await (const { entry, content: data } of readZip(platform, content, options))
    entries.push([entry.name, await all(data)]);
  return entries;
}

describe("reading ZIP", () => {
  describe("each way of storing", () => {
    const [long, short] = [logText(70_000), logText(300)];
    for (const options of [
      {},
      { method: "stored" },
      { method: "deflate64" },
      { zip64: "always" },
      { zip64: "never" },
      { password: "pä" },
      { password: "p", encryption: "zipcrypto", allow },
    ]) {
      it(`${JSON.stringify(options)}: from a file and from a stream${options.password === "pä" ? " @core" : ""}`, async () => {
        const expected = [
          ["long", long],
          ["short", short],
          ["empty", new Uint8Array(0)],
        ];
        const bytes = await zipOf(
          expected.map(([name, data]) => ({ name, content: [data] })),
          options,
          portable,
        );
        const archive = await open(bytes, options);
        for (const [name, data] of expected) assert.deepEqual(await all(archive.read(name)), data);
        assert.deepEqual(await archive.check({ data: false }), { valid: true, problems: [] });
        assert.deepEqual(await streamed(inPieces(bytes, 997), options), expected);
        const skipped = [];
        for await (const { entry } of readZip(platform, bytes)) skipped.push(entry);
        assert.deepEqual(
          skipped.map(({ size }) => size),
          [70_000, 300, 0],
        );
      });
    }

    it("passes entries through as they are, under new names", async () => {
      const entries = [
        { name: "a", content: [long] },
        { name: "b", content: [long], password: "p", encryption: "zipcrypto", allow },
        { name: "c", text: "c" },
        { name: "d", text: "d", password: "p" },
      ];
      const bytes = await zipOf(entries, {}, portable);
      const archive = await open(bytes);
      const fromStream = (async function* () {
        for await (const { raw } of readZip(platform, bytes)) yield raw;
      })();
      for (const raws of [archive.entries.map(archive.readRaw), fromStream]) {
        const sink = memorySink();
        const writer = createZipWriter(platform, sink, {
          transformName: (name) => (name === "c" ? undefined : `é/${name}`),
        });
        for await (const raw of raws) await writer.addRaw(raw);
        await writer.finish();
        const copy = await open(sink.bytes(), { password: "p" });
        assert.deepEqual(
          [copy.entries.map(({ name }) => name), (await copy.check()).problems],
          [["é/a", "é/b", "é/d"], []],
        );
        assert.deepEqual(await all(copy.readRaw("é/b").content), await all(archive.readRaw("b").content));
      }
    });

    it("finds the end of a stored archive inside a streamed one", async () => {
      const inner = await zipOf([{ name: "x", content: [long] }], { level: 0 }, portable);
      assert.deepEqual(await streamed(await zipOf([{ name: "z", content: [inner] }], { level: 0 }, portable)), [
        ["z", inner],
      ]);
    });

    it("is a file system too", async () => {
      const archive = await open(
        await zipOf([
          { name: "d/a", text: "a" },
          { name: "l", kind: "link", linkTarget: "d" },
          { name: "e", kind: "folder" },
        ]),
      );
      assert.deepEqual(await survey(archive.asFileSystem(), "/"), { "d/a": "a", l: { link: "d" }, "e/": null });
    });
  });

  describe("names", () => {
    it("go by the flag, then the Unicode field, then valid UTF-8, then the code page", () => {
      const raw = encodeLatin1("\x82");
      const field = (crc) => concatBytes(pack([1, 1], [4, crc]), encodeUtf8("ü"));
      assert.equal(decodeText(encodeUtf8("é"), "cp866", 0x800, field(crc32({}, encodeUtf8("é")))), "é");
      assert.equal(decodeText(raw, undefined, 0, field(crc32({}, raw))), "ü");
      assert.equal(decodeText(encodeUtf8("é"), "cp866"), "é");
      assert.deepEqual(
        [decodeText(raw, undefined, 0, field(0)), decodeText(raw, "cp866"), decodeText(raw, { decode: () => "?" })],
        ["é", "В", "?"],
      );
    });

    it("take backslashes for separators", async () => {
      const { entries } = await open(patched(await zipOf([{ name: "dir_a" }, { name: "dir_" }]), "dir_", "dir\\"));
      assert.deepEqual(
        entries.map(({ name, kind }) => [name, kind]),
        [
          ["dir/a", "file"],
          ["dir", "folder"],
        ],
      );
    });
  });

  it("keeps times before 1980 and after 2038", async () => {
    const dates = ["1970-01-01T00:00:07Z", "1969-12-31T23:00:00Z", "2026-05-06T07:08:09Z", "2060-01-01T00:00:01Z"].map(
      (text) => new Date(text),
    );
    const { entries } = await open(await zipOf(dates.map((modified, i) => ({ name: `${i}`, modified }))));
    assert.deepEqual(
      entries.map(({ modified }) => modified),
      dates,
    );
    assert.equal(entries[0].dosTime, 0x00210000);
  });

  it("opens with a prefix, with padding, and empty", async () => {
    for (const zip64 of ["auto", "always"]) {
      const bytes = concatBytes(noise(333), await zipOf(TWO, { zip64 }), new Uint8Array(5000));
      assert.equal(await textOf((await open(bytes)).read("b")), "second");
      assert.equal((await streamed(bytes)).length, 2);
    }
    assert.deepEqual([await namesIn(await zipOf([])), await streamed(await zipOf([]))], [[], []]);
  });

  describe("damage", () => {
    it("a cut is an error, even just after an archive that is stored inside", async () => {
      const bytes = await zipOf([{ name: "inner.zip", content: await zipOf(TWO), level: 0 }, ...TWO]);
      for (let length = 0; length < bytes.length; length += 23) {
        await assert.rejects(open(bytes.subarray(0, length)), { code: "malformed" });
        await assert.rejects(streamed(bytes.subarray(0, length)), { code: "malformed" });
      }
    });

    it("changed data fails its CRC, or its MAC", async () => {
      const plain = await zipOf(TWO);
      const bytes = flipped(plain, indexOfText(plain, "second"));
      await assert.rejects(all((await open(bytes)).read("b")), { code: "integrity-failed" });
      await assert.rejects(streamed(bytes), { code: "integrity-failed" });
      assert.deepEqual(
        (await (await open(bytes)).check()).problems.map(({ name }) => name),
        ["b"],
      );
      assert.ok((await (await open(bytes)).check({ data: false })).valid);

      const secret = await zipOf([TWO[1]], { password: "p" });
      const forged = await open(flipped(secret, indexOfText(secret, "PK\x01\x02") - 12), { password: "p" });
      await assert.rejects(forged.read("b").next(), { code: "integrity-failed" });
    });

    it("an entry stops at its stated size", async () => {
      const bytes = await zipOf([{ name: "a", content: new Uint8Array(60_000) }]);
      const archive = await open(patched(bytes, "\x60\xea\0\0", "\x10\0\0\0"));
      await assert.rejects(archive.read("a").next(), /size is not as stated/);
    });

    it("the check finds headers that disagree, and entries that overlap", async () => {
      const bytes = await zipOf(TWO);
      assert.match((await (await open(flipped(bytes, 30))).check({ data: false })).problems[0].message, /disagree/);
      const same = patched(await zipOf([{ name: "one" }, { name: "two" }]), "two", "one");
      const offset = indexOfText(same, "PK\x01\x02", indexOfText(same, "PK\x01\x02") + 1) + 42;
      assert.match((await (await open(same.fill(0, offset, offset + 4))).check()).problems[0].message, /overlaps/);
    });

    it("a wrong count is an error", async () => {
      const bytes = await zipOf(TWO);
      await assert.rejects(open(flipped(bytes, -12)), /should have 18 entries/);
      await assert.rejects(open(bytes, { maxEntries: 1 }), { code: "limit-exceeded" });
    });

    it("any damage gives an error of Lichen's own, or the right content", async () => {
      const known = TWO.map(({ text }) => text);
      const isOurs = (error) => assert.equal(error.name, "LichenError", error.stack);
      await holds(
        fc.asyncProperty(mutationsOf(await zipOf(TWO, { zip64: "always" })), async (bytes) => {
          const archive = await open(bytes).catch(isOurs);
          for (const entry of archive?.entries ?? [])
            await textOf(archive.read(entry)).then((text) => assert.ok(known.includes(text)), isOurs);
          await streamed(bytes).catch(isOurs);
        }),
        600,
      );
    });
  });

  describe("passwords", () => {
    it("are needed, and must be right", async () => {
      const bytes = await zipOf(TWO, { password: "right" });
      const { encryption, aesVersion, crc32: stated } = (await open(bytes)).entries[0];
      assert.deepEqual([encryption, aesVersion, stated], ["aes-256", 2, 0]);
      await assert.rejects(all((await open(bytes)).read("a")), { code: "password-required" });
      await assert.rejects(all((await open(bytes, { password: "wrong" })).read("a")), { code: "wrong-password" });
      await assert.rejects(zipOf(TWO, { encryption: "aes-128" }), { code: "invalid-argument" });
      await assert.rejects(zipOf(TWO, { password: "" }), { code: "invalid-argument" });
    });

    it("may differ by entry, and are asked for again", async () => {
      const bytes = await zipOf([
        { name: "a", password: "1", encryption: "aes-128" },
        { name: "b", password: "1", encryption: "aes-192" },
        { name: "c", password: "2" },
      ]);
      const asked = [];
      const password = ({ name, attempt }) => (asked.push(`${name}${attempt}`), `${attempt}`);
      assert.ok((await (await open(bytes, { password })).check()).valid);
      assert.deepEqual(asked, ["a1", "c1", "c2"]);
    });

    it("are asked for again when a wrong one passes ZipCrypto's one-byte test", async () => {
      const bytes = await zipOf([TWO[1]], { password: "right", encryption: "zipcrypto", allow });
      const passesTest = async (password) =>
        (await assert.rejects(all((await open(bytes, { password })).read("b")), { code: "wrong-password" })).cause;
      let lucky = 0;
      while (!(await passesTest(`${lucky}`))) lucky++;
      const archive = await open(bytes, { password: ({ attempt }) => (attempt === 1 ? `${lucky}` : "right") });
      assert.equal(await textOf(archive.read("b")), "second");
    });
  });
});
