import { deflate64 } from "../../../src/compression/deflate64.ts";
import { inflate64From } from "../../../src/compression/inflate.ts";
import * as archive from "../../../src/archive/index.ts";
import { FIELD, RECORD_SIZE, seal } from "../../../src/archive/tar/header.ts";
import { concatBytes } from "../../../src/base/bytes.ts";
import { StreamReader } from "../../../src/base/stream-reader.ts";
import { collect, sourceOf } from "../../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../../src/base/text.ts";
import { zipCrypto } from "../../../src/crypto/legacy/index.ts";
import { fileOf, tarOf, zipOf } from "../../archive/archives.js";
import { OLD_METHODS, oldZip } from "../../archive/pkzip1.js";
import { logText } from "../../archive/samples.js";
import { inPieces } from "../../support/platform.js";
import { NOW } from "../../x509/support/pki.js";
import { demand, drain, together } from "../device.js";
import { asBytes, asText } from "../mutate.js";
import { tarWithPax } from "../tar.js";

const allow = [zipCrypto];
const modified = new Date(NOW);
/** With the first part of an old sparse map, and its mark for more. */
const TAR_FIELDS = [...Object.values(FIELD), [386, 12], [398, 12], [482, 1]];
const LIMITS = { maxBytes: 1 << 20 };
const ENTRIES = [
  { name: "logs", kind: "folder" },
  { name: "logs/grüß.txt", content: logText(300), comment: "a" },
  { name: `${"long/".repeat(30)}name`, text: "b" },
].map((entry) => ({ ...entry, modified }));
const LINK = { name: "link", kind: "link", linkTarget: "logs", modified };

async function readEntries(entries) {
  for await (const { content } of entries) await drain(content);
}

/** Changes one header or record in place, and corrects the checksum, which would stop nearly every mutant. */
function asTar(random, bytes) {
  const used = Math.ceil(bytes.findLastIndex((byte) => byte > 0) / RECORD_SIZE);
  if (used < 1 || bytes.length < used * RECORD_SIZE || random.oneIn(8)) return asBytes(random, bytes);
  const result = bytes.slice();
  const record = result.subarray(RECORD_SIZE * random.below(used)).subarray(0, RECORD_SIZE);
  const isHeader = decodeLatin1(record.subarray(257, 262)) === "ustar";
  const [at, length] = isHeader ? random.pick(TAR_FIELDS) : [0, Math.max(record.indexOf(0), 1)];
  const mutant = random.oneIn(8)
    ? encodeLatin1(random.pick("0123567xgLKSDMV"))
    : asText(random, record.slice(at, at + length));
  record.fill(0, at, at + length).set(mutant.subarray(0, length), at);
  if (isHeader) seal(record);
  return result;
}

const sparseTar = (fields, content) =>
  tarWithPax(
    Object.entries(fields).map(([key, value]) => [`GNU.sparse.${key}`, value]),
    content,
  );

async function sparseTars() {
  const old = (await tarOf([{ name: "holes", text: "ab", modified }])).slice();
  for (const [at, text] of [
    [156, "S"],
    [257, "ustar  \0"],
    [386, "10"],
    [398, "2"],
    [483, "12"],
  ])
    old.set(encodeLatin1(text), at);
  seal(old.subarray(0, RECORD_SIZE));
  return [
    old,
    await sparseTar({ size: "10", map: "0,1,9,1" }, encodeLatin1("ab")),
    await sparseTar(
      { major: "1", minor: "0", realsize: "10" },
      encodeLatin1(`${"1\n8\n2\n".padEnd(RECORD_SIZE, "\0")}ab`),
    ),
  ];
}

export const targets = {
  "zip-old": () =>
    OLD_METHODS.map(([method, flags]) => oldZip(logText(2000), method, flags)).map(
      (bytes) => (device, alter) => readEntries(archive.readZip(device, alter(bytes, asBytes))),
    ),

  async zip(device) {
    const samples = [];
    for (const options of [
      { comment: "c" },
      { method: "deflate64", zip64: "always" },
      { password: "pw", encryption: "zipcrypto", allow },
      { password: "pw", encryption: "aes-128" },
    ]) {
      const zip = await zipOf(options.password ? [ENTRIES[1]] : [...ENTRIES, LINK], options, device);
      const reading = { ...LIMITS, password: "pw", allow };
      samples.push(
        (device, alter) => readEntries(archive.readZip(device, inPieces(alter(zip), 301), reading)),
        (device, alter) => archive.extractZip(device, fileOf(alter(zip)), "/out", { ...reading, select: ["lo*"] }),
        async (device, alter) => {
          const opened = await archive.openZip(device, fileOf(alter(zip)), reading);
          await together(opened.check(), drain(opened.asFileSystem().list("/"))).finally(() => opened.close());
        },
      );
    }
    return samples;
  },

  async tar() {
    const odd = { name: "odd", uid: 2 ** 40, user: "å", modified };
    const tars = [
      await tarOf([...ENTRIES, odd, LINK], { longNames: "pax", bigNumbers: "pax", blockSize: RECORD_SIZE }),
      await tarOf([...ENTRIES, odd, LINK], { longNames: "gnu", bigNumbers: "star", blockSize: RECORD_SIZE }),
      ...(await sparseTars()),
    ];
    return tars.flatMap((tar) => [
      (device, alter) => readEntries(archive.readTar(device, inPieces(alter(tar, asTar), 700))),
      (device, alter) => archive.extractTar(device, alter(tar, asTar), "/out", { ...LIMITS, select: ["*o*"] }),
      async (device, alter) => {
        const opened = await archive.openTar(device, fileOf(alter(tar, asTar)));
        for (const entry of opened.entries) if (entry.kind === "file") await drain(opened.read(entry));
        await drain(opened.asFileSystem().list("/"));
      },
    ]);
  },

  async compression(device) {
    const samples = [];
    for (const text of [logText(40), concatBytes(logText(2000), new Uint8Array(3000))]) {
      for (const [packed, unpack] of [
        [archive.gzip(device, text, { name: "a", comment: "b", modified }), archive.gunzip],
        [archive.zlib(device, text, { level: 0 }), archive.unzlib],
        [archive.deflate(device, text), archive.inflate],
        [archive.bzip2(text), (_, content) => archive.bunzip2(content)],
        [deflate64(text), (_, content) => inflate64From(new StreamReader(sourceOf(content), "The sample"))],
      ]) {
        const bytes = await collect(packed, Infinity);
        samples.push(async (device, alter) => demand((await drain(unpack(device, inPieces(alter(bytes), 199)))) > 0));
      }
    }
    return samples;
  },
};
