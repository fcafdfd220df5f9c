import { concatBytes, NO_BYTES } from "../../../src/base/bytes.ts";
import { createDuplexPair } from "../../../src/base/pipe.ts";
import { collect, readAll, sourceOf } from "../../../src/base/streams.ts";
import { decodeUtf8, encodeUtf8 } from "../../../src/base/text.ts";
import { defer } from "../../../src/base/wait.ts";
import { modp1024 } from "../../../src/crypto/legacy/dh-groups.ts";
import { Inbox } from "../../../src/ssh/inbox.ts";
import { modern, zlibCompression } from "../../../src/ssh/index.ts";
import { legacy } from "../../../src/ssh/legacy/index.ts";
import * as numbers from "../../../src/ssh/numbers.ts";
import { createOffer, STRICT } from "../../../src/ssh/transport/negotiation.ts";
import { MAX_PACKET, PacketReader, PacketWriter } from "../../../src/ssh/transport/packets.ts";
import { encode, Message, message, SshReader } from "../../../src/ssh/wire.ts";
import assert from "../../support/assert.js";
import { inPieces, platform } from "../../support/platform.js";
import { fc, holds } from "../../support/property.js";
import { ED25519, useRig } from "../support.js";

const named = (list, wanted) => list.find(({ name }) => name === wanted);

function keyed(end, cipher, mac) {
  const keying = { mac: named(legacy.macs, mac), derive: (what, size) => new Uint8Array(size).map((_, i) => i + size) };
  const direction = end instanceof PacketWriter ? "encrypt" : "decrypt";
  end.protection = named(legacy.ciphers, cipher).create(platform, { ...keying, direction });
  return end;
}

describe("SSH packets", () => {
  it("encode and decode every data type", () =>
    holds(
      fc.property(fc.nat(), fc.boolean(), fc.bigInt(0n, 2n ** 600n), fc.string({ unit: "binary" }), (...values) => {
        const fields = new SshReader(encode(...values), "test");
        assert.deepEqual([fields.uint32(), fields.flag(), fields.mpint(), fields.text()], values);
        fields.finish();
      }),
    ));

  for (const suite of [
    ["aes128-gcm@openssh.com"],
    ["chacha20-poly1305@openssh.com"],
    ["aes128-ctr", "hmac-sha2-256-etm@openssh.com"],
    ["aes128-cbc", "hmac-sha1-96"],
  ]) {
    const writer = () => keyed(new PacketWriter(platform.random), ...suite);
    const reader = (content) => keyed(new PacketReader(sourceOf(content)), ...suite);
    const filler = new Uint8Array(MAX_PACKET + 100);

    it(`survive any split under ${suite}`, () =>
      holds(
        fc.asyncProperty(
          fc.array(fc.uint8Array({ minLength: 1 })),
          fc.integer({ min: 1, max: 99 }),
          async (all, size) => {
            const sealing = writer();
            const opening = reader(inPieces(concatBytes(...all.map((payload) => sealing.seal(payload))), size));
            const received = [];
            while (received.length < all.length) received.push(await opening.read());
            assert.deepEqual(received, all);
          },
        ),
        30,
      ));

    it(`are refused when changed or replayed under ${suite}`, async () => {
      const packet = writer().seal(encodeUtf8("a payload of more than one block"));
      for (let at = 0; at < packet.length; at++) {
        const changed = packet.map((byte, i) => (i === at ? byte ^ 0x10 : byte));
        await assert.rejects(reader([changed, filler]).read(), { code: "integrity-failed" });
      }
      const twice = reader([packet, packet, filler]);
      await twice.read();
      await assert.rejects(twice.read(), { code: "integrity-failed" });
    });
  }

  it("under CBC are refused only after the same amount of input, whatever their length says", async () => {
    let taken = 0;
    const endless = { read: async () => ((taken += 16), new Uint8Array(16).fill(7)) };
    await assert.rejects(keyed(new PacketReader(endless), "aes128-cbc", "hmac-sha1").read(), /damaged/);
    assert.ok(taken > MAX_PACKET);
  });

  it("are refused when too long, badly padded, or too large once inflated", async () => {
    const read = (...parts) => new PacketReader(sourceOf(parts)).read();
    await assert.rejects(read(encode(MAX_PACKET + 4)), /impossible length/);
    await assert.rejects(read(encode(12), new Uint8Array(12).fill(3)), /padding/);
    await assert.rejects(read(encode(12), new Uint8Array(12).fill(11)), /padding/);
    const inflate = zlibCompression.decompressor(MAX_PACKET);
    assert.throws(() => inflate(zlibCompression.compressor()(new Uint8Array(2 * MAX_PACKET))), {
      code: "limit-exceeded",
    });
  });

  it("are gathered when they are tiny and have to wait", async () => {
    const [inbox, chunks, sent] = [new Inbox(), [], platform.random.bytes(20_000)];
    for (let at = 0; at < 10_000; at++) inbox.add(sent.subarray(at, at + 1));
    inbox.add(sent.subarray(10_000, 19_999));
    inbox.add(sent.subarray(19_999));
    inbox.end();
    for await (const chunk of readAll(inbox)) chunks.push(chunk);
    assert.deepEqual(concatBytes(...chunks), sent);
    assert.ok(chunks.length < 10);
  });
});

