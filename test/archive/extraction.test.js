// Extraction stays in its folder, and within its limits.
import { Budget } from "../../src/archive/extract.ts";
import { extractTar, extractZip, gzip } from "../../src/archive/index.ts";
import { plant, survey } from "../files/trees.js";
import assert from "../support/assert.js";
import { createSandbox, platform, useScratchFolder } from "../support/platform.js";
import { fileOf, tarOf, zipOf } from "./archives.js";
import { flipped, indexOfText, patched } from "./samples.js";

const link = (name, linkTarget) => ({ name, kind: "link", linkTarget });
const hardLink = (name, linkTarget) => ({ name, kind: "hard-link", linkTarget });
const file = (name) => ({ name, text: "new" });

/** The writer refuses bad names, so each is put in afterwards. */
async function hostileZip(entries) {
  const standIn = ({ name }, i) => `${i}`.padEnd(name.length, "#");
  const bytes = await zipOf(
    entries.map((entry, i) => ({ ...entry, name: `#${standIn(entry, i)}`.slice(0, Math.max(3, entry.name.length)) })),
  );
  return entries.reduce(
    (result, entry, i) => patched(result, `#${standIn(entry, i)}`.slice(0, entry.name.length), entry.name),
    bytes,
  );
}

const FORMATS = {
  ZIP: async (device, entries, to, options) => extractZip(device, fileOf(await hostileZip(entries)), to, options),
  TAR: async (device, entries, to, options) => extractTar(device, await tarOf(entries), to, options),
  "gzipped TAR": async (device, entries, to, options) =>
    extractTar(device, gzip(device, await tarOf(entries)), to, options),
};

