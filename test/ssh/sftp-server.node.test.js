import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { isLichenError } from "../../src/base/errors.ts";
import { sleep } from "../../src/net/timers.ts";
import { storageError } from "../../src/files/errors.ts";
import { createMountedFileSystem, createReadOnlyFileSystem, createRootedFileSystem } from "../../src/files/index.ts";
import { createUserList, openSftp } from "../../src/ssh/index.ts";
import * as sftp from "../../src/ssh/sftp/protocol.ts";
import { Requests } from "../../src/ssh/sftp/requests.ts";
import { encode, uint64 } from "../../src/ssh/wire.ts";
import { describeFileSystem } from "../hal/file-system-suite.js";
import assert from "../support/assert.js";
import { platform, useScratchFolder } from "../support/platform.js";
import { fc, holds } from "../support/property.js";
import { get, namesAt, put, useRig } from "./support.js";

const { read, write, append, create, truncate } = sftp.OPEN_FLAGS;
const { ok, denied, failure, noSuchFile, badMessage, unsupported } = sftp.STATUSES;

describe("the SFTP server", () => {
  const [rig, scratch] = [useRig(), useScratchFolder()];
  const onDisk = () => {
    fs.mkdirSync(scratch.file("root"), { recursive: true });
    return createRootedFileSystem(platform.files, scratch.file("root"));
  };
  async function bare(account) {
    const link = await (await rig.connect(rig.server({ account }))).subsystem("sftp");
    const requests = new Requests(platform.clock, link, 10_000);
    await requests.start();
    const send = (type, ...fields) => requests.send(type, fields);
    const statusOf = (...request) => send(...request).then((reply) => reply.type === sftp.STATUS && reply.uint32());
    return { send, statusOf, open: async (path, flags) => (await send(sftp.OPEN, path, flags, 0)).string() };
  }

  describe("over a folder", () =>
    describeFileSystem(async () => ({ files: await rig.sftp({ files: onDisk(), allowLinks: true }), folder: "/" })));

  it("lets no path and no link out of the root, and names no real path", async () => {
    const files = await rig.sftp({ files: onDisk(), allowLinks: true });
    fs.writeFileSync(scratch.file("secret"), "secret");
    fs.symlinkSync(scratch.path, scratch.file("root", "absolute"));
    await files.createLink("relative", "../..");
    await files.createLink("last", "../secret");
    for (const path of [
      "../secret",
      "/../secret",
      scratch.file("secret"),
      "absolute/secret",
      "relative/secret",
      "last",
    ]) {
      const error = await assert.rejects(get(files, path), { code: "not-found" });
      assert.equal(error.message.includes(scratch.path), path.includes(scratch.path));
      await assert.rejects(files.createHardLink("hard", path), { code: "not-found" });
    }
    await put(files, "last", "changed");
    await files.rename("secret", "../../moved");
    assert.equal(fs.readFileSync(scratch.file("secret"), "utf8"), "secret");
    assert.deepEqual(fs.readdirSync(scratch.path).sort(), ["root", "secret"]);
    assert.equal(await files.realPath("a/../../b/./c/"), "/b/c");
  });

  it("keeps a root that lies in another user's from being swapped for a link", async () => {
    const users = createUserList(platform);
    await users.add({ name: "boss", root: `${scratch.path}/./root/` });
    await users.add({ name: "ann", root: scratch.file("root", "ann"), keys: [rig.key.publicKey] });
    await onDisk().createFolder("ann");
    const client = await rig.connect(rig.server({ authenticate: users.authenticate }), { keys: [rig.key] });
    const files = await openSftp(platform, client);
    await put(files, "../mine", "x");
    fs.renameSync(scratch.file("root", "ann", "mine"), scratch.file("secret"));
    fs.rmdirSync(scratch.file("root", "ann"));
    fs.symlinkSync(scratch.path, scratch.file("root", "ann"));
    await assert.rejects(get(files, "secret"), { code: "not-found" });
  });

  it("hides a backend's own paths in its failures", async () => {
    const stat = () => Promise.reject(storageError("disk-full", "use", "/var/private"));
    await assert.rejects((await rig.sftp({ files: { ...rig.files, stat } })).stat("a"), /said "The storage is full."/);
  });

  it("ends a session at a packet that is too large", async () => {
    const link = await (await rig.connect()).subsystem("sftp");
    await link.write(encode(sftp.MAX_PACKET + 1));
    assert.equal(await link.read(), null);
  });

  it("gives a backend only clean paths", async () => {
    const seen = [];
    const files = { traits: { ...rig.files.traits, separator: "\\" }, stat: async (path) => void seen.push(path) };
    const { statusOf } = await bare({ files });
    for (const path of ["..\\x", "a\0b", "C:", "NUL", "a".repeat(5000)])
      assert.equal(await statusOf(sftp.STAT, path), failure);
    for (const path of ["", "../a//b/.."]) assert.equal(await statusOf(sftp.STAT, path), noSuchFile);
    assert.deepEqual(seen, ["/", "/a"]);
  });

  it("refuses names that are not UTF-8, which would overwrite each other", async () => {
    const { statusOf } = await bare({ files: rig.files });
    assert.equal(await statusOf(sftp.OPEN, Uint8Array.of(0x61, 0xe9), write | create, 0), failure);
    const input = Buffer.from("C0644 1 a\xe8\nx\0", "latin1");
    assert.match(`${Buffer.from((await (await rig.connect()).run("scp -t .", { input })).stderr)}`, /UTF-8/);
    assert.deepEqual(await namesAt(rig.files, "/"), []);
    assert.equal(await statusOf(sftp.MKDIR, "a\ufffd", 0), ok);
  });

  it("makes no link unasked, sets no set-user-ID bit, and opens no pipe", async () => {
    const { statusOf, send } = await bare({ files: onDisk() });
    const mode = sftp.encodeAttributes({ permissions: 0o7700 });
    await send(sftp.OPEN, "a", write | create, mode);
    await send(sftp.MKDIR, "b", mode);
    fs.writeFileSync(scratch.file("root", "c"), "");
    await send(sftp.SETSTAT, "c", mode);
    for (const name of "abc") assert.equal(fs.statSync(scratch.file("root", name)).mode & 0o7777, 0o700);
    assert.equal(await statusOf(sftp.SYMLINK, "a", "link"), denied);
    assert.equal(await statusOf(sftp.EXTENDED, sftp.HARD_LINK, "a", "link"), denied);
    execFileSync("mkfifo", [scratch.file("root", "pipe")]);
    assert.equal(await statusOf(sftp.OPEN, "pipe", read | write, 0), denied);
  });

  it("keeps to the open flags, and to version 3's rules for removing and renaming", async () => {
    const { statusOf, open } = await bare();
    await put(rig.files, "a", "one");
    await rig.files.createFolder("b");
    const appending = await open("a", write | append);
    assert.equal(await statusOf(sftp.WRITE, appending, uint64(0), "two"), ok);
    assert.equal(await get(rig.files, "a"), "onetwo");
    assert.equal(await statusOf(sftp.READ, appending, uint64(0), 3), denied);
    assert.equal(await statusOf(sftp.EXTENDED, sftp.CHECK_FILE, appending, "sha256", uint64(0), uint64(0), 0), denied);
    assert.equal(await statusOf(sftp.OPEN, "missing", write | truncate, 0), noSuchFile);
    assert.equal(await statusOf(sftp.REMOVE, "b"), failure);
    assert.equal(await statusOf(sftp.RMDIR, "a"), noSuchFile);
    await put(rig.files, "c", "");
    assert.equal(await statusOf(sftp.RENAME, "c", "a"), failure);
    assert.deepEqual([await statusOf(sftp.CLOSE, appending), await statusOf(sftp.CLOSE, appending)], [ok, failure]);
    assert.deepEqual([await statusOf(99), await statusOf(sftp.OPEN, "a")], [unsupported, badMessage]);
  });

  it("limits the handles of a connection and the size of a read", async () => {
    await put(rig.files, "a", "x".repeat(300_000));
    const client = await rig.connect(rig.server({ maxHandles: 2 }));
    const [first, second] = [await openSftp(platform, client), await openSftp(platform, client)];
    await assert.rejects(first.open("missing", "read"), { code: "not-found" });
    for (const files of [first, second]) await files.open("a", "read");
    await assert.rejects(second.open("a", "read"), /At most 2/);
    await first.close();
    await sleep(platform.clock, 10);
    await second.open("a", "read");
    const { send, open } = await bare();
    assert.equal((await send(sftp.READ, await open("a", read), uint64(0), 2 ** 32 - 1)).string().length, 131_072);
  });

  it("supplies long names, checksums and SETSTAT for a backend that only reads", async () => {
    await put(rig.files, "a b", "abc");
    await rig.files.setModified("a b", new Date("2003-04-05T06:07:00Z"));
    const files = createMountedFileSystem({ "/old": createReadOnlyFileSystem(rig.files), "/new": rig.files });
    const { send, statusOf } = await bare({ files });
    const listing = await send(sftp.READDIR, (await send(sftp.OPENDIR, "old")).string());
    const expected = [1, "a b", "-rw-r--r--   1 ann      ann             3 Apr  5  2003 a b"];
    assert.deepEqual([listing.uint32(), listing.text(), listing.text()], expected);
    assert.equal(await statusOf(sftp.SETSTAT, "old/a b", sftp.encodeAttributes({ modified: new Date() })), ok);
    assert.equal(await statusOf(sftp.SETSTAT, "old/a b", sftp.encodeAttributes({ size: 0 })), denied);
    const hash = await (await rig.sftp({ files })).sha256("old/a b");
    assert.deepEqual(hash, new Uint8Array(createHash("sha256").update("abc").digest()));
  });

  it("tells the application, and not the client, of an unforeseen error", async () => {
    const files = await rig.sftp({ files: { ...rig.files, stat: () => Promise.reject(new Error("db password")) } });
    await assert.rejects(files.stat("a"), /said "The server failed."/);
    assert.equal(rig.events.at(-1).message, "db password");
    await assert.rejects(rig.sftp({ sftp: false }), /refused the subsystem/);
  });

  it("answers any request without a fault of its own", async () => {
    const { send, open } = await bare({ files: onDisk(), allowLinks: true });
    await open("a", read | write | create);
    const texts = ["a", "b", "..", "", sftp.POSIX_RENAME, sftp.CHECK_FILE, sftp.ABORT, encode(0), encode(1)];
    const field = fc.oneof(fc.constantFrom(...texts), fc.constantFrom(0, 0, 1, 15, 26), fc.uint8Array());
    const type = fc.oneof(fc.nat(21), fc.constant(sftp.EXTENDED));
    await holds(
      fc.asyncProperty(type, fc.array(field), async (type, fields) => (await send(type, ...fields)).type > 100),
      1500,
    );
    assert.deepEqual(
      rig.events.filter(({ error }) => error && !isLichenError(error)),
      [],
    );
    assert.deepEqual(await namesAt(platform.files, scratch.path), ["root"]);
  });
});