describe("the SSH key exchange", () => {
  const rig = useRig();
  const IGNORE = message(numbers.IGNORE, "");
  const offer = (name, markers = []) => {
    const profile = { ...modern, keyExchanges: [named(modern.keyExchanges, name)] };
    return createOffer(new Uint8Array(16), profile, [ED25519], ["none"], markers).payload;
  };
  const greeting = (payloads) => {
    const writer = new PacketWriter(platform.random);
    return concatBytes(encodeUtf8("SSH-2.0-Test\r\n"), ...payloads.map((payload) => writer.seal(payload)));
  };
  /** What the server makes of a client that sends these in the clear and hangs up. */
  async function outcomeOf(...payloads) {
    const link = rig.dial(rig.server());
    await link.write(greeting(payloads));
    await link.end();
    return link.outcome;
  }

  it("when strict, takes nothing before or between its messages, but otherwise skips IGNORE", async () => {
    const [strict, lax] = [offer("curve25519-sha256", [STRICT.client]), offer("curve25519-sha256")];
    assert.match((await outcomeOf(IGNORE, strict)).message, /before its KEXINIT/);
    assert.match((await outcomeOf(strict, IGNORE)).message, /out of turn/);
    assert.equal((await outcomeOf(IGNORE, lax, IGNORE)).code, "connection-lost");
    assert.match((await outcomeOf(lax, message(numbers.SERVICE_REQUEST, "ssh-userauth"))).message, /out of turn/);
  });

  it("refuses values that would fix the secret", async () => {
    for (const [name, value] of [
      ["curve25519-sha256", new Uint8Array(32)],
      ["curve25519-sha256", new Uint8Array(31).fill(9)],
      ["curve25519-sha256", new Uint8Array(33).fill(9)],
      ["ecdh-sha2-nistp256", new Uint8Array(65).fill(4)],
      ["diffie-hellman-group14-sha256", 1n],
      ["diffie-hellman-group14-sha256", NO_BYTES],
      ["mlkem768x25519-sha256", new Uint8Array(1216)],
    ]) {
      assert.equal((await outcomeOf(offer(name), message(numbers.KEX_INIT, value))).code, "malformed", name);
    }
  });

  it("introduces itself in RFC 4253's form, and says that it was the exchange that failed", async () => {
    const link = rig.dial(rig.server());
    await link.write(greeting([offer("curve25519-sha256"), message(numbers.KEX_INIT, new Uint8Array(32))]));
    const reader = new PacketReader(link);
    assert.match(decodeUtf8(await reader.readVersion(1)), /^SSH-2\.0-[^\s-]+$/);
    await reader.read();
    const farewell = new Message(await reader.read());
    assert.deepEqual([farewell.type, farewell.uint32()], [numbers.DISCONNECT, 3]);
  });

  it("skips a wrong guess of any method, but nothing else in its place", async () => {
    const guessing = offer("curve25519-sha256", [STRICT.client]).slice();
    guessing[guessing.length - 5] = 1;
    const invalid = message(numbers.KEX_INIT, new Uint8Array(32));
    for (const type of [30, 40]) assert.match((await outcomeOf(guessing, message(type), invalid)).message, /X25519/);
    assert.match((await outcomeOf(guessing, IGNORE, invalid)).message, /out of turn/);
  });

  it("answers an unknown message in a later exchange, and never in the first", async () => {
    assert.match((await outcomeOf(offer("curve25519-sha256"), message(15))).message, /out of turn/);
    const { transport } = await rig.bareClient(rig.server(), { login: true });
    const rekeyed = transport.rekey();
    await transport.write(message(15));
    const [read, types] = [transport.reader.read.bind(transport.reader), []];
    transport.reader.read = () => read().then((payload) => (types.push(payload[0]), payload));
    transport.post(message(numbers.GLOBAL_REQUEST, "x", true));
    await Promise.all([rekeyed, transport.receive()]);
    assert.deepEqual(types.slice(-3), [numbers.NEWKEYS, numbers.UNIMPLEMENTED, numbers.REQUEST_FAILURE]);
  });

  it("is due after 2^32 blocks, whatever the option says", async () => {
    const { transport } = await rig.bareClient(rig.server(), { login: true });
    transport.options.rekeyAfterBytes = Infinity;
    transport.bytesUnderKeys = 2 ** 36;
    await transport.send(IGNORE);
    assert.ok(transport.exchange);
  });

  it("sends no empty list, and takes no endless one", async () => {
    assert.throws(() => rig.server({ macs: [] }), /at least one/);
    const crowded = message(numbers.KEXINIT, { raw: new Uint8Array(16) }, Array(513).fill("a"));
    assert.match((await outcomeOf(crowded)).message, /more than 512 names/);
  });

  it("refuses a small group from the server", async () => {
    const [name, [near, far]] = ["diffie-hellman-group-exchange-sha256", createDuplexPair()];
    await far.write(greeting([offer(name), message(numbers.GEX_GROUP, modp1024.p, modp1024.g)]));
    await far.end();
    await assert.rejects(rig.over(near, { keyExchanges: [name] }), { code: "weak-algorithm" });
  });

  it("says what a peer that does not speak SSH 2 said", async () => {
    for (const [said, expected] of [
      ["SSH-1.5-Old\n", /does not speak SSH 2/],
      ["220 ready\r\n", /it said "220 ready"/],
      ["x".repeat(2000), /limit/],
    ]) {
      const [near, far] = createDuplexPair();
      await far.write(encodeUtf8(said));
      await far.end();
      await assert.rejects(rig.over(near), expected);
    }
  });

  it("has no weak algorithm unless asked", async () => {
    const old = { keyExchanges: ["diffie-hellman-group1-sha1"], ciphers: ["3des-cbc"], macs: ["hmac-md5"] };
    await assert.rejects(rig.connect(rig.server(), { profile: legacy, ...old }), /key exchange.*cipher.*MAC/);
    await rig.connect(rig.server({ profile: legacy }), { profile: legacy, ...old });
  });

  for (const [sides, server, client] of [
    ["the server", 3000, undefined],
    ["the client", undefined, 3000],
    ["both sides", 3000, 3000],
  ]) {
    it(`is repeated by ${sides} under load`, async () => {
      const shell = async ({ stdin, stdout }) => {
        for await (const chunk of readAll(stdin)) await stdout.write(chunk);
      };
      const echoing = rig.server({ account: { shell }, rekeyAfterBytes: server, windowBytes: 4000 });
      const connected = await rig.connect(echoing, { rekeyAfterBytes: client, windowBytes: 4000 });
      const input = platform.random.bytes(60_000);
      const runs = await Promise.all([1, 2].map(() => connected.run("", { input })));
      for (const { stdout } of runs) assert.deepEqual(stdout, input);
      assert.ok(connected.info.exchanges > 10);
    });
  }
});

