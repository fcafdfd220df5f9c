import { deflate64 } from "../../src/compression/deflate64.ts";
import { decoding } from "../../src/compression/common.ts";
import { inflate64From } from "../../src/compression/inflate.ts";
import { createPacketCompressor, createPacketDecompressor } from "../../src/compression/zlib.ts";
import { bunzip2, bzip2, deflate, gunzip, gzip, inflate, unzlib, zlib } from "../../src/archive/index.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import assert from "../support/assert.js";
import { inPieces, platform } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { all, flipped, logText, noise, textOf } from "./samples.js";

const CODECS = {
  deflate: [(content) => deflate(platform, content), (content) => inflate(platform, content)],
  zlib: [(content) => zlib(platform, content), (content) => unzlib(platform, content)],
  gzip: [(content) => gzip(platform, content), (content) => gunzip(platform, content)],
  deflate64: [deflate64, (content) => decoding(content, "The data", inflate64From)],
  bzip2: [bzip2, bunzip2],
};
const runs = fc
  .array(fc.tuple(fc.nat(255), fc.constantFrom(1, 1, 2, 3, 4, 5, 255, 256, 259, 600)), { maxLength: 20 })
  .map((parts) => concatBytes(...parts.map(([byte, count]) => new Uint8Array(count).fill(byte))));

for (const [name, [compress, decompress]] of Object.entries(CODECS)) {
  describe(name, () => {
    const text = logText(1500);

    it("shrinks text, and gives it back @core", async () => {
      const packed = await all(compress(text));
      assert.ok(packed.length < text.length / 2);
      assert.deepEqual(await all(decompress(packed)), text);
    });

    it("gives back any data, however it is split", () =>
      holds(
        fc.asyncProperty(
          fc.oneof(runs, fc.uint8Array({ maxLength: 300 })),
          fc.integer({ min: 1, max: 700 }),
          async (data, size) => {
            assert.deepEqual(await all(decompress(inPieces(await all(compress(inPieces(data, size))), size))), data);
          },
        ),
        100,
      ));

    it("fails on data that is cut short", async () => {
      const packed = await all(compress(text));
      for (const length of [0, 5, packed.length >> 1, packed.length - 1]) {
        await assert.rejects(all(decompress(packed.subarray(0, length))), { code: "malformed" });
      }
    });

    it("fails only with its own errors, and never with wrong data where it has a checksum", async () =>
      holds(
        fc.asyncProperty(mutationsOf(await all(compress(text))), async (bytes) => {
          const data = await all(decompress(bytes)).catch((error) =>
            assert.equal(error.name, "LichenError", error.stack),
          );
          if (data && !name.startsWith("deflate")) assert.deepEqual(data, text);
        }),
      ));

    it("expands in small steps", async () => {
      for await (const chunk of decompress(await all(compress(new Uint8Array(400_000)))))
        assert.ok(chunk.length <= 262_144);
    });
  });
}

describe("gzip members", () => {
  it("keep a name, a comment and a time each", async () => {
    const header = { name: "día.log", comment: "first", modified: new Date("2026-02-03T04:05:06Z") };
    const both = concatBytes(
      await all(gzip(platform, encodeUtf8("a"), header)),
      await all(gzip(platform, encodeUtf8("b"))),
      new Uint8Array(9),
    );
    const headers = [];
    assert.equal(await textOf(gunzip(platform, inPieces(both, 3), { onHeader: (seen) => headers.push(seen) })), "ab");
    assert.deepEqual(headers, [header, { name: undefined, comment: undefined, modified: undefined }]);
  });

  it("are checked by CRC and by size, and may not be followed by other data", async () => {
    const packed = await all(gzip(platform, noise(100)));
    for (const at of [-1, -5])
      await assert.rejects(all(gunzip(platform, flipped(packed, at))), { code: "integrity-failed" });
    await assert.rejects(all(gunzip(platform, concatBytes(packed, flipped(packed, 0)))), /other data follows/);
  });
});

describe("zlib packets", () => {
  it("are refused past the limit", () => {
    const [compress, decompress] = [createPacketCompressor(), createPacketDecompressor(1000)];
    assert.deepEqual(decompress(compress(logText(1000))), logText(1000));
    assert.throws(() => decompress(compress(new Uint8Array(1001))), { code: "limit-exceeded" });
  });
});

describe("a reader that is slower than the inflater", () => {
  it("still gets to the end @core", async () => {
    let size = 0;
    for await (const chunk of gunzip(platform, await all(gzip(platform, new Uint8Array(400_000))))) {
      size += chunk.length;
      await new Promise((resolve) => platform.clock.setTimer(size === chunk.length ? 200 : 0, resolve));
    }
    assert.equal(size, 400_000);
  });
});
