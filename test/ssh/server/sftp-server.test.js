import { sha256 } from "@noble/hashes/sha2.js";
import { decodeUtf8, encodeLatin1 } from "../../../src/base/text.ts";
import { sleep } from "../../../src/net/timers.ts";
import { storageError } from "../../../src/files/errors.ts";
import { createMountedFileSystem, createReadOnlyFileSystem } from "../../../src/files/index.ts";
import { openSftp } from "../../../src/ssh/index.ts";
import * as sftp from "../../../src/ssh/sftp/protocol.ts";
import { encode, uint64 } from "../../../src/ssh/wire.ts";
import assert from "../../support/assert.js";
import { platform } from "../../support/platform.js";
import { bareSftp, get, namesAt, put, useRig } from "../support.js";

const { read, write, append, create, truncate } = sftp.OPEN_FLAGS;
const { ok, denied, failure, noSuchFile, badMessage, unsupported } = sftp.STATUSES;

describe("the SFTP server", () => {
  const rig = useRig();
  const bare = (account) => bareSftp(rig, account);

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
    const input = encodeLatin1("C0644 1 a\xe8\nx\0");
    assert.match(decodeUtf8((await (await rig.connect()).run("scp -t .", { input })).stderr), /UTF-8/);
    assert.deepEqual(await namesAt(rig.files, "/"), []);
    assert.equal(await statusOf(sftp.MKDIR, "a\ufffd", 0), ok);
  });

  it("keeps to the open flags, and to version 3's rules for removing and renaming @core", async () => {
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
    assert.deepEqual(hash, sha256(encodeLatin1("abc")));
  });

  it("tells the application, and not the client, of an unforeseen error", async () => {
    const files = await rig.sftp({ files: { ...rig.files, stat: () => Promise.reject(new Error("db password")) } });
    await assert.rejects(files.stat("a"), /said "The server failed."/);
    assert.equal(rig.events.pop().message, "db password");
    await assert.rejects(rig.sftp({ sftp: false }), /refused the subsystem/);
  });
});
