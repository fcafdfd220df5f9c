import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { createFolders, readFile, writeFile } from "../../src/files/index.ts";
import { scpGet, scpPut } from "../../src/ssh/index.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { fc, holds } from "../support/property.js";
import { scriptedScp } from "./scripted-scp.js";

async function treeOf({ files }, path) {
  const found = [];
  for await (const { name, kind } of (await files.stat(path)) ? files.list(path) : []) {
    if (kind === "folder")
      found.push(...(await treeOf({ files }, `${path}/${name}`)).map((inner) => `${name}/${inner}`));
    else found.push(`${name}=${decodeLatin1(await readFile(files, `${path}/${name}`))}`);
  }
  return found.sort();
}

describe("the SCP client", () => {
  let device;
  beforeEach(() => void (device = createSandbox()));
  const get = (from, script, options) => scpGet(device, scriptedScp(script), from, "/got", options);

  it("takes a folder, and passes over a file that is to be skipped @core", async () => {
    await createFolders(device.files, "/got/logs");
    await writeFile(device.files, "/got/logs/old", encodeLatin1("kept"));
    const script = "D0755 0 logs\nC0644 3 old\nnew\0T86400 0 0 0\nC4755 2 a b\nhi\0C0644 0 z\n\0E\n";
    await get("/var/logs/", script, { existing: "skip" });
    assert.deepEqual(await treeOf(device, "/got"), ["logs/a b=hi", "logs/old=kept", "logs/z="]);
    assert.equal((await device.files.stat("/got/logs/a b")).modified.getTime(), 86_400_000);
  });

  it("writes no name that it did not ask for", async () => {
    const file = (name) => `C0644 1 ${name}\nx\0`;
    for (const [from, script, kept = []] of [
      ["a", file(".profile")],
      ["a", file("../a")],
      ["a", file("a") + file("a"), ["a=x"]],
      ["a", `D0777 0 .\n${file("b")}E\n`],
      ["a", `D0755 0 a\nD0755 0 ..\n${file("b")}`],
      ["a", `D0755 0 a\nE\nE\n${file("b")}`],
      ["*.txt", file("a.txt") + file("b.sh"), ["a.txt=x"]],
      ["*", file(".profile")],
      [".*", `D0755 0 ..\n${file("b")}E\n`],
      [".", file("b")],
    ]) {
      device = createSandbox();
      await assert.rejects(get(from, script, { existing: "overwrite" }), { code: "protocol-violation" });
      assert.deepEqual(await treeOf(device, "/got"), kept);
    }
  });

  it("keeps no file that is cut short, or that the server could not read", async () => {
    await assert.rejects(get("a", "C0644 5 a\nxx"), { code: "connection-lost" });
    await assert.rejects(get("a", "C0644 2 a\n\0\0\x01scp: a: I/O error\n"), { message: /I\/O error/ });
    await assert.rejects(get("a", "\x01scp: a: No such file or directory\n"), { code: "not-found" });
    await assert.rejects(get("a", `D0755 0 a\n`.repeat(100)), { code: "limit-exceeded" });
    assert.deepEqual(await treeOf(device, "/got"), []);
    const missing = scriptedScp("", { status: 127, stderr: "sh: scp: not found" });
    await assert.rejects(scpGet(device, missing, "a", "/got"), { message: /127: "sh: scp: not found"/ });
  });

  it("sends folders in order, and no name with a line break", async () => {
    await createFolders(device.files, "/logs/in");
    for (const name of ["in/a", "z"]) await writeFile(device.files, `/logs/${name}`, encodeLatin1("hi"));
    const client = scriptedScp("\0".repeat(20));
    await scpPut(device, client, "/logs", "-x y");
    assert.equal(client.command, "scp -t -r './-x y'");
    assert.equal(client.sent.replace(/T[\d ]+\n|0[0-7]{3} /g, ""), "D0 logs\nD0 in\nC2 a\nhi\0E\nC2 z\nhi\0E\n");
    await writeFile(device.files, "/logs/b\nC0777 0 c", []);
    await assert.rejects(scpPut(device, scriptedScp("\0".repeat(20)), "/logs", "."), { code: "invalid-path" });
  });

  it("leaves the remote shell nothing of a path but a mask's own * and ?", () =>
    holds(
      fc.asyncProperty(fc.stringMatching(/^[-a'"$`;&|<>(){}[\]~!# \\/*?]{1,12}$/), async (path) => {
        const client = scriptedScp("");
        await scpGet(createSandbox(), client, path, "/got");
        const word = client.command.replace("scp -f -r -p ", "");
        assert.match(word, /^(?:'[^']*'|\\'|[*?](?!.*\/))+$/);
        assert.equal(word.replace(/'([^']*)'|\\(')/g, "$1$2").replace(/^\.\//, ""), path);
      }),
      100,
    ));
});
