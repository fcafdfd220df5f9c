// The checks that a changed message cannot reach: records, renegotiation, the end of a session, and misuse.
import * as der from "../../src/asn1/der-writer.ts";
import { concatBytes, NO_BYTES } from "../../src/base/bytes.ts";
import { createDuplexPair } from "../../src/base/pipe.ts";
import { Reader } from "../../src/base/reader.ts";
import { frame } from "../../src/tls/channel.ts";
import { readClientHello } from "../../src/tls/hello.ts";
import { createMemorySessionStore, createTlsServer } from "../../src/tls/index.ts";
import { legacy } from "../../src/tls/legacy/index.ts";
import { EXTENSION, FALLBACK_SIGNAL, RECORD, vector } from "../../src/tls/wire.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { DAY, issue, KEY_USAGE, NOW } from "../x509/support/pki.js";
import { alertOf, connectPair, createPair, credential, exchange, HOST, recordsIn, testRoot } from "./support/pair.js";
import { clientHello, sealAs, serverHello, stopTampering, tamper } from "./support/tamper.js";

const { alert: ALERT, handshake: HANDSHAKE, applicationData: DATA } = RECORD;
const OLD = { profile: legacy, versions: ["TLS12"] };
const bytes = (...values) => Uint8Array.from(values);
const ignore = () => {};

describe("a TLS connection", () => {
  afterEach(stopTampering);

  // The type is the last byte that is not 0, so with the type 0 the content can hold its own type and padding.
  const padded = (size) => [0, concatBytes(bytes(7, DATA), new Uint8Array(size - 2))];
  const HALF_A_MESSAGE = [HANDSHAKE, bytes(24, 0)];
  for (const [what, options, records, expected] of [
    ["padding up to the limit", {}, [padded(16_384)], "read 7"],
    ["padding past the limit", {}, [padded(16_385)], "record_overflow"],
    ["padding up to its own limit", { maxRecordSize: 100 }, [padded(100)], "read 7"],
    ["padding past its own limit", { maxRecordSize: 100 }, [padded(101)], "record_overflow"],
    ["data inside a handshake message", {}, [HALF_A_MESSAGE], "unexpected_message"],
    [
      "an alert inside one",
      {},
      [HALF_A_MESSAGE, [ALERT, bytes(1, 90)], [HANDSHAKE, bytes(0, 1, 0)]],
      "unexpected_message",
    ],
    ["an empty alert", {}, [[ALERT, NO_BYTES]], "unexpected_message"],
    ["a HelloRequest with a body", OLD, [[HANDSHAKE, frame(0, bytes(1))]], "decode_error"],
  ]) {
    it(`given ${what}: ${expected}`, async () => {
      const { client, server, ends } = await connectPair(options.profile && OLD, options);
      await ends[1].write(concatBytes(...[...records, [DATA, bytes(1)]].map((record) => sealAs(server, ...record))));
      assert.equal(await alertOf(client), expected);
    });
  }

  it("passes over no unprotected alert in a TLS 1.3 handshake", async () => {
    const wire = {
      client: (flight, count) => (count === 2 ? concatBytes(bytes(ALERT, 3, 3, 0, 2, 1, 90), flight) : flight),
    };
    assert.match((await connectPair({}, {}, wire)).server.message, /unprotected record/);
  });

  it("refuses a call that cannot be meant, and goes on", async () => {
    for (const [options, misuse, expected] of [
      [OLD, ({ client }) => client.updateKeys(), { code: "unsupported" }],
      [OLD, ({ client }) => client.renegotiate(), { code: "unsupported" }],
      [{ versions: ["TLS12"] }, ({ server }) => server.renegotiate(), { code: "unsupported" }],
      [{ profile: legacy }, ({ server }) => server.renegotiate(), { code: "unsupported" }],
    ]) {
      const pair = await connectPair(options, options);
      await assert.rejects(misuse(pair), expected);
      assert.deepEqual(await exchange(pair), ["hello", "hello"]);
    }
  });

  it("sends no name when it is given an empty one, or an address", async () => {
    for (const serverName of ["", "10.0.0.1.", "fe80::1%eth0"])
      assert.equal((await connectPair({}, { serverName })).server.info.serverName, undefined);
  });

  it("speaks of curves only along with a suite that uses them", async () => {
    const credentials = [await credential(HOST, { type: "rsa" })];
    for (const [exchange, isExpected] of [
      ["RSA", false],
      ["ECDHE_RSA", true],
    ]) {
      const suites = [`TLS_${exchange}_WITH_AES_128_CBC_SHA`];
      const { written } = await connectPair({ ...OLD, credentials }, { ...OLD, suites });
      const { extensions } = readClientHello(new Reader(written.client[0], "hello", 9));
      for (const name of ["supportedGroups", "pointFormats"]) assert.equal(extensions.has(EXTENSION[name]), isExpected);
    }
  });

  it("refuses a fallback in a record of the client's version", async () => {
    tamper(clientHello({ suites: (suites) => [...suites, FALLBACK_SIGNAL] }));
    const { written } = await connectPair({}, { versions: ["TLS12"] });
    assert.deepEqual(written.server, [bytes(ALERT, 3, 3, 0, 2, 2, 86)]);
  });

  it("answers a request for new keys even after it has made one of its own", async () => {
    const { client, server, written } = await connectPair();
    await client.updateKeys();
    await client.write(bytes(1));
    await server.read();
    await server.updateKeys();
    await server.write(bytes(2));
    assert.equal(recordsIn(written.server.slice(-1)).length, 2);
    assert.deepEqual(await client.read(), bytes(2));
  });

  it("calls a certificate that is not yet valid expired", async () => {
    const { client } = await connectPair({ credentials: [await credential(HOST, { from: NOW + DAY })] });
    assert.equal(await alertOf(client), "certificate_expired");
  });

  it("needs ticket keys of 32 bytes", () =>
    assert.rejects(createPair({ ticketKeys: [new Uint8Array(32), new Uint8Array(31)] }), /needs 32 bytes/));

  for (const size of [15, 33]) {
    it(`refuses an SSLv2-format hello with a challenge of ${size} bytes`, async () => {
      const [near, far] = createDuplexPair();
      await near.write(bytes(0x80, 12 + size, 1, 3, 1, 0, 3, 0, 0, 0, size, 0, 0, 0x2f, ...new Uint8Array(size)));
      const server = createTlsServer(createSandbox(), { profile: legacy, credentials: [] });
      await assert.rejects(server.accept(far), /challenge is not 16 to 32/);
    });
  }
});

