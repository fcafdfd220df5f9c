import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { isLichenError } from "../../../src/base/errors.ts";
import { createRootedFileSystem } from "../../../src/files/index.ts";
import { createUserList, openSftp } from "../../../src/ssh/index.ts";
import * as sftp from "../../../src/ssh/sftp/protocol.ts";
import { encode } from "../../../src/ssh/wire.ts";
import { describeFileSystem } from "../../hal/file-system-suite.js";
import assert from "../../support/assert.js";
import { platform, useScratchFolder } from "../../support/platform.js";
import { fc, holds } from "../../support/property.js";
import { bareSftp, get, namesAt, put, useRig } from "../support.js";

const { read, write, create } = sftp.OPEN_FLAGS;
const { denied } = sftp.STATUSES;

describe("the SFTP server on a disk with links, modes and pipes", () => {
  const [rig, scratch] = [useRig(), useScratchFolder()];
  const onDisk = () => {
    fs.mkdirSync(scratch.file("root"), { recursive: true });
    return createRootedFileSystem(platform.files, scratch.file("root"));
  };
  const bare = (account) => bareSftp(rig, account);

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
