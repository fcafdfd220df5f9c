import { LichenError } from "../../../src/base/errors.ts";
import { collect, readAll } from "../../../src/base/streams.ts";
import { decodeUtf8, encodeUtf8 } from "../../../src/base/text.ts";
import { defer } from "../../../src/base/wait.ts";
import { sleep } from "../../../src/net/timers.ts";
import { createMountedFileSystem, createRootedFileSystem, transfer, writeFile } from "../../../src/files/index.ts";
import { createDropBox, createSpooledFileSystem, openSftp } from "../../../src/ssh/index.ts";
import assert from "../../support/assert.js";
import { platform } from "../../support/platform.js";
import { get, namesAt, put, useRig } from "../support.js";

const PART = encodeUtf8("part");
const textOf = async (content) => decodeUtf8(await collect(content, 1e6));

/** Each sends the start of the file "a" and stops. */
const CUTS = {
  async "the link drops"(client) {
    await (await (await openSftp(platform, client)).open("a", "create")).write(0, PART);
    await client.close();
  },
  async "the client's source fails"(client) {
    const failing = async function* () {
      yield PART;
      throw new Error("unreadable");
    };
    await assert.rejects(writeFile(await openSftp(platform, client), "a", failing()), /unreadable/);
  },
  "SCP ends early": (client) => client.run("scp -t .", { input: encodeUtf8("C0644 9 a\npart") }),
  "SCP reports a failure": (client) => client.run("scp -t .", { input: encodeUtf8("C0644 4 a\npart\x01failed\n") }),
};

describe("a drop box", () => {
  const rig = useRig();

  it("streams each upload, and shows nothing", async () => {
    const received = [];
    const box = createDropBox(async ({ name, content }) => void received.push([name, await textOf(content)]));
    const files = await rig.sftp({ files: createMountedFileSystem({ "/in": box }) });
    await put(rig.platform.files, "/a", "whole");
    await assert.rejects(put(files, "in/a.filepart", "x"), /Upload in place/);
    await assert.rejects(put(files, "in/..\\a", "x"), /not valid/);
    for (const inPlace of [false, true]) await transfer(rig.platform, "/a", { files, path: "in" }, { inPlace });
    assert.deepEqual(received, Array(2).fill(["a", "whole"]));
    assert.deepEqual(await namesAt(files, "in"), []);
    await assert.rejects(get(files, "in/a"), { code: "not-found" });
  });

  it("makes the client wait while the application does not read", async () => {
    const [go, chunk] = [defer(), new Uint8Array(32_768)];
    let [sent, received] = [0, 0];
    const box = createDropBox(async ({ content }) => {
      await go.promise;
      for await (const { length } of content) received += length;
    });
    const endless = function* () {
      for (; sent < 100 * chunk.length; sent += chunk.length) yield chunk;
    };
    const writing = writeFile(await rig.sftp({ files: box }), "a", endless());
    await sleep(platform.clock, 100);
    assert.ok(sent < 5 * chunk.length, `${sent}`);
    go.resolve();
    await writing;
    assert.equal(received, sent);
  });

  it("fails the upload if the application refuses it or stops reading, or if it has a gap", async () => {
    const refusing = async ({ content }) => {
      throw new LichenError("io-failed", `Not CSV: ${await textOf(content)}`);
    };
    await assert.rejects(put(await rig.sftp({ files: createDropBox(refusing) }), "a", "x"), /Not CSV: x/);
    await assert.rejects(put(await rig.sftp({ files: createDropBox(async () => {}) }), "a", "x"), /not taken/);
    const file = await (await rig.sftp({ files: createDropBox(({ content }) => textOf(content)) })).open("a", "create");
    await assert.rejects(file.write(1, PART), /in order/);
    await assert.rejects(file.close(), /in order/);
  });

  for (const [what, cut] of Object.entries(CUTS)) {
    it(`tells the application when ${what}`, async () => {
      const outcome = defer();
      const box = createDropBox(({ content }) => textOf(content).then(outcome.resolve, outcome.resolve));
      await cut(await rig.connect(rig.server({ account: { files: createRootedFileSystem(box, "/") } })));
      assert.ok((await outcome.promise) instanceof LichenError);
    });
  }
});

