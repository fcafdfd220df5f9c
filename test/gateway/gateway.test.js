import { joinBytes } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { ignoreError } from "../../src/base/errors.ts";
import { createDuplexPair } from "../../src/base/pipe.ts";
import { collect, readAll, writeAll } from "../../src/base/streams.ts";
import { encodeLatin1 } from "../../src/base/text.ts";
import { sleep } from "../../src/net/timers.ts";
import { parseAllowList } from "../../src/gateway/allow-list.ts";
import { Channel, DATA } from "../../src/gateway/channels.ts";
import { crc32c, createFrameDecoder, encodeFrame } from "../../src/gateway/frames.ts";
import { createGatewayNetwork, serveGateway } from "../../src/gateway/index.ts";
import { pattern } from "../hal/tcp-suite.js";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { createNoise } from "./noise.js";

const ECHO = { host: "echo.test", port: 80 };

describe("gateway frames", () => {
  it("use the CRC of RFC 3720 §B.4 @core", () => {
    assert.deepEqual([crc32c(new Uint8Array(32)), crc32c(new Uint8Array(32).fill(0xff))], [0x8a9136aa, 0x62a8ab43]);
  });

  it("survive any split and any rubbish before them, and hold no flow-control byte", () => {
    const [content, rubbish] = [
      fc.uint8Array({ minLength: 1, maxLength: 600, size: "max" }),
      fc.uint8Array({ maxLength: 900, size: "max" }),
    ];
    holds(
      fc.property(content, rubbish, fc.nat(), (bytes, before, split) => {
        const frame = encodeFrame(bytes);
        const [line, decode] = [joinBytes([before, frame]), createFrameDecoder()];
        assert.deepEqual(
          [...decode(line.subarray(0, split % line.length)), ...decode(line.subarray(split % line.length))],
          [bytes],
        );
        assert.ok(!frame.includes(0x11) && !frame.includes(0x13));
      }),
    );
  });

  it("never give damaged content", () => {
    const content = pattern(140);
    holds(
      fc.property(mutationsOf(encodeFrame(content)), (line) =>
        createFrameDecoder()(line).forEach((frame) => assert.deepEqual(frame, content)),
      ),
    );
  });
});

describe("the gateway's allow-list", () => {
  it("allows what it names, and nothing like it", () => {
    const allows = parseAllowList(["CA.test", "*.crl.test:8080", "10.0.0.5:*", "[fd00::1]"]);
    const verdicts = (addresses) =>
      addresses.map((text) => allows({ host: text.split(" ")[0], port: Number(text.split(" ")[1]) }));
    assert.ok(
      verdicts(["ca.test 80", "Ca.Test. 443", "a.b.crl.test 8080", "10.0.0.5 22", "fd00:0::1 80"]).every((yes) => yes),
    );
    const near = [
      "ca.test 22",
      "x.ca.test 80",
      "xca.test 80",
      "ca.test.x 80",
      "crl.test 8080",
      "acrl.test 8080",
      "a.crl.test 80",
      "10.0.0.50 80",
    ];
    assert.deepEqual(
      verdicts(near),
      near.map(() => false),
    );
  });

  it("refuses a rule that it cannot keep to", () => {
    for (const rule of ["*", "", "a.*.test", "*.0.0.5", "http://ca.test", "ca.test:80:*", "ca.test:70000"]) {
      assert.throws(() => parseAllowList([rule]), { code: "invalid-argument" });
    }
  });
});