describe("a certificate that may not sign", () => {
  const forEncryption = (name) => credential(name, { type: "rsa", keyUsage: KEY_USAGE.encipher });

  for (const version of ["TLS13", "TLS12"]) {
    it(`is passed over by both sides in ${version}`, async () => {
      const both = async (name) => [await forEncryption(name), await credential(name)];
      const { client, server } = await connectPair(
        { credentials: await both(HOST), clientCertificates: "require" },
        { credentials: await both("till"), versions: [version] },
      );
      for (const { info } of [client, server]) assert.equal(info.peer.chain[0].publicKey.type, "ec");
    });
  }

  it("serves only for RSA key exchange", async () => {
    const { connect } = await createPair({ profile: legacy, credentials: [await forEncryption(HOST)] });
    assert.match((await connect(OLD)).client.info.suite, /^TLS_RSA_WITH/);
    assert.match((await connect()).server.message, /key usage in common/);
  });
});

describe("a TLS 1.2 server's key", () => {
  afterEach(stopTampering);

  it("must be on a curve that the client offered", async () => {
    tamper(clientHello({ supportedGroups: [0, 4, 0, 29, 0, 23] }));
    const { client } = await connectPair({}, { versions: ["TLS12"], groups: ["X25519"] });
    assert.deepEqual(
      [await alertOf(client), /groups that were offered/.test(client.message)],
      ["illegal_parameter", true],
    );
  });

  it("cannot be for RSA-PSS alone if it is to decrypt", async () => {
    const credentials = [await credential(HOST, { type: "rsa" })];
    const { bytes: key, spki } = credentials[0].key.publicKey;
    const pssOnly = der.sequence(der.sequence(der.oid("1.2.840.113549.1.1.10")), der.bitString(key));
    const shown = issue(HOST, testRoot(), { names: [`dns:${HOST}`], key: { spki: pssOnly, id: spki.subarray(-20) } });
    tamper(["server", "Certificate", () => vector(3, vector(3, shown.der))]);
    const options = { ...OLD, suites: ["TLS_RSA_WITH_AES_128_GCM_SHA256"] };
    assert.equal(
      await alertOf((await connectPair({ ...options, credentials }, options)).client),
      "unsupported_certificate",
    );
  });
});

