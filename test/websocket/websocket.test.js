import { fromHex, joinBytes, toHex } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { collect, readAll, sourceOf } from "../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { defer } from "../../src/base/wait.ts";
import { mapOf, readRequestHead, readResponseHead } from "../../src/http/head.ts";
import { serveHttp } from "../../src/http/server.ts";
import { dial, serve, sleep } from "../../src/net/index.ts";
import { Channel, streamOf } from "../../src/websocket/channel.ts";
import { encodeFrame } from "../../src/websocket/frames.ts";
import { answerTo } from "../../src/websocket/handshake.ts";
import { acceptWebSocket, connectWebSocket } from "../../src/websocket/index.ts";
import assert from "../support/assert.js";
import { inPieces } from "../support/platform.js";
import { fc, holds } from "../support/property.js";
import { useSimulation } from "../support/simulation.js";

const URL = "ws://shop.test/feed";
const lines = (first, fields) =>
  encodeLatin1(
    `${first}\r\n${Object.entries(fields)
      .map(([name, value]) => (value ? `${name}: ${value}\r\n` : ""))
      .join("")}\r\n`,
  );

describe("WebSocket frames", () => {
  it("are those of RFC 6455 §5.7 and §1.3", () => {
    assert.equal(toHex(encodeFrame(1, encodeLatin1("Hello"))), "810548656c6c6f");
    assert.equal(toHex(encodeFrame(1, encodeLatin1("Hello"), fromHex("37fa213d"))), "818537fa213d7f9f4d5158");
    assert.equal(toHex(encodeFrame(2, new Uint8Array(256)).subarray(0, 4)), "827e0100");
    assert.equal(toHex(encodeFrame(2, new Uint8Array(65_536)).subarray(0, 10)), "827f0000000000010000");
    assert.equal(answerTo({}, "dGhlIHNhbXBsZSBub25jZQ=="), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
  });

  it("answer a ping that crosses this side's Close", async () => {
    const sent = [];
    const write = async (frame) => void sent.push(toHex(frame));
    const channel = new Channel({ ...sourceOf(fromHex("898100000000" + "07" + "888000000000")), write });
    await channel.sendClose();
    assert.deepEqual([await channel.readPiece(), sent], [null, ["8800", "8a0107"]]);
  });

  it("are unmasked alike however they are split", () => {
    const [payloads, mask] = [
      fc.array(fc.uint8Array({ maxLength: 200, size: "max" }), { maxLength: 4 }),
      fc.uint8Array({ minLength: 4, maxLength: 4 }),
    ];
    return holds(
      fc.asyncProperty(payloads, mask, fc.integer({ min: 1, max: 40 }), async (all, key, size) => {
        const bytes = joinBytes([
          ...all.map((payload) => encodeFrame(2, payload, key)),
          encodeFrame(8, new Uint8Array(0), key),
        ]);
        const channel = new Channel({ ...sourceOf(inPieces(bytes, size)), write: async () => {} });
        assert.deepEqual(await collect(readAll(streamOf(channel)), 1000), joinBytes(all));
      }),
      100,
    );
  });
});

describe("a WebSocket", () => {
  const simulation = useSimulation();
  let server;
  afterEach(() => server?.close());

  async function listen(handle, options) {
    await server?.close();
    const { device } = simulation;
    server = await serveHttp(device, "shop.test:80", (request) => acceptWebSocket(device, request, handle, options));
  }
  async function echo(socket) {
    for (let message; (message = await socket.receive()) !== null;) await socket.send(message);
  }

  /** A server that sends `hex` after its handshake. `heard` resolves with each frame of the client's, unmasked. */
  async function scripted(hex, { fields, options, status = "101 OK", hangsUp } = {}) {
    await server?.close();
    const [{ device }, heard] = [simulation, defer()];
    server = await serve(device, "shop.test:80", async (connection, visit) => {
      visit.admit();
      const input = new StreamReader(connection, "It");
      const key = mapOf((await readRequestHead(input)).fields).get("sec-websocket-key");
      const answer = {
        Upgrade: "WebSocket",
        Connection: "upgrade",
        "Sec-WebSocket-Accept": answerTo({}, key),
        ...fields,
      };
      await connection.write(joinBytes([lines(`HTTP/1.1 ${status}`, answer), fromHex(hex.replace(/ /g, ""))]));
      if (hangsUp) return;
      const frames = [];
      for (let frame; (frame = await input.read());)
        frames.push(toHex(Uint8Array.of(frame[0], ...frame.subarray(6).map((byte, at) => byte ^ frame[2 + (at % 4)]))));
      heard.resolve(frames);
    });
    return { socket: await connectWebSocket(device, URL, options), heard: heard.promise };
  }

  it("carries text and bytes, agrees on a subprotocol, and closes with a reason @core", async () => {
    const closure = defer();
    await listen((socket) => echo(socket).then(() => closure.resolve(socket.closure)), { protocols: ["v2", "v1"] });
    const socket = await connectWebSocket(simulation.device, URL, { protocols: ["v1", "v2"] });
    for (const message of ["", "Grüße 😀", new Uint8Array(0), new Uint8Array(70_000).fill(7)]) {
      await socket.send(message);
      assert.deepEqual(await socket.receive(), message);
    }
    await socket.close(4000, "done");
    assert.deepEqual(
      [socket.protocol, await closure.promise, socket.closure.code],
      ["v2", { code: 4000, reason: "done" }, 4000],
    );
    assert.equal(await socket.receive(), null);
    await assert.rejects(socket.send("late"), { code: "closed" });
  });

  it("is a stream that has no limit of size, and fails if it is closed in error", async () => {
    await listen(async ({ stream }) => stream.write(new Uint8Array(5000)));
    const { stream } = await connectWebSocket(simulation.device, URL, { maxMessageBytes: 10 });
    assert.equal((await collect(readAll(stream), 1e4)).length, 5000);
    await listen(() => Promise.reject(new Error("A fault.")));
    await assert.rejects((await connectWebSocket(simulation.device, URL)).stream.read(), {
      message: /closed with 1011/,
    });
  });

  it("joins fragments, even within a character, and answers a ping between them", async () => {
    const { socket, heard } = await scripted("0102 61c3  8901 07  0000  8001 bc  8800");
    assert.deepEqual([await socket.receive(), await socket.receive(), socket.closure.code], ["aü", null, 1005]);
    assert.deepEqual(await heard, ["8a07", "88"]);
  });

  const FAULTS = {
    "a reserved bit": ["c100", 1002],
    "an unknown opcode": ["8300", 1002],
    "an unknown control opcode": ["8b00", 1002],
    "a masked frame": ["8180 00000000", 1002],
    "a long ping": ["897e 007e", 1002],
    "a fragmented ping": ["0900", 1002],
    "a continuation of nothing": ["8000", 1002],
    "a message within a message": ["0100 8100", 1002],
    "an impossible length": ["827f 8000000000000000", 1002],
    "a Close of one byte": ["8801 03", 1002],
    "a Close with a reserved code": ["8802 03ed", 1002],
    "a Close whose reason is not UTF-8": ["8803 03e8 ff", 1002],
    "text that is not UTF-8": ["8103 eda080", 1007],
    "a frame that announces too much": ["827f 0000000100000000 00", 1009],
    "fragments that add up to too much": ["0203 000000 8002 0000", 1009],
  };
  for (const [name, [hex, code]] of Object.entries(FAULTS)) {
    it(`closes with ${code} on ${name}`, async () => {
      const { socket, heard } = await scripted(hex, { options: { maxMessageBytes: 4 } });
      await assert.rejects(socket.receive(), {
        code: { 1002: "protocol-violation", 1007: "malformed", 1009: "limit-exceeded" }[code],
      });
      assert.deepEqual(await heard, [`880${code.toString(16)}`]);
    });
  }

  it("does not take a cut link for the end", async () => {
    const { socket } = await scripted("8101 61  8105 61", { hangsUp: true });
    assert.equal(await socket.receive(), "a");
    await assert.rejects(socket.receive(), { code: "connection-lost" });
  });

  it("refuses an answer that is not to its handshake", async () => {
    const wrong = [
      { "Sec-WebSocket-Accept": "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=" },
      { Upgrade: "h2c" },
      { Connection: "" },
      { "Sec-WebSocket-Extensions": "x" },
      { "Sec-WebSocket-Protocol": "v3" },
    ];
    for (const fields of wrong)
      await assert.rejects(scripted("", { fields, options: { protocols: ["v1"] } }), { code: "protocol-violation" });
    await assert.rejects(scripted("", { status: "401 Who" }), { code: "authentication-failed" });
    await assert.rejects(scripted("", { status: "302 There" }), { code: "refused-by-peer" });
  });

  it("refuses options that would not do what they say", async () => {
    const wrong = [
      { headers: { A: "b\r\nC: d" } },
      { headers: { host: "a" } },
      { protocols: ["a, b"] },
      { protocols: ["a", "a"] },
      { roots: [] },
      { tls: { ca: [] } },
    ];
    await listen(echo);
    for (const options of wrong)
      await assert.rejects(connectWebSocket(simulation.device, URL, options), { code: "invalid-argument" });
  });

  it("gives up a silent peer, and keeps one that answers pings", async () => {
    await assert.rejects((await scripted("")).socket.receive(), { code: "timeout" });
    assert.equal(simulation.device.clock.monotonic(), 120_000);
    await listen(echo);
    const { signal, abort } = createCanceller();
    const socket = await connectWebSocket(simulation.device, URL, { signal });
    await sleep(simulation.device.clock, 600_000);
    await assert.rejects(socket.receive({ timeoutMs: 600_000 }), { code: "timeout" });
    await socket.send("still here");
    assert.equal(await socket.receive(), "still here");
    abort();
    await assert.rejects(socket.receive(), { code: "cancelled" });
  });

  it("does not wait for ever for the answer to its Close", async () => {
    const { socket, heard } = await scripted("");
    await socket.close();
    assert.deepEqual([await heard, simulation.device.clock.monotonic(), socket.closure], [["8803e8"], 5000, undefined]);
  });

  describe("on a server", () => {
    async function request(fields, method = "GET") {
      const connection = await dial(simulation.device, "shop.test:80");
      const key = { "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==", "Sec-WebSocket-Version": "13" };
      await connection.write(
        lines(`${method} / HTTP/1.1`, {
          Host: "shop.test",
          Upgrade: "websocket",
          Connection: "keep-alive, Upgrade",
          ...key,
          ...fields,
        }),
      );
      const input = new StreamReader(connection, "It");
      return { ...(await readResponseHead(input)), connection, input };
    }
    async function statusesOf(...requests) {
      const statuses = [];
      for (const fields of requests)
        statuses.push(await request(fields).then(({ status, connection }) => connection.close().then(() => status)));
      return statuses;
    }

    it("is refused to a request that is not fit for one", async () => {
      await listen(echo);
      assert.deepEqual(
        await statusesOf(
          {},
          { Upgrade: "" },
          { Connection: "" },
          { "Sec-WebSocket-Version": "8" },
          { "Sec-WebSocket-Key": "YQ==" },
        ),
        [101, 426, 426, 426, 400],
      );
      assert.equal((await request({}, "DELETE")).status, 405);
    });

    it("is refused to another site's page, unless that is listed", async () => {
      const origins = ["https://shop.test", "https://shop.test.other.test", "http://shop.test:81", "null"].map(
        (Origin) => ({ Origin }),
      );
      await listen(echo);
      assert.deepEqual(await statusesOf(...origins), [101, 403, 403, 403]);
      await listen(echo, { origins: ["http://SHOP.test:81"] });
      assert.deepEqual(await statusesOf(...origins), [403, 403, 101, 403]);
    });

    it("refuses a frame that is not masked", async () => {
      await listen(echo);
      const { connection, input } = await request();
      await connection.write(fromHex("810161"));
      assert.equal(decodeLatin1(await collect(readAll(input), 100)), "\x88\x02\x03\xea");
    });
  });
});
