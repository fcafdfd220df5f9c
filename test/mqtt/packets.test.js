import { joinBytes } from "../../src/base/bytes.ts";
import { Reader } from "../../src/base/reader.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { sourceOf } from "../../src/base/streams.ts";
import { parseBrokerUrl } from "../../src/mqtt/address.ts";
import { encodeLength, encodeProperties, readLength, readProperties } from "../../src/mqtt/fields.ts";
import { encodeFilter, encodeTopic } from "../../src/mqtt/messages.ts";
import { encodePacket, readPackets, refusal } from "../../src/mqtt/packets.ts";
import assert from "../support/assert.js";
import { inPieces } from "../support/platform.js";
import { fc, holds } from "../support/property.js";

const reader = (...bytes) => new Reader(Uint8Array.from(bytes), "packet");

describe("MQTT's packets", () => {
  it("have the lengths of the standard's table", () => {
    const table = [
      [127, 0x7f],
      [128, 0x80, 1],
      [16_383, 0xff, 0x7f],
      [2_097_152, 0x80, 0x80, 0x80, 1],
      [268_435_455, 0xff, 0xff, 0xff, 0x7f],
    ];
    for (const [length, ...bytes] of table)
      assert.deepEqual([encodeLength(length), readLength(reader(...bytes))], [bytes, length]);
    assert.throws(() => readLength(reader(0x80, 0x80, 0x80, 0x80, 1)), { code: "malformed" });
  });

  it("are read alike however they are split", () =>
    holds(
      fc.asyncProperty(
        fc.array(fc.uint8Array({ maxLength: 300, size: "max" }), { maxLength: 5 }),
        fc.integer({ min: 1, max: 400 }),
        async (bodies, size) => {
          const bytes = joinBytes(bodies.map((body) => encodePacket(3, 2, [body])));
          const [input, read] = [new StreamReader(sourceOf(inPieces(bytes, size)), "It"), []];
          while (read.length < bodies.length) await readPackets(input, 303, ({ body }) => read.push(body.rest()));
          assert.deepEqual(read, bodies);
        },
      ),
      100,
    ));

  it("keep their properties", () => {
    const word = fc.string({ unit: fc.constantFrom("a", " ", "ü", "€", "😀") });
    const userProperties = fc.array(fc.tuple(word, word), { minLength: 1 });
    const record = {
      expirySeconds: fc.nat(),
      contentType: word,
      responseTopic: word,
      correlationData: fc.uint8Array(),
      userProperties,
    };
    return holds(
      fc.property(fc.record(record, { requiredKeys: [] }), (properties) =>
        assert.deepEqual(readProperties(reader(...encodeProperties(properties))), { ...properties }),
      ),
    );
  });

  it("are refused with a property that is unknown, repeated, cut short or not UTF-8", () => {
    for (const bytes of [
      [1, 99],
      [4, 36, 1, 36, 1],
      [2, 2, 0],
      [4, 3, 0, 1, 0xff],
      [4, 3, 0, 1, 0],
      [3, 35, 0, 1],
    ])
      assert.throws(() => readProperties(reader(...bytes)), { code: "malformed" });
  });

  it("name each reason", () => {
    const reasons = {
      0x87: /not authorized/,
      0x8e: /another client/,
      0x95: /too large/,
      0x97: /quota/,
      0xa2: /wildcards/,
      0xff: /reason 255/,
    };
    for (const [code, pattern] of Object.entries(reasons))
      assert.match(refusal("said", { code: Number(code) }).message, pattern);
  });

  it("take only topics and filters that a broker would", () => {
    for (const filter of ["#", "+", "a/#", "+/+/b", "/", "$SYS/#", "ü ber/😀"]) encodeFilter(filter);
    for (const filter of ["", "a#", "#/a", "a+", "+a", "a/++", "##"])
      assert.throws(() => encodeFilter(filter), { code: "invalid-argument" });
    for (const topic of ["", "a/+", "#", "a\0", "a\n", "a\x85", "\ud800", "\uffff", "ü".repeat(32_768)])
      assert.throws(() => encodeTopic(topic), { code: "invalid-argument" });
  });
});

describe("a broker's URL", () => {
  it("has the port of its scheme, and may have a login", () => {
    const ports = ["mqtt://a", "MQTTS://a/", "ws://a", "wss://a", "mqtt://[::1]:7"].map(
      (url) => parseBrokerUrl(url).port,
    );
    assert.deepEqual(ports, [1883, 8883, 80, 443, 7]);
    const { user, password, url } = parseBrokerUrl("wss://ann%40x:p%2Fw@a:8/b?c=d@e");
    assert.deepEqual([user, password, url.href], ["ann@x", "p/w", "https://a:8/b?c=d@e"]);
    assert.equal(parseBrokerUrl("ws://a").url.target, "/mqtt");
  });

  it("is not repeated when it is wrong", () => {
    for (const url of [
      "a:secret",
      "http://u:secret@a",
      "mqtt://u:secret@a/topic",
      "mqtt://u:secret%@a",
      "mqtt://u:secret",
    ])
      assert.ok(!assert.throws(() => parseBrokerUrl(url), { code: "invalid-argument" }).message.includes("secret"));
  });
});
