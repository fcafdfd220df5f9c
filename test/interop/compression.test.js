import assert from "node:assert/strict";
import * as nodeZlib from "node:zlib";
import { deflate } from "../../src/compression/deflate.ts";
import { gunzip } from "../../src/compression/gunzip.ts";
import { gzip } from "../../src/compression/gzip.ts";
import { inflate } from "../../src/compression/inflate.ts";
import { createPacketCompressor, createPacketDecompressor, unzlib, zlib } from "../../src/compression/zlib.ts";
import { all, logText, noise } from "../archive/samples.js";
import { inPieces, platform } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";

const SAMPLES = [
  new Uint8Array(0),
  Uint8Array.of(7),
  logText(300),
  logText(700_000),
  logText(524_288),
  noise(140_000),
  new Uint8Array(600_000),
];
const same = (actual, expected) => assert.equal(Buffer.compare(actual, expected), 0);

for (const [name, device] of Object.entries({ native: platform, portable: {} })) {
  describe(`${name} DEFLATE beside zlib`, () => {
    for (const [format, compress, decompress, theirCompress, theirDecompress] of [
      ["raw", deflate, inflate, nodeZlib.deflateRawSync, nodeZlib.inflateRawSync],
      ["zlib", zlib, unzlib, nodeZlib.deflateSync, nodeZlib.inflateSync],
      ["gzip", gzip, gunzip, nodeZlib.gzipSync, nodeZlib.gunzipSync],
    ]) {
      it(`${format}: each reads what the other writes`, async () => {
        for (const level of format === "raw" ? [0, 1, 2, 3, 4, 5, 6, 7, 8, 9] : [6]) {
          for (const sample of SAMPLES) {
            const size = sample.length < 1000 ? 1 : 7001 * (level + 1);
            same(theirDecompress(await all(compress(device, inPieces(sample, size), { level }))), sample);
            same(await all(decompress(device, inPieces(theirCompress(sample, { level }), size))), sample);
          }
        }
      });
    }

    it("agrees with zlib on damaged streams", () =>
      holds(
        fc.asyncProperty(mutationsOf(nodeZlib.deflateSync(logText(2000))), async (bytes) => {
          const ours = await all(unzlib(device, inPieces(bytes, 50))).catch((error) => {
            assert.equal(error.name, "LichenError");
          });
          if (ours) same(ours, nodeZlib.inflateSync(bytes));
        }),
      ));
  });
}

describe("zlib packets beside zlib", () => {
  const text = logText(400_000);
  const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 70_000 })), {
    size: "medium",
  });
  const packetsOf = (lengths) => lengths.map((length, i) => (i % 3 ? text.subarray(i, i + length) : noise(length, i)));
  const through = (stream, packet, flush) =>
    new Promise((resolve) => {
      const chunks = [];
      stream.removeAllListeners("data").on("data", (chunk) => chunks.push(chunk));
      stream.write(packet);
      stream.flush(flush, () => setImmediate(() => resolve(Buffer.concat(chunks))));
    });

  it("zlib decodes each packet as it arrives", () =>
    holds(
      fc.asyncProperty(sizes, async (lengths) => {
        const [compress, theirs] = [createPacketCompressor(), nodeZlib.createInflate()];
        for (const packet of packetsOf(lengths)) {
          same(await through(theirs, compress(packet), nodeZlib.constants.Z_SYNC_FLUSH), packet);
        }
      }),
      25,
    ));

  it("decodes each packet after a partial flush, as OpenSSH sends", () =>
    holds(
      fc.asyncProperty(sizes, async (lengths) => {
        const [decompress, theirs] = [createPacketDecompressor(70_000), nodeZlib.createDeflate()];
        for (const packet of packetsOf(lengths)) {
          same(decompress(await through(theirs, packet, nodeZlib.constants.Z_PARTIAL_FLUSH)), packet);
        }
      }),
      25,
    ));
});
