// Sizes that break 32-bit fields and small heaps. The large files are sparse or repetitive, to keep this quick.
import assert from "node:assert/strict";
import { mkdirSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { createTarWriter, createZipWriter, openTar, openZip } from "../../src/archive/index.ts";
import { encodeEnd } from "../../src/archive/zip/encode-header.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { fileOf, tarOf, zipOf } from "../archive/archives.js";
import { logText, noise, textOf } from "../archive/samples.js";
import { platform } from "../support/platform.js";
import { lichen, needsPrograms, useFolder } from "../support/workstation.js";
import { peer, shell } from "./archive-peers.js";

const HUGE = 5e9;
const ZEROS = new Uint8Array(65_536);

function* zeros(size) {
  for (let left = size; left > 0; left -= ZEROS.length) yield ZEROS.subarray(0, left);
}

/** Lets `write` fill a file through a sink that leaves holes for zeros. */
async function writeSparse(path, write) {
  const file = await platform.files.open(path, "create");
  const blank = new Uint8Array(4 * ZEROS.length);
  let position = 0;
  await write({
    async write(bytes) {
      const isHole = Buffer.compare(bytes, blank.subarray(0, bytes.length)) === 0;
      if (!isHole) await file.write(position, bytes);
      position += bytes.length;
    },
  });
  await file.truncate(position);
  await file.close();
}

describe("large archives", function () {
  this.timeout(600_000);
  needsPrograms("7z", "unzip", "bsdtar", "tar", "cmp");
  const folder = useFolder();
  const output = async (command) => (await peer(folder.path, shell(command))).stdout.trim();
  const last = Buffer.from("after");

  it("a ZIP with a 5 GB entry, and another past it @long", async () => {
    await writeSparse(folder.file("huge.zip"), async (sink) => {
      const writer = createZipWriter(platform, sink);
      await writer.add({ name: "huge", level: 0 }, zeros(HUGE));
      await writer.add({ name: "last" }, last);
      await writer.finish();
    });
    // 7z and bsdtar check the CRC of all of it. unzip would take half a minute to, so it lists the size.
    const [seven, bsd, listing, after] = await Promise.all(
      ["7z t huge.zip", "bsdtar -xOf huge.zip | wc -c", "unzip -l huge.zip", "unzip -p huge.zip last"].map(output),
    );
    assert.match(seven, /Everything is Ok[^]*Size: +5000000005/);
    assert.match(listing, /5000000000 .* huge/);
    assert.deepEqual([bsd, after], ["5000000005", "after"]);
    const archive = await openZip(platform, folder.file("huge.zip"));
    assert.deepEqual(
      [archive.find("huge").size, await textOf(archive.read("last")), (await archive.check()).problems],
      [HUGE, "after", []],
    );
    await archive.close();
    rmSync(folder.file("huge.zip"));
  });

  it("a TAR with an entry past the 8 GiB that octal can state", async () => {
    await writeSparse(folder.file("huge.tar"), async (sink) => {
      const writer = createTarWriter(sink);
      await writer.add({ name: "huge", size: 9e9 }, zeros(9e9));
      await writer.add({ name: "last" }, last);
      await writer.finish();
    });
    for (const program of ["tar", "bsdtar"])
      assert.match(await output(`${program} -tvf huge.tar; ${program} -xOf huge.tar last`), /9000000000 [^]*after$/);
    assert.match(await output("7z l huge.tar"), /9000000000 .* huge/);
    const archive = await openTar(platform, folder.file("huge.tar"));
    assert.deepEqual([archive.entries[0].size, await textOf(archive.read("last"))], [9e9, "after"]);
    await archive.close();
    rmSync(folder.file("huge.tar"));
  });

  it("70,000 entries, also where the count has wrapped", async () => {
    const entries = Array.from({ length: 70_000 }, (_, i) => ({ name: `f${i}`, text: `${i}\n`, level: 0 }));
    const zip = await zipOf(entries);
    writeFileSync(folder.file("many.zip"), zip);
    writeFileSync(folder.file("many.tar"), await tarOf(entries));
    const expected = entries
      .map(({ text }) => text)
      .join("")
      .trim();
    for (const command of [
      "unzip -p many.zip",
      "7z x -so many.zip",
      "bsdtar -xOf many.zip",
      "tar -xOf many.tar",
      "bsdtar -xOf many.tar",
      "7z x -so many.tar",
    ]) {
      assert.ok((await output(command)) === expected, command);
    }

    // As Java 6 and macOS wrote it: no ZIP64 records, and the count modulo 65,536.
    const end = Buffer.from(zip.subarray(-22));
    for (const at of [8, 10]) end.writeUInt16LE(70_000 % 65_536, at);
    for (const bytes of [zip, concatBytes(zip.subarray(0, -98), end)]) {
      const archive = await openZip(platform, fileOf(bytes));
      assert.deepEqual([archive.entries.length, await textOf(archive.read("f69999"))], [70_000, "69999\n"]);
    }
    assert.throws(() => encodeEnd(70_000, 0, 0, "", "never"), /needs ZIP64/);
  });

  it("archives of 200 MB are made and extracted on ce @long", async () => {
    mkdirSync(folder.file("in"));
    writeFileSync(folder.file("in/dump"), noise(1_000_000));
    truncateSync(folder.file("in/dump"), 200_000_000);
    writeFileSync(folder.file("in/log"), logText(500_000));
    const onCe = async (...args) => {
      const { status, stderr } = await lichen("ce", args, { cwd: folder.path, state: folder.file(`state-${args[0]}`) });
      assert.equal(status, 0, stderr);
    };
    const roundTrip = async (format, ...flags) => {
      await onCe(format, "create", `ce.${format}`, "in", ...flags);
      assert.ok(statSync(folder.file(`ce.${format}`)).size > 200_000_000);
      await onCe(format, "extract", `ce.${format}`, "--to", format);
      await output(
        `cmp in/dump ${format}/in/dump && cmp in/log ${format}/in/log && bsdtar -xOf ce.${format} in/dump | cmp - in/dump`,
      );
    };
    await Promise.all([roundTrip("zip", "--level", "0"), roundTrip("tar")]);
  });
});
