import { createTar, createTarWriter, extractTar, gzip, openTar, readTar } from "../../src/archive/index.ts";
import { encodePax, parsePax } from "../../src/archive/tar/pax.ts";
import { FIELD, seal, writeNumber } from "../../src/archive/tar/header.ts";
import { checkMap } from "../../src/archive/tar/sparse.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { LichenError } from "../../src/base/errors.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { readFile, writeFile } from "../../src/files/index.ts";
import { plant, survey } from "../files/trees.js";
import assert from "../support/assert.js";
import { createSandbox, inPieces, platform } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { tarOf } from "./archives.js";
import { all, flipped, indexOfText, memorySink, noise, textOf } from "./samples.js";

async function entriesOf(archive, options) {
  const entries = [];
  for await (const { entry, content } of readTar(platform, archive, options))
    entries.push({ ...entry, text: await textOf(content) });
  return entries;
}
const firstOf = async (entry, options, reading) => (await entriesOf(await tarOf([entry], options), reading))[0];
const LONG = "n".repeat(120);

describe("TAR", () => {
  describe("headers", () => {
    it("keep any name, link, owner, number and time", () => {
      const name = fc
        .array(fc.string({ unit: fc.constantFrom(..."ab é世\n=😀"), minLength: 1, maxLength: 70, size: "max" }), {
          minLength: 1,
          maxLength: 4,
        })
        .map((names) => names.join("/"));
      const entry = fc.record({
        name,
        linkTarget: name,
        uid: fc.nat(2 ** 31 - 1),
        mode: fc.nat(0o7777),
        user: fc.constantFrom("", "zoë"),
        modified: fc.integer({ min: -1e10, max: 1e11 }).map((s) => new Date(s * 1000)),
      });
      const options = fc.record({
        longNames: fc.constantFrom("pax", "gnu"),
        bigNumbers: fc.constantFrom("pax", "star"),
      });
      return holds(
        fc.asyncProperty(entry, options, async (written, how) => {
          const read = await firstOf({ ...written, kind: "link" }, how);
          for (const key of Object.keys(written)) assert.deepEqual(read[key], written[key], key);
        }),
      );
    });

    it("refuse or cut what does not fit, on request", async () => {
      await assert.rejects(tarOf([{ name: LONG }], { longNames: "error" }), /too long for a TAR header/);
      await assert.rejects(tarOf([{ name: "a", uid: 2 ** 21 }], { bigNumbers: "error" }), /does not fit/);
      assert.equal((await firstOf({ name: LONG }, { longNames: "truncate" })).name, LONG.slice(0, 100));
      assert.equal((await firstOf({ name: `${LONG}/a` }, { longNames: "error" })).name, `${LONG}/a`);
    });

    it("hold names in a chosen encoding, and in pax where they are not ASCII", async () => {
      const how = { encoding: "cp866", paxForNonAscii: false };
      assert.equal((await firstOf({ name: "чек" }, how, how)).name, "чек");
      assert.equal((await firstOf({ name: "да" }, how)).name, "\xa4\xa0");
      assert.equal((await firstOf({ name: "чек" })).pax.get("path"), "чек");
      await assert.rejects(tarOf([{ name: "世" }], how), /chosen encoding/);
    });

    it("keep devices, attributes, and custom headers both local and global", async () => {
      const sink = memorySink();
      const writer = createTarWriter(sink);
      const attributes = new Map([["user.a=%", noise(40)]]);
      await writer.addGlobalHeaders([
        ["ACME.site", "7"],
        ["ACME.lane", "1"],
      ]);
      await writer.add({
        name: "tty",
        kind: "character-device",
        device: { major: 4, minor: 64 },
        attributes,
        pax: [
          ["ACME.lane", ""],
          ["size", "9"],
          ["comment", "é\n8 a=b"],
        ],
      });
      await writer.add({ name: "b" });
      await writer.finish();
      const [a, b] = await entriesOf(sink.bytes());
      assert.deepEqual(
        [a.device, a.attributes, a.pax.get("comment")],
        [{ major: 4, minor: 64 }, attributes, "é\n8 a=b"],
      );
      assert.deepEqual([a.pax.get("ACME.site"), a.pax.has("ACME.lane"), b.pax.get("ACME.lane")], ["7", false, "1"]);
    });

    it("count a pax record's own digits", () => {
      for (const length of [3, 4, 5, 6, 92, 93, 94, 95, 991, 992, 993]) {
        const records = [["k", new Uint8Array(length).fill(65)]];
        assert.deepEqual(parsePax(encodePax(records)), records);
      }
    });
  });

  describe("writing", () => {
    it("goes in whole blocks", async () => {
      const sink = memorySink();
      const writer = createTarWriter(sink, { blockSize: 1536 });
      await writer.add({ name: "a" }, noise(100_000));
      await writer.finish();
      assert.deepEqual(
        sink.writes.map(({ length }) => length % 1536),
        [0, 0],
      );
      assert.throws(() => createTarWriter(sink, { blockSize: 1000 }), { code: "invalid-argument" });
    });

    it("fails for good if an entry is longer or shorter than stated", async () => {
      for (const [size, pattern] of [
        [2, /more than its stated/],
        [4, /fewer than its stated/],
      ]) {
        const writer = createTarWriter(memorySink());
        await assert.rejects(writer.add({ name: "a", size }, [noise(3)]), pattern);
        await assert.rejects(writer.finish(), pattern);
      }
    });
  });

  describe("reading", () => {
    const sample = () =>
      tarOf(
        [
          { name: LONG, text: "one" },
          { name: "b", text: "two" },
        ],
        { blockSize: 512 },
      );

    it("takes one end record or two, in any pieces, and reads the input to its end", async () => {
      const bytes = await sample();
      for (const input of [bytes.subarray(0, -512), concatBytes(bytes, noise(700))]) {
        let ended = false;
        const pieces = (async function* () {
          yield* inPieces(input, 100);
          ended = true;
        })();
        assert.deepEqual([(await entriesOf(pieces)).map(({ text }) => text), ended], [["one", "two"], true]);
      }
    });

    it("fails wherever the archive is cut, and between entries tells its caller, who may refuse", async () => {
      const bytes = await sample();
      for (let length = 0; length <= bytes.length - 1024; length += 256) {
        const onMissingEnd = () => Promise.reject(new LichenError("malformed", "There is no end record."));
        await assert.rejects(entriesOf(bytes.subarray(0, length), { onMissingEnd }), { code: "malformed" });
      }
    });

    it("fails on a damaged or zeroed header", async () => {
      const bytes = await tarOf([{ name: "a" }, { name: "b" }, { name: "c" }]);
      await assert.rejects(entriesOf(flipped(bytes, 512)), { code: "integrity-failed" });
      await assert.rejects(entriesOf(bytes.fill(0, 512, 1024)), /lone end record/);
    });

    it("refuses a huge extended header before reading it", async () => {
      const header = (await sample()).subarray(0, 512);
      writeNumber(header, FIELD.size, 2 ** 20);
      await assert.rejects(entriesOf(seal(header)), { code: "limit-exceeded" });
    });

    it("refuses a sparse map that overlaps, runs over, or does not add up", () => {
      checkMap([0, 2, 5, 2], 4, 7);
      for (const map of [
        [0, 2, 1, 2],
        [0, 2, 6, 2],
        [0, 2],
        [0, 4, 5],
      ])
        assert.throws(() => checkMap(map, 4, 7), { code: "malformed" });
    });

    it("fails only with its own errors", async () =>
      holds(
        fc.asyncProperty(mutationsOf(await sample()), (bytes) =>
          entriesOf(bytes).then(
            () => {},
            (error) => assert.equal(error.name, "LichenError"),
          ),
        ),
      ));

    it("does not give an entry's content once past it", async () => {
      const entries = [];
      for await (const entry of readTar(platform, await sample())) entries.push(entry);
      await assert.rejects(all(entries[0].content), { code: "closed" });
    });
  });

  describe("files and folders", () => {
    const TREE = { "logs/a.txt": "a\n", "logs/old/b.txt": "b\n", "logs/empty/": null };
    let device;
    beforeEach(() => plant((device = createSandbox({ now: "1970-01-02" })).files, "/in", TREE));

    for (const [name, first] of [
      ["a.tar", 0x6c],
      ["a.tgz", 0x1f],
      ["a.tar.bz2", 0x42],
    ]) {
      it(`go through ${name}, which is recognised by content @core`, async () => {
        await createTar(device, name, "/in/logs");
        const bytes = await readFile(device.files, name);
        await extractTar(device, bytes, "/out");
        assert.deepEqual([bytes[0], await survey(device.files, "/out")], [first, TREE]);
        assert.deepEqual((await device.files.stat("/out/logs/a.txt")).modified, new Date("1970-01-02"));
      });
    }

    it("take a root, a prefix, an owner and text mode", async () => {
      const sink = memorySink();
      await createTar(device, sink, ["logs/old/*", "logs/old/b.txt"], {
        root: "/in",
        prefix: "till-7",
        owner: { uid: 5, user: "pos" },
        lineEnds: "crlf",
      });
      const entries = await entriesOf(sink.bytes());
      assert.deepEqual(
        entries.map(({ name, uid, user, text }) => [name, uid, user, text]),
        [["till-7/logs/old/b.txt", 5, "pos", "b\r\n"]],
      );
    });

    it("come out by mask, from a root, and beside old files", async () => {
      await createTar(device, "a.tar", "/in/logs");
      await plant(device.files, "/out", { "a.txt": "old" });
      await extractTar(device, "a.tar", "/out", {
        root: "logs",
        select: ["*.txt"],
        traversal: "files-deep",
        existing: "skip",
      });
      assert.deepEqual(await survey(device.files, "/out"), { "a.txt": "old", "old/b.txt": "b\n" });
      await assert.rejects(extractTar(device, "a.tar", "/out", { select: ["none"] }), /Nothing in the archive matches/);
    });

    it("leave the old archive if making the new one fails, and never go into their own archive", async () => {
      await createTar(device, "/in/a.tar", "/in/*");
      assert.equal((await createTar(device, "/in/a.tar", "/in/*")).files, 2);
      const old = await survey(device.files, "/in");
      await plant(device.files, "/more", { [LONG]: "x" });
      await assert.rejects(createTar(device, "/in/a.tar", "/more/*", { longNames: "error" }), /too long/);
      assert.deepEqual(await survey(device.files, "/in"), old);
    });

    it("get no real name before a compressed archive's checksum has passed", async () => {
      const packed = await all(
        gzip(
          device,
          await tarOf([
            { name: "a", text: "first" },
            { name: "b", text: "second" },
          ]),
          { level: 0 },
        ),
      );
      await plant(device.files, "/out", { a: "old" });
      await assert.rejects(extractTar(device, flipped(packed, indexOfText(packed, "first")), "/out"), {
        code: "integrity-failed",
      });
      assert.deepEqual(await survey(device.files, "/out"), { a: "old" });
    });

    it("are left whole or absent when the archive is cut", async () => {
      const bytes = await tarOf([
        { name: "a", text: "a" },
        { name: "b", text: "b".repeat(900) },
      ]);
      await assert.rejects(extractTar(device, bytes.subarray(0, 2000), "/out"), /cut short/);
      assert.deepEqual(await survey(device.files, "/out"), { a: "a" });
    });

    it("can be read in any order, and as a file system", async () => {
      const entries = [
        { name: "d/a", text: "old" },
        { name: "d/a", text: "abcdef" },
        { name: "h", kind: "hard-link", linkTarget: "d/a" },
      ];
      await writeFile(device.files, "a.tar", await tarOf(entries));
      const archive = await openTar(device, "a.tar");
      assert.deepEqual(
        [await textOf(archive.read("h")), await textOf(archive.read(archive.entries[0]))],
        ["abcdef", "old"],
      );
      assert.deepEqual(await survey(archive.asFileSystem(), "/"), { "d/a": "abcdef", h: "abcdef" });
      const file = await archive.asFileSystem().open("h", "read");
      assert.deepEqual([await file.read(4, 9), await file.read(1, 1)], [encodeUtf8("ef"), encodeUtf8("b")]);
      await archive.close();
    });
  });
});