describe("a renegotiation", () => {
  afterEach(stopTampering);

  it("overlaps no read and no other, and does not follow close_notify", async () => {
    const { client, server } = await connectPair(OLD, OLD);
    const renegotiating = server.renegotiate();
    for (const call of ["read", "renegotiate"]) await assert.rejects(server[call](), /cannot overlap/);
    client.read().catch(ignore);
    await renegotiating;
    const reading = server.read();
    await assert.rejects(server.renegotiate(), /cannot overlap/);
    await client.end();
    assert.equal(await reading, null);
    await assert.rejects(server.renegotiate({ timeoutMs: 1000 }), { code: "closed" });
  });

  it("may change neither the server's name nor the client's certificate", async () => {
    const credentials = [await credential("till"), await credential("till")];
    for (const [spoil, message] of [
      [() => tamper(clientHello({ serverName: null })), /changed the server name/],
      [() => credentials.reverse(), /client changed its certificate/],
    ]) {
      const { client, server } = await connectPair({ ...OLD, clientCertificates: "require" }, { ...OLD, credentials });
      spoil();
      client.read().catch(ignore);
      await assert.rejects(server.renegotiate(), message);
      stopTampering();
    }
  });

  it("may not switch the extended master secret on or off", async () => {
    const without = (nth) => clientHello({ extendedMasterSecret: null }, nth);
    for (const fault of [without(1), without(2), serverHello({ extendedMasterSecret: null }, 2)]) {
      tamper(fault);
      const { client, server } = await connectPair(OLD, OLD);
      const errors = await Promise.all(
        [client.read(), server.renegotiate()].map((call) => call.catch((error) => error)),
      );
      assert.match(errors[fault[0] === "client" ? 1 : 0]?.message, /extended master secret/);
    }
  });

  it("asks again for a certificate that an earlier one brought", async () => {
    const { client, server } = await connectPair(OLD, { ...OLD, credentials: [await credential("till")] });
    client.read().catch(ignore);
    await server.renegotiate({ clientCertificates: "request" });
    await server.renegotiate();
    assert.equal(String(server.info.peer.chain[0].subject), "CN=till");
  });

  it("offers the version of the first hello, and takes no other than the first answer's", async () => {
    for (const [answer, message] of [
      [{ version: 0x303 }, /chose TLS 1.2/],
      [{ supportedVersions: [3, 4] }, /version that was not offered/],
    ]) {
      const { client, server } = await connectPair({ profile: legacy, versions: ["TLS10"] }, { profile: legacy });
      const offered = [];
      tamper(clientHello({ version: (version) => (offered.push(version), version) }), serverHello(answer, 2));
      const reading = assert.rejects(client.read(), message);
      await server.renegotiate();
      await assert.rejects(server.renegotiate(), /protocol_version/);
      await reading;
      assert.deepEqual(offered, [0x303, 0x303]);
    }
  });

  it("holds only so much data from a client that does not answer", async () => {
    const { client, server } = await connectPair(OLD, OLD);
    client.write(new Uint8Array(513 * 1024)).catch(ignore);
    await assert.rejects(server.renegotiate(), { code: "limit-exceeded", message: /does not renegotiate/ });
  });

  it("takes data between the parts of a message", async () => {
    const { client, server } = await connectPair(OLD, OLD);
    const { channel } = client.parts;
    channel.sealOutgoing = () => {
      delete channel.sealOutgoing;
      const hello = channel.outgoing.pop();
      channel.records.queue(HANDSHAKE, hello.subarray(0, 9));
      channel.records.queue(DATA, bytes(7));
      channel.records.queue(HANDSHAKE, hello.subarray(9));
    };
    client.read().catch(ignore);
    await server.renegotiate();
    assert.deepEqual(await server.read(), bytes(7));
  });
});

describe("a TLS 1.2 session", () => {
  afterEach(stopTampering);
  const fresh = (more) => ({ versions: ["TLS12"], sessions: createMemorySessionStore(), ...more });
  const forgery = (pair, side) => pair.ends[side].write(concatBytes(bytes(DATA, 3, 3, 0, 30), new Uint8Array(30)));

  for (const [how, spoil, resumes] of [
    ["lasts through a lost connection", (pair) => pair.ends[1].close().then(() => alertOf(pair.client)), true],
    ["ends with an alert that the client sends", (pair) => forgery(pair, 1).then(() => alertOf(pair.client)), false],
    [
      "ends with one that it hears",
      (pair) => forgery(pair, 0).then(() => Promise.all([pair.client, pair.server].map(alertOf))),
      false,
    ],
  ]) {
    it(how, async () => {
      const [{ connect }, options] = [await createPair(), fresh()];
      await spoil(await connect(options));
      assert.equal((await connect(options)).client.info.resumed, resumes);
    });
  }

  it("that a server keeps by ID ends with the server's alert", async () => {
    const [{ connect }, options] = [await createPair(), fresh()];
    tamper(clientHello({ sessionTicket: null }));
    await connect(options);
    const pair = await connect(options);
    assert.equal(pair.server.info.resumed, true);
    await forgery(pair, 0).then(() => alertOf(pair.server));
    assert.equal((await connect(options)).server.info.resumed, false);
  });

  it("keeps its fragment length", async () => {
    const [{ connect }, options] = [await createPair(), fresh({ maxRecordSize: 512 })];
    const withOnlyFragments = clientHello({ recordSizeLimit: null });
    tamper(withOnlyFragments);
    await connect(options);
    tamper(withOnlyFragments, serverHello({ maxFragmentLength: null }));
    const pair = await connect(options);
    await exchange(pair, "x".repeat(2000));
    const longest = Math.max(
      ...recordsIn(pair.written.client).map(({ type, body }) => (type === DATA ? body.length : 0)),
    );
    assert.deepEqual([pair.client.info.resumed, longest], [true, 512 + 24]);
    assert.equal((await connect({ ...options, maxRecordSize: 1024 })).server.info.resumed, false);
  });
});