describe("spooled uploads", () => {
  const rig = useRig();
  const spooled = (options, files = rig.files) => createSpooledFileSystem(platform, files, options);

  it("are out of reach until they are whole and checked", async () => {
    const ends = [];
    const check = async ({ content }) => {
      if ((await textOf(content)).includes("bad")) throw new LichenError("io-failed", "It is bad.");
    };
    const files = await rig.sftp({ files: spooled({ check, onEnd: ({ path, error }) => ends.push([path, !error]) }) });
    await put(files, "a", "the old one");
    const file = await files.open("a", "update");
    await file.write(0, PART);
    const [, hidden] = await namesAt(rig.files, "/");
    assert.deepEqual([await namesAt(files, "/"), await get(files, "a")], [["a"], "the old one"]);
    await assert.rejects(files.rename(hidden, "b"), { code: "permission-denied" });
    await file.close();
    await assert.rejects(put(files, "a", "bad"), /It is bad/);
    assert.deepEqual([await namesAt(rig.files, "/"), await get(files, "a")], [["a"], "partold one"]);
    assert.deepEqual(ends, [
      ["/a", true],
      ["/a", true],
      ["/a", false],
    ]);
  });

  it("show the hooks a transfer's real names, and keep the old file if the new one is refused", async () => {
    const seen = [];
    const check = async ({ path, content }) => {
      seen.push(`check ${path}`);
      if ((await textOf(content)) === "bad") throw new LichenError("io-failed", "It is bad.");
    };
    const files = await rig.sftp({ files: spooled({ check, onEnd: ({ path }) => seen.push(`end ${path}`) }) });
    const upload = async (text) => {
      await put(rig.platform.files, "/a", text);
      await transfer(rig.platform, "/a", { files, path: "/" }, { existing: "overwrite" });
    };
    await upload("first");
    await upload("second");
    await assert.rejects(upload("bad"), /It is bad/);
    assert.deepEqual(seen, Array(3).fill(["check /a", "end /a"]).flat());
    assert.deepEqual([await namesAt(rig.files, "/"), await get(rig.files, "a")], [["a"], "second"]);
  });

  it("cannot get round the check by renaming", async () => {
    const check = async ({ path, content }) => {
      if (path.endsWith(".bin") && (await textOf(content)) !== "signed") throw new LichenError("io-failed", "Unsigned");
    };
    const files = await rig.sftp({ files: spooled({ check }) });
    await put(files, "a", "forged");
    await put(files, "b", "signed");
    await files.createFolder("c");
    await assert.rejects(files.rename("a", "firmware.bin"), /Unsigned/);
    await assert.rejects(files.rename("c", "d"), { code: "permission-denied" });
    await assert.rejects(files.rename("a", "firmware.bin\\."), /not valid/);
    await files.rename("b", "firmware.bin");
    assert.deepEqual(await namesAt(rig.files, "/"), ["a", "c", "firmware.bin"]);
  });

  for (const [what, cut] of Object.entries(CUTS)) {
    it(`are discarded when ${what}`, async () => {
      const ended = defer();
      await cut(await rig.connect(rig.server({ account: { files: spooled({ onEnd: ended.resolve }) } })));
      assert.ok((await ended.promise).error instanceof LichenError);
      assert.deepEqual(await namesAt(rig.files, "/"), []);
    });
  }

  it("are discarded when a write failed, even if the client closes the file", async () => {
    const write = () => Promise.reject(new LichenError("disk-full", "It is full."));
    const full = { ...rig.files, open: async (...args) => ({ ...(await rig.files.open(...args)), write }) };
    const client = await rig.connect(rig.server({ account: { files: spooled({}, full) } }));
    const file = await (await openSftp(platform, client)).open("a", "create");
    await assert.rejects(file.write(0, PART), /full/);
    await assert.rejects(file.close(), /full/);
    const scp = await client.exec("scp -t .");
    await scp.write(encodeUtf8("C0644 4 a\npart\0"));
    await scp.end();
    assert.equal(await textOf(readAll(scp)), "\0\0\x01scp: /a: It is full.\n");
    assert.deepEqual(await namesAt(rig.files, "/"), []);
  });

  it("can be write-only", async () => {
    const files = await rig.sftp({ files: spooled({ writeOnly: true }) });
    const late = await files.open("a", "create");
    await put(files, "a", "first");
    await assert.rejects(late.close(), /already exists/);
    await assert.rejects(files.open("a", "create"), /already exists/);
    for (const attempt of [get(files, "a"), files.open("a", "update"), files.remove("a"), files.rename("a", "b")].map(
      (it) => assert.rejects(it, { code: "not-found" }),
    ))
      await attempt;
    assert.deepEqual(
      [await files.stat("a"), await files.sha256("a"), await namesAt(files, "/")],
      [undefined, undefined, []],
    );
    assert.deepEqual([await namesAt(rig.files, "/"), await get(rig.files, "a")], [["a"], "first"]);
  });
});
