import { createCanceller } from "../../src/base/cancel.ts";
import { createDuplexPair } from "../../src/base/pipe.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { collect, sourceOf } from "../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { createMutex } from "../../src/base/wait.ts";
import { sleep, withDeadline } from "../../src/net/timers.ts";
import assert from "../support/assert.js";
import { inPieces, platform } from "../support/platform.js";

const readerOf = (text, size) => new StreamReader(sourceOf(inPieces(encodeLatin1(text), size)), "The sample");
const never = () => new Promise(() => {});

describe("StreamReader", () => {
  it("gives the same units however the input is split @core", async () => {
    for (const size of [1, 2, 5, 100]) {
      const reader = readerOf("one\r\n\nthreefour", size);
      assert.equal(decodeLatin1(await reader.readLine(10)), "one");
      assert.equal(decodeLatin1(await reader.readLine(10)), "");
      assert.equal(decodeLatin1(await reader.peek(2)), "th");
      assert.equal(decodeLatin1(await reader.readExactly(5)), "three");
      assert.equal(decodeLatin1(await collect(reader.readChunks(4), 4)), "four");
      assert.equal(await reader.readLine(10), null);
    }
  });

  it("refuses a long line, a cut-off unit and too much content", async () => {
    await assert.rejects(readerOf("0123456789\n", 3).readLine(8), { code: "limit-exceeded" });
    await assert.rejects(readerOf("abc", 1).readLine(8), /cut short/);
    await assert.rejects(readerOf("abc", 1).readExactly(4), /cut short/);
    await assert.rejects(collect(new Uint8Array(5), 4), { code: "limit-exceeded" });
  });
});

describe("an in-memory connection", () => {
  it("holds a writer back until the reader catches up", async () => {
    const [near, far] = createDuplexPair(4);
    let written = false;
    const writing = near.write(new Uint8Array(5)).then(() => (written = true));
    await sleep(platform.clock, 1);
    assert.equal(written, false);
    assert.equal((await far.read()).length, 5);
    assert.equal(await writing, true);
  });

  it("answers after a half-close, and fails both sides after a close", async () => {
    const [near, far] = createDuplexPair();
    await near.end();
    assert.equal(await far.read(), null);
    await far.write(Uint8Array.of(1));
    assert.deepEqual(await near.read(), Uint8Array.of(1));
    const pending = assert.rejects(near.read(), { code: "closed" });
    await near.close();
    await pending;
    await assert.rejects(far.write(Uint8Array.of(1)), { code: "connection-lost" });
  });
});

describe("waiting", () => {
  it("times out, and tells the work @core", async () => {
    let inner;
    const waiting = withDeadline(platform.clock, { timeoutMs: 5 }, "idling", (signal) => never((inner = signal)));
    await assert.rejects(waiting, { code: "timeout", message: "Timed out after 0.005 s idling." });
    assert.ok(inner.aborted);
  });

  it("is cancelled before or during the wait", async () => {
    const { signal, abort } = createCanceller();
    const waits = () => [withDeadline(platform.clock, { signal }, "idling", never), sleep(platform.clock, 1e6, signal)];
    const outcomes = waits().map((wait) => assert.rejects(wait, { code: "cancelled" }));
    abort();
    await Promise.all([...outcomes, ...waits().map((wait) => assert.rejects(wait, { code: "cancelled" }))]);
  });

  it("runs a mutex's jobs in order, past a failure", async () => {
    const exclusive = createMutex();
    const order = [];
    const first = exclusive(async () => {
      await sleep(platform.clock, 2);
      order.push(1);
      throw new Error("first");
    });
    await Promise.all([assert.rejects(first, /first/), exclusive(async () => order.push(2))]);
    assert.deepEqual(order, [1, 2]);
  });
});

describe("collect", () => {
  it("keeps the order of many chunks, small or large", async () => {
    const bytes = encodeLatin1(Array.from({ length: 30_000 }, (_, i) => i).join());
    for (const size of [100, 2000]) assert.deepEqual(await collect(inPieces(bytes, size), Infinity), bytes);
  });
});
