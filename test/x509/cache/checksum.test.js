import { checksum } from "../../../src/x509/cache/checksum.ts";
import assert from "../../support/assert.js";
import { fc, holds } from "../../support/property.js";

describe("the cache's checksum", () => {
  it("gives the values that version 1 of the format has, in this machine's byte order @core", () => {
    const of = (length, byteAt) => checksum(Uint8Array.from({ length }, (_, i) => byteAt(i)));
    const isLittleEndian = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;
    assert.deepEqual(
      [of(0, Number), of(4096, () => 0x80), of(10_001, (i) => i * 7)],
      [1000003, 1810437934, isLittleEndian ? 4008185092 : 328557359],
    );
  });

  it("tells runs of zeros, and of erased flash, apart", () => {
    const runs = [0, 1, 31, 32, 33, 4096, 8192].map((length) => new Uint8Array(length));
    const sums = [...runs, ...runs.slice(1).map((run) => run.map(() => 0xff))].map(checksum);
    assert.equal(new Set(sums).size, sums.length);
  });

  it("notices every change of one or two bits", () => {
    const bytes = Uint8Array.from({ length: 35 }, (_, i) => i * 37);
    const intact = checksum(bytes);
    for (let first = 0; first < 280; first++) {
      for (let second = first; second < 280; second++) {
        const changed = bytes.slice();
        changed[first >> 3] ^= 1 << (first & 7);
        if (second > first) changed[second >> 3] ^= 1 << (second & 7);
        if (checksum(changed) === intact) assert.fail(`It misses bits ${first} and ${second}.`);
      }
    }
  });

  it("notices a changed byte and swapped sectors, wherever the bytes lie in memory", () =>
    holds(
      fc.property(fc.uint8Array({ minLength: 9 }), fc.nat(9000), fc.nat(3), (seed, at, offset) => {
        const bytes = Uint8Array.from({ length: 9001 }, (_, i) => seed[i % seed.length] + (i >> 9));
        const moved = new Uint8Array(9004).subarray(offset, offset + 9001);
        moved.set(bytes);
        assert.equal(checksum(moved), checksum(bytes));
        moved[at] += 1 + (seed[0] % 255);
        assert.notEqual(checksum(moved), checksum(bytes));
        moved.set([...bytes.subarray(512, 1024), ...bytes.subarray(0, 512), ...bytes.subarray(1024)]);
        assert.notEqual(checksum(moved), checksum(bytes));
      }),
      50,
    ));
});