describe("an SSH connection", () => {
  const rig = useRig();
  const open = (client, id = 0) => client.ask(message(numbers.CHANNEL_OPEN, "session", id, 1000, 1000));

  it("answers unknown messages and requests, and forwards nothing @core", async () => {
    const client = await rig.bareClient(rig.server(), { login: true });
    const read = client.transport.reader.read.bind(client.transport.reader);
    for (const type of [0, 15, 25, 55, 200]) {
      client.transport.post(message(type));
      assert.equal(new Message(await read()).type, numbers.UNIMPLEMENTED);
    }
    const { network } = await rig.connect();
    await assert.rejects(network.connect({ host: "127.0.0.1", port: 7 }), /Not allowed/);
    await assert.rejects(network.listen({ host: "127.0.0.1", port: 0 }), /refused to listen/);
  });

  it("ignores a login's messages after the login", async () => {
    const { transport } = await rig.bareClient(rig.server(), { login: true });
    for (const type of [numbers.USERAUTH_REQUEST, numbers.USERAUTH_INFO_RESPONSE]) transport.post(message(type));
    transport.post(message(numbers.GLOBAL_REQUEST, "x", true));
    assert.equal((await transport.reader.read())[0], numbers.REQUEST_FAILURE);
  });

  it("tells an unknown type of channel from a forbidden one", async () => {
    const client = await rig.bareClient(rig.server(), { login: true });
    const reasonFor = async (type) => (await client.ask(message(numbers.CHANNEL_OPEN, type, 0, 9, 9))).bytes[8];
    assert.deepEqual([await reasonFor("direct-tcpip"), await reasonFor("tun@openssh.com")], [1, 3]);
  });

  it("limits the channels", async () => {
    const client = await rig.bareClient(rig.server({ maxChannels: 2 }), { login: true });
    const types = [(await open(client, 0)).type, (await open(client, 1)).type, (await open(client, 2)).type];
    assert.deepEqual(types, [91, 91, 92]);
  });

  it("limits the work that goes on after its channel is closed", async () => {
    const stuck = defer();
    const client = await rig.connect(rig.server({ maxChannels: 2, account: { shell: () => stuck.promise } }));
    const opening = async () => {
      for (let i = 0; i < 5; i++) await (await client.exec("")).close();
    };
    await assert.rejects(opening().finally(stuck.resolve), /Not allowed/);
  });

  for (const [expected, ...payloads] of [
    [/window/, message(numbers.CHANNEL_DATA, 0, new Uint8Array(101))],
    [/after the end/, message(numbers.CHANNEL_EOF, 0), message(numbers.CHANNEL_DATA, 0, "x")],
    [/after its end/, message(numbers.CHANNEL_DATA, 0, "x", "ballast")],
    [/closed channel/, message(numbers.CHANNEL_DATA, 9, "x")],
    [/not asked for/, message(numbers.CHANNEL_OPEN_CONFIRMATION, 5, 5, 5, 5)],
    [/takes no data/, message(numbers.CHANNEL_OPEN, "session", 1, 1000, 0)],
  ]) {
    it(`ends with ${expected}`, async () => {
      const client = await rig.bareClient(rig.server({ windowBytes: 100 }), { login: true });
      await open(client);
      for (const payload of payloads) client.transport.post(payload);
      await client.transport.close();
      assert.match((await client.outcome)?.message, expected);
    });
  }

  it("ends when the client asks without reading the answers", async () => {
    const client = await rig.bareClient(rig.server(), { login: true });
    const asking = async () => {
      for (let i = 0; i < 10_000; i++) await client.transport.send(message(numbers.GLOBAL_REQUEST, "x", true));
      await client.transport.close();
    };
    asking().catch(() => {});
    assert.match((await client.outcome)?.message, /does not read/);
  });

  it("gives up on a silent peer, and keeps one that answers", async () => {
    const server = rig.server({ keepAliveMs: 20 });
    const [answering, silent] = [await rig.connect(server), await rig.bareClient(server, { login: true })];
    assert.equal((await silent.outcome).code, "timeout");
    assert.equal((await collect(readAll(await answering.exec("pwd")), 9)).length, 2);
  });
});