for (const [format, extract] of Object.entries(FORMATS)) {
  describe(`extracting ${format}`, () => {
    const scratch = useScratchFolder();
    beforeEach(() => plant(platform.files, scratch.path, { secret: "old", "out/": null }));

    /** Skips whatever is refused. Returns the kinds of problem, and what is inside, having checked what is outside. */
    async function outcome(entries, options) {
      const problems = [];
      const onProblem = ({ kind }) => (kind === "exists" ? undefined : (problems.push(kind), "skip"));
      await extract(platform, entries, scratch.file("out"), { onProblem, ...options });
      const outside = Object.entries(await survey(platform.files, scratch.path)).filter(
        ([name]) => !name.startsWith("out/"),
      );
      assert.deepEqual(outside, [["secret", "old"]]);
      return [problems, await survey(platform.files, scratch.file("out"))];
    }

    it("refuses names that climb @core", async () => {
      assert.deepEqual(await outcome([file("../secret"), file("a/../../secret")]), [["unsafe", "unsafe"], {}]);
      await assert.rejects(extract(platform, [file("../secret")], scratch.file("out")), /leads out of the folder/);
      await outcome([file("..\\secret")]);
    });

    it("takes absolute names and drive letters as relative", async () =>
      assert.deepEqual(await outcome([file("/lichen-test/a"), file("C:/b/c")]), [
        [],
        { "lichen-test/a": "new", "b/c": "new" },
      ]));

    it("refuses what Windows would take for a device, a stream or another name", async () => {
      const device = createSandbox();
      const files = { ...device.files, traits: { ...device.files.traits, separator: "\\" } };
      for (const name of ["C:evil", "a:stream", "COM1", "nul.txt", "dot.", ".. /a"]) {
        await assert.rejects(extract({ ...device, files }, [file(name)], "/out"), /not safe on this system/);
      }
    });

    it("takes a backslash for a separator where the system does, in names and in links", async () => {
      const device = createSandbox();
      const createLink = () => assert.fail("A link was made.");
      const files = { ...device.files, createLink, traits: { ...device.files.traits, separator: "\\" } };
      const onWindows = (entry) => extract({ ...device, files }, [entry], "/out");
      await assert.rejects(onWindows(file("a\\..\\..\\b")), /leads out of the folder/);
      for (const target of ["..\\b", "\\b", "C:\\b", ".. /b"]) {
        await assert.rejects(onWindows(link("one", target)), /may lead out/);
      }
    });

    it("refuses a path that is too deep, or that leads through a file", async () => {
      await assert.rejects(extract(createSandbox(), [file(`${"d/".repeat(256)}a`)], "/out"), /256 folders deep/);
      assert.deepEqual(await outcome([file("one"), file("one/a")]), [["conflict"], { one: "new" }]);
    });

    it("does not let letter case hide a second file", async () => {
      const [problems, tree] = await outcome([
        { name: "README", text: "1" },
        { name: "readme", text: "2" },
      ]);
      assert.deepEqual(
        [problems, tree],
        platform.files.traits.caseSensitive ? [[], { README: "1", readme: "2" }] : [["conflict"], { README: "1" }],
      );
    });

    describe("links", () => {
      beforeEach(function () {
        if (!platform.files.createLink) this.skip(); // The system has none.
      });

      it("are made if they stay inside", async () =>
        assert.deepEqual(await outcome([link("dir/up", "../x"), link("here", ".")]), [
          [],
          { "dir/up": { link: "../x" }, here: { link: "." } },
        ]));

      it("are refused if they lead out, even by way of another", async () => {
        const entries = [
          link("one", ".."),
          link("two", scratch.path),
          link("d/e", "../.."),
          link("here", "."),
          link("three", "here/.."),
        ];
        assert.deepEqual(await outcome(entries), [Array(4).fill("unsafe"), { here: { link: "." } }]);
      });

      it("are never written through, whether new or there before", async () => {
        await plant(platform.files, scratch.file("out"), { old: { link: ".." }, direct: { link: "../secret" } });
        const entries = [link("new", ".."), file("new/secret"), file("old/secret"), file("direct")];
        const [problems, tree] = await outcome(entries, { dangerouslyAllowOutsideLinks: true });
        assert.deepEqual([problems, tree.direct, tree.new], [["unsafe", "unsafe"], "new", { link: ".." }]);
      });

      it("cannot climb by way of another from deeper down", async () =>
        assert.deepEqual(await outcome([link("a/b/top", "../.."), link("a/b/out", "top/..")]), [
          ["unsafe"],
          { "a/b/top": { link: "../.." } },
        ]));

      it("that were there before are not taken for the folder that they lead to", async () => {
        await plant(platform.files, scratch.file("out"), { old: { link: ".." } });
        const [problems] = await outcome([{ name: "old/", kind: "folder" }, file("old/secret")]);
        assert.deepEqual(problems, ["conflict", "unsafe"]);
      });

      it("do not take a folder's place", async () =>
        assert.deepEqual(await outcome([file("dir/a"), link("dir", "."), file("dir/b")]), [
          ["conflict"],
          { "dir/a": "new", "dir/b": "new" },
        ]));
    });

    it("drops set-user-ID", async function () {
      if (!platform.files.setMode) this.skip(); // The system has no modes.
      await outcome([{ ...file("tool"), mode: 0o6700 }]);
      assert.equal((await platform.files.stat(scratch.file("out", "tool"))).mode, 0o700);
    });

    it("drops a folder's special bits, and does not leave a read-only one open to others", async () => {
      const device = createSandbox();
      const modes = [];
      const createFolder = (path, options) => (modes.push(options?.mode), device.files.createFolder(path));
      const files = { ...device.files, createFolder, setMode: async (_, mode) => void modes.push(mode) };
      await device.files.createFolder("/out");
      await extract({ ...device, files }, [{ name: "dir/", kind: "folder", mode: 0o7557 }], "/out");
      assert.deepEqual(modes.slice(-2), [0o757, 0o555]);
    });

    it("stops at its limits, whatever the handler says", async () => {
      await assert.rejects(outcome([file("one"), file("two")], { maxEntries: 1 }), { code: "limit-exceeded" });
      await assert.rejects(outcome([file("one"), file("two")], { maxBytes: 5 }), { code: "limit-exceeded" });
      assert.equal(await platform.files.stat(scratch.file("out", "two")), undefined);
    });

    if (format === "ZIP") return;

    it("makes hard links only to files inside", async () => {
      assert.deepEqual(
        await outcome([
          file("a"),
          hardLink("b", "a"),
          hardLink("b", "a"),
          hardLink("c", "../secret"),
          { name: "p", kind: "fifo" },
        ]),
        [["unsafe", "unsupported"], { a: "new", b: "new" }],
      );
      if (!platform.files.createLink) return;
      const [problems] = await outcome([link("d/up", "../secret"), hardLink("moved", "d/up")]);
      assert.deepEqual(problems, ["unsafe"]);
    });

    it("makes no hard link by way of a symbolic one", async function () {
      if (!platform.files.createLink) this.skip(); // The system has none.
      await plant(platform.files, scratch.file("out"), { old: { link: ".." } });
      assert.deepEqual(await outcome([hardLink("stolen", "old/secret")]), [["unsafe"], { old: { link: ".." } }]);
    });

    it("says which target a hard link lacks", () =>
      assert.rejects(extract(createSandbox(), [hardLink("b", "gone")], "/out"), { code: "not-found" }));

    it("counts the copies that stand in for hard links", () =>
      assert.rejects(extract(createSandbox(), [file("a"), hardLink("b", "a")], "/out", { maxBytes: 5 }), {
        code: "limit-exceeded",
      }));
  });
}