describe("the gateway", () => {
  let host, stops, near, far;

  beforeEach(async () => {
    host = createSandbox();
    [near, far] = createDuplexPair(Infinity);
    const listener = await host.network.listen(ECHO);
    stops = [() => listener.close()];
    void (async () => {
      for (let accepted; (accepted = await listener.accept());) {
        const socket = accepted;
        writeAll(socket, readAll(socket)).then(socket.end).catch(ignoreError);
      }
    })();
  });
  afterEach(() => Promise.all(stops.map((stop) => stop())));

  function startGateway(line = far, options) {
    const { signal, abort } = createCanceller();
    const serving = serveGateway(host, line, { allow: ["echo.test", "down.test"], signal, ...options });
    stops.push(() => (abort(), serving.catch(ignoreError)));
    return serving;
  }
  function startDevice(line = near, options) {
    const network = createGatewayNetwork(host, line, options);
    stops.push(() => network.close());
    return network;
  }
  async function checkEcho(network, size) {
    const [connection, sent] = [await network.connect(ECHO), pattern(size)];
    const [back] = await Promise.all([collect(readAll(connection), size), connection.write(sent).then(connection.end)]);
    assert.deepEqual(back, sent);
    await connection.close();
  }
  const through = (line, change) => ({ ...line, write: (bytes) => line.write(change(bytes)) });

  /** Lets the test hand one line from one program to the next. */
  function share(line) {
    let current;
    void (async () => {
      for (let chunk; (chunk = await line.read());) await current.write(chunk);
    })().catch(ignoreError);
    stops.push(() => line.close());
    return () => {
      const [inner, outer] = createDuplexPair(Infinity);
      current = outer;
      return { ...inner, write: async (bytes) => (current === outer ? line.write(bytes) : undefined) };
    };
  }

  it("loses nothing of three connections at once, with one byte in 150 damaged @core", async () => {
    const [up, down] = [createNoise(150, 1), createNoise(150, 2)];
    void startGateway(through(far, down));
    const network = startDevice(through(near, up));
    await Promise.all([6000, 1, 3000].map((size) => checkEcho(network, size)));
    assert.ok(up.count > 50 && down.count > 50);
  });

  it("ignores its own packets on a line that echoes", async () => {
    void startGateway({ ...far, write: (bytes) => Promise.all([far.write(bytes), near.write(bytes)]) });
    await checkEcho(
      startDevice({ ...near, write: (bytes) => Promise.all([near.write(bytes), far.write(bytes)]) }),
      2000,
    );
  });

  it("makes no connection that is not allowed, and passes on why one failed @core", async () => {
    void startGateway(far, { maxConnections: 1 });
    const network = startDevice();
    await assert.rejects(network.connect({ host: "other.test", port: 80 }), {
      code: "permission-denied",
      message: /allow-list/,
    });
    await assert.rejects(network.connect({ ...ECHO, port: 81 }), { code: "permission-denied" });
    await assert.rejects(network.connect({ host: "down.test", port: 80 }), { code: "connection-refused" });
    const first = await network.connect(ECHO);
    await assert.rejects(network.connect(ECHO), { code: "limit-exceeded" });
    assert.deepEqual(host.network.connections, ["down.test:80", "echo.test:80"]);
    await first.close();
    await checkEcho(network, 10);
  });

  it("holds back a connection that is not read, and no other", async () => {
    void startGateway();
    const network = startDevice();
    const stalled = await network.connect(ECHO);
    let written = false;
    stalled.write(pattern(400_000)).then(() => (written = true), ignoreError);
    await checkEcho(network, 40_000);
    await sleep(host.clock, 300);
    assert.equal(written, false);
  });

  it("fails a connection whose peer sends more than its credit", async () => {
    const channel = new Channel({ send: async () => {} }, 1, () => {});
    for (let i = 0; i < 33; i++) channel.receive(DATA, new Uint8Array(512));
    await assert.rejects(collect(readAll(channel.duplex), 16_384), { code: "protocol-violation" });
  });

  it("gives up on a silent line, and recovers when it answers", async () => {
    let isCut = true;
    void startGateway();
    const network = startDevice(
      through(near, (bytes) => (isCut ? encodeLatin1("") : bytes)),
      { timeoutMs: 300 },
    );
    await assert.rejects(network.connect(ECHO), { code: "unreachable", message: /cable/ });
    isCut = false;
    await checkEcho(network, 10);
  });

  it("tells a device that it was restarted", async () => {
    const nextUser = share(far);
    void startGateway(nextUser());
    const network = startDevice();
    const connection = await network.connect(ECHO);
    void startGateway(nextUser());
    await connection.write(Uint8Array.of(1));
    await assert.rejects(connection.read(), { code: "connection-lost", message: /restarted/ });
    await checkEcho(network, 10);
  });

  it("drops the connections of a device that was restarted", async () => {
    const nextUser = share(near);
    void startGateway(far, { maxConnections: 1 });
    await startDevice(nextUser()).connect(ECHO);
    await checkEcho(startDevice(nextUser()), 10);
  });

  it("ends with an error when its line does", async () => {
    const serving = startGateway();
    await near.close();
    await assert.rejects(serving, { code: "connection-lost" });
  });
});