describe("extracting", () => {
  it("allows any expansion up to 256 MiB, and 200 times past that", () => {
    const spend = (archiveBytes, size) => Object.assign(new Budget({}), { archiveBytes }).spend(size);
    spend(1, 2 ** 28);
    spend(2e6, 4e8);
    assert.throws(() => spend(2e6, 4e8 + 1), {
      details: { limit: "maxExpansion", wayOut: "If you trust it, raise the limit." },
    });
  });

  it("refuses a TAR entry by its stated size, before reading it", async () => {
    const header = (await tarOf([{ name: "a", content: new Uint8Array(2000) }])).subarray(0, 512);
    await assert.rejects(extractTar(createSandbox(), header, "/out", { maxBytes: 1999 }), { code: "limit-exceeded" });
  });

  it("writes no file in the place of the target folder itself", async () => {
    const device = createSandbox();
    await assert.rejects(extractTar(device, await tarOf([file(".")]), "/out"), /has no name|has its place/);
    assert.notEqual((await device.files.stat("/out"))?.kind, "file");
  });

  it("does not hold a ZIP link's target of any length", async () => {
    const bytes = await zipOf([link("long", "a".repeat(4097))]);
    await assert.rejects(extractZip(createSandbox(), fileOf(bytes), "/out"), { code: "limit-exceeded" });
  });

  it("refuses a ZIP bomb before writing anything", async () => {
    const device = createSandbox();
    const bomb = patched(await zipOf([{ name: "a", content: new Uint8Array(60_000) }]), "\x60\xea\0\0", "\0\0\0\x40");
    await assert.rejects(extractZip(device, fileOf(bomb), "/out"), /expands to more than 200 times/);
    assert.equal(await device.files.stat("/out"), undefined);
  });

  it("keeps the old file after a bad checksum or a wrong password", async () => {
    const device = createSandbox();
    await plant(device.files, "/out", { a: "old" });
    const bytes = await zipOf([file("a")]);
    await assert.rejects(extractZip(device, fileOf(flipped(bytes, indexOfText(bytes, "new"))), "/out"), {
      code: "integrity-failed",
    });
    await assert.rejects(
      extractZip(device, fileOf(await zipOf([file("a")], { password: "p" })), "/out", { password: "q" }),
      { code: "wrong-password" },
    );
    assert.deepEqual(await survey(device.files, "/out"), { a: "old" });
  });
});
