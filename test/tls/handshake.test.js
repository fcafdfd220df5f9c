import { concatBytes, toHex } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { createDuplexPair } from "../../src/base/pipe.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { Reader } from "../../src/base/reader.ts";
import { readClientHello } from "../../src/tls/hello.ts";
import { connectTls, createTlsServer } from "../../src/tls/index.ts";
import { legacy } from "../../src/tls/legacy/index.ts";
import { vulnerable } from "../../src/tls/vulnerable/index.ts";
import { EXTENSION } from "../../src/tls/wire.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { crl, DAY, issueCa, KEY_USAGE, NOW, ocspResponse } from "../x509/support/pki.js";
import { alertOf, connectPair, createPair, credential, exchange, HOST, recordsIn, testRoot } from "./support/pair.js";

const BOTH = ["TLS13", "TLS12"];
const HELLO = ["hello", "hello"];

const helloOf = ({ written }) => readClientHello(new Reader(recordsIn(written.client)[0].body.subarray(4), "hello"));

describe("a TLS handshake", () => {
  it("names the way out of an unknown CA, and tells of an unset clock once", async () => {
    const stranger = await connectPair({ credentials: [await credential(HOST, { issuer: issueCa("Stranger") })] });
    assert.match(stranger.client.message, /"CN=Stranger".* add the CA to the roots if you trust it\.$/);
    const { client } = await (await createPair({}, createSandbox({ now: Date.UTC(2003, 0) }))).connect();
    assert.equal(client.details.peer.validation.problems.length, 2);
    assert.equal(client.message.split("The clock looks unset").length, 2);
    assert.match(client.message, /[^.]\. Set the clock, or run "lichen time sync"\.$/);
  });

  it("gives TLS 1.3 with the post-quantum hybrid by default @core", async () => {
    const pair = await connectPair({ groups: undefined }, { groups: undefined });
    assert.deepEqual(await exchange(pair), HELLO);
    const { version, suite, group, serverName, peer } = pair.client.info;
    assert.deepEqual([version, suite, group, serverName], ["TLS13", "TLS_AES_128_GCM_SHA256", "X25519MLKEM768", HOST]);
    assert.deepEqual(
      [peer.validation.valid, pair.server.info.serverName, pair.client.uncleanClose],
      [true, HOST, false],
    );
  });

  it("offers the hybrid's X25519 key as its second share too, and a new one in each hello", async () => {
    const { connect } = await createPair({ groups: ["X25519"] });
    const keys = new Set();
    for (const pair of [await connect({ groups: undefined }), await connect({ groups: undefined })]) {
      assert.deepEqual([await exchange(pair), pair.client.info.group], [HELLO, "X25519"]);
      const shares = helloOf(pair).extensions.get(EXTENSION.keyShare);
      assert.deepEqual(shares.subarray(-68, -36), shares.subarray(-32));
      keys.add(toHex(shares.subarray(-32)));
    }
    assert.equal(keys.size, 2);
    const other = await connectPair({ groups: ["P-256"] }, { groups: ["X25519MLKEM768", "P-256"] });
    assert.deepEqual([await exchange(other), other.client.info.group], [HELLO, "P-256"]);
  });

  it("offers ChaCha20 first where the platform prefers it, unless the suites are given", async () => {
    const offered = async (prefersChaCha20, suites) => {
      const device = createSandbox({ now: NOW });
      const nativeCrypto = { createHasher() {}, ...device.nativeCrypto, prefersChaCha20 };
      return helloOf(await (await createPair({}, { ...device, nativeCrypto })).connect({ suites })).suites;
    };
    const [usual, first] = [await offered(false), [0x1303, 0xcca9, 0xcca8]];
    assert.equal(usual[0], 0x1301);
    assert.deepEqual(await offered(true), [...first, ...usual.filter((id) => !first.includes(id))]);
    assert.deepEqual(await offered(true, ["TLS_AES_128_GCM_SHA256", "TLS_CHACHA20_POLY1305_SHA256"]), [0x1301, 0x1303]);
  });

  for (const [version, suite, tag = ""] of [
    ["TLS13", "TLS_CHACHA20_POLY1305_SHA256"],
    ["TLS12", "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384", "@core"],
    ["TLS12", "TLS_DHE_RSA_WITH_CHACHA20_POLY1305_SHA256"],
    ["TLS11", "TLS_RSA_WITH_AES_128_CBC_SHA"],
    ["TLS10", "TLS_ECDHE_ECDSA_WITH_3DES_EDE_CBC_SHA", "@core"],
    ["SSL30", "TLS_RSA_WITH_RC4_128_MD5"],
    ["SSL30", "TLS_RSA_EXPORT_WITH_RC2_CBC_40_MD5"],
    ["TLS10", "TLS_RSA_EXPORT1024_WITH_RC4_56_SHA"],
    ["TLS10", "TLS_RSA_EXPORT1024_WITH_DES_CBC_SHA"],
    ["TLS10", "TLS_DH_anon_EXPORT_WITH_DES40_CBC_SHA"],
  ]) {
    it(`carries data in ${version} with ${suite} ${tag}`.trim(), async () => {
      const options = {
        profile: vulnerable,
        versions: [version],
        suites: [suite],
        groups: ["X25519", "P-256", "ffdhe2048"],
      };
      const credentials = [await credential(HOST, { type: suite.includes("_RSA") ? "rsa" : "ec" })];
      const pair = await connectPair({ ...options, credentials }, options);
      assert.deepEqual(
        [await exchange(pair), pair.client.info.suite, pair.server.info.version],
        [HELLO, suite, version],
      );
    });
  }

  it("asks for a second hello when the share is for another group", async () => {
    const pair = await connectPair({ groups: ["P-256"] });
    assert.deepEqual([await exchange(pair), pair.client.info.group], [HELLO, "P-256"]);
  });

  for (const version of BOTH) {
    const versions = [version];

    it(`takes ${version} byte by byte, with a hello that spans records`, async () => {
      const device = createSandbox({ now: NOW });
      const ends = createDuplexPair().map((end) => {
        let isFirst = true;
        const split = (bytes) =>
          concatBytes(...[...bytes.subarray(5)].map((byte) => Uint8Array.of(22, 3, 1, 0, 1, byte)));
        const write = async (bytes) => {
          const sent = isFirst && bytes[5] === 1 ? split(bytes) : bytes;
          isFirst = false;
          await Promise.all([...sent].map((byte) => end.write(Uint8Array.of(byte))));
        };
        return { ...end, write };
      });
      const accepting = createTlsServer(device, { credentials: [await credential(HOST)] }).accept(ends[1]);
      const client = await connectTls(device, ends[0], {
        host: HOST,
        versions,
        groups: ["P-256"],
        trust: { roots: [testRoot()] },
      });
      assert.deepEqual(await exchange({ client, server: await accepting }), HELLO);
    });

    describe(`in ${version}`, () => {
      const refusal = async (credentialOptions, clientOptions) => {
        const own = await credential(HOST, credentialOptions);
        // This server does not heed its own key usage.
        delete own.chain[0].profile.keyUsage;
        const { client, server } = await connectPair({ credentials: [own] }, { versions, ...clientOptions });
        return [client.code, client.details.peer.validation.problems[0]?.code, await alertOf(server)];
      };

      it("refuses a server that the validator refuses, and says why", async () => {
        assert.deepEqual(await refusal({}, { host: "other.test" }), [
          "untrusted-peer",
          "wrong-name",
          "heard bad_certificate",
        ]);
        assert.deepEqual(await refusal({ issuer: issueCa("Stranger") }), [
          "untrusted-peer",
          "unknown-ca",
          "heard unknown_ca",
        ]);
        assert.deepEqual(await refusal({ to: NOW - DAY }), ["untrusted-peer", "expired", "heard certificate_expired"]);
        assert.equal((await refusal({ usages: ["client"] }))[1], "wrong-usage");
        assert.equal((await refusal({ keyUsage: KEY_USAGE.encipher }))[1], "wrong-usage");
      });

      it("refuses a server that has the certificate but not its key", async () => {
        const [real, thief] = [await credential(HOST), await credential("thief.test")];
        const { client } = await connectPair(
          { credentials: async () => [{ chain: real.chain, key: thief.key }] },
          { versions },
        );
        assert.deepEqual([client.code, await alertOf(client)], ["authentication-failed", "decrypt_error"]);
      });

      it("trusts the first certificate alone, not a good one sent behind it", async () => {
        const [real, thief] = [await credential(HOST), await credential("thief.test", { ca: true })];
        const { client } = await connectPair(
          { credentials: [{ chain: [...thief.chain, ...real.chain], key: thief.key }] },
          { versions },
        );
        assert.equal(client.code, "untrusted-peer");
      });

      it("lets a callback, a pin or another validator decide", async () => {
        const own = await credential(HOST, { issuer: issueCa("Stranger") });
        const outcome = async (options) =>
          (await connectPair({ credentials: [own] }, { versions, ...options })).client.code;
        assert.equal(
          await outcome({ acceptPeer: ({ chain, validation }) => chain.length === 1 && !validation.valid }),
          undefined,
        );
        assert.equal(await outcome({ trust: { pins: own.chain } }), undefined);
        assert.equal(await outcome({ validator: async () => ({ valid: true }) }), undefined);
        assert.equal(await outcome({ trust: { pins: own.chain }, acceptPeer: async () => false }), "untrusted-peer");
        assert.equal(await outcome({ acceptPeer: () => "no" }), "untrusted-peer");
      });

      it("feeds a stapled response to the validator", async () => {
        const own = await credential(HOST, { ocsp: "http://ca.test/" });
        const stapled = (status) =>
          connectPair(
            { credentials: [{ ...own, ocspResponse: async () => ocspResponse(own.chain[0], testRoot(), status) }] },
            { versions },
          );
        assert.equal((await stapled("good")).client.info.peer.validation.chain[0].revocation.source, "ocsp");
        assert.equal(await alertOf((await stapled("revoked")).client), "certificate_revoked");
      });

      it("chooses the certificate by name, and checks the host even under another name", async () => {
        const { connect } = await createPair({ credentials: [await credential("a.test"), await credential("b.test")] });
        assert.deepEqual(await exchange(await connect({ versions, host: "B.test" })), HELLO);
        assert.equal(
          (await connect({ versions, host: "a.test", serverName: false })).server.info.serverName,
          undefined,
        );
        assert.equal((await connect({ versions, host: "a.test", serverName: "b.test" })).client.code, "untrusted-peer");
        const nameless = await connectPair({ credentials: async () => [] }, { versions });
        assert.equal(await alertOf(nameless.client), "heard unrecognized_name");
      });

      it("agrees on the server's favourite application protocol, or fails", async () => {
        const { connect } = await createPair({ alpn: ["b", "a"] });
        const { client, server } = await connect({ versions, alpn: ["a", "b"] });
        assert.deepEqual([client.info.alpn, server.info.alpn], ["b", "b"]);
        assert.equal(await alertOf((await connect({ versions, alpn: ["c"] })).client), "heard no_application_protocol");
      });

      it("requests or requires a client certificate, and validates it", async () => {
        const [till, stolen, foreign] = [
          await credential("till", { type: "ed25519" }),
          await credential("stolen"),
          await credential("x", { issuer: issueCa("Stranger") }),
        ];
        const trust = { roots: [testRoot()], crls: [crl(testRoot(), stolen.chain)] };
        const seen = async (clientCertificates, credentials) => {
          const { server } = await connectPair({ clientCertificates, trust }, { versions, credentials });
          return server instanceof Error ? alertOf(server) : String(server.info.peer?.chain[0].subject);
        };
        assert.equal(await seen("require", [foreign, till]), "CN=till");
        assert.equal(
          await seen("require", async ({ issuers }) => (String(issuers) === "CN=TLS Root" ? [till] : [])),
          "CN=till",
        );
        assert.equal(await seen("request", []), "undefined");
        assert.equal(await seen("require", []), version === "TLS13" ? "certificate_required" : "handshake_failure");
        assert.equal(await seen("request", [stolen]), "certificate_revoked");
        assert.equal(await seen("request", [foreign]), "unknown_ca");
        assert.equal(await seen("request", [await credential("web", { usages: ["server"] })]), "bad_certificate");
        assert.equal(
          await seen("require", [{ chain: (await credential("victim")).chain, key: stolen.key }]),
          "decrypt_error",
        );
      });

      it("logs the same keys on both sides, only on request", async () => {
        const logs = [[], []];
        await connectPair(
          { dangerouslyLogKeys: (line) => logs[0].push(line) },
          { versions, dangerouslyLogKeys: (line) => logs[1].push(line) },
        );
        assert.deepEqual([logs[0], logs[0].length], [logs[1], version === "TLS13" ? 4 : 1]);
      });
    });
  }

  describe("with nothing in common", () => {
    it("lists what each side offered", async () => {
      const { client, server } = await connectPair({}, { profile: legacy, versions: ["TLS10"] });
      assert.deepEqual(
        [client.code, server.code, await alertOf(server)],
        ["nothing-in-common", "nothing-in-common", "protocol_version"],
      );
      assert.match(
        server.message,
        /client offered up to TLS 1\.0; 0xc009.*server offers TLS 1\.3, TLS 1\.2; TLS_AES_128/,
      );
      assert.match(client.message, /protocol_version.*client offered TLS 1\.0; TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA/);
      assert.match(
        (await connectPair({ groups: ["P-384"] })).server.message,
        /no group in common.*X25519, P-256.*P-384/,
      );
    });

    it("keeps old versions, old suites and anonymous servers off unless they are named", async () => {
      for (const [server, client] of [
        [{ profile: legacy, versions: ["TLS11"] }, {}],
        [{ profile: legacy, suites: ["TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA"] }, {}],
        [{ profile: vulnerable, versions: ["SSL30"] }, { profile: legacy }],
        [
          { profile: vulnerable, suites: ["TLS_DH_anon_WITH_AES_128_CBC_SHA"], groups: undefined },
          { profile: vulnerable },
        ],
      ]) {
        assert.equal((await connectPair(server, client)).client.code, "nothing-in-common");
      }
      assert.throws(() => createTlsServer(createSandbox(), { credentials: [], versions: ["TLS10"] }), {
        message: /modern.*no version "TLS10"/,
      });
    });

    it("notices a forced downgrade before any key is used", async () => {
      const hideVersions = (bytes) => encodeLatin1(decodeLatin1(bytes).replace("\x00\x2b\x00\x05", "\x7a\x7a\x00\x05"));
      const { client, written } = await connectPair({}, {}, { client: hideVersions });
      assert.match(client.message, /forced an older TLS version/);
      assert.deepEqual(
        recordsIn(written.client).map(({ type }) => type),
        [22, 21],
      );
    });

    it("refuses a client that signals a needless fallback", async () => {
      const signal = (bytes) => encodeLatin1(decodeLatin1(bytes).replace("\x00\xff\x01\x00", "\x56\x00\x01\x00"));
      assert.equal(
        await alertOf((await connectPair({}, { versions: ["TLS12"] }, { client: signal })).server),
        "inappropriate_fallback",
      );
    });

    it("names a plain-text greeting, without repeating a request's target", async () => {
      const greet = (text) => () => encodeLatin1(text);
      assert.match(
        (await connectPair({}, {}, { server: greet("220 mail.test ESMTP\r\n") })).client.message,
        /plain text, "220 mail\.test ESMTP".*STARTTLS/,
      );
      assert.match(
        (await connectPair({}, {}, { client: greet("GET /?key=secret HTTP/1.1\r\n") })).server.message,
        /plain text, "GET \.\.\."/,
      );
    });
  });

  it("has a deadline, can be cancelled, and then closes the transport", async () => {
    const { signal, abort } = createCanceller();
    abort();
    for (const [options, code] of [
      [{ timeoutMs: 20 }, "timeout"],
      [{ signal }, "cancelled"],
      [{ host: "" }, "invalid-argument"],
    ]) {
      const [end] = createDuplexPair();
      await assert.rejects(connectTls(createSandbox(), end, { host: HOST, groups: ["P-256"], ...options }), { code });
      await assert.rejects(end.read(), { code: "closed" });
    }
  });

  it("refuses a server's settings that cannot be meant", async () => {
    const [a, b] = [await credential("a"), await credential("b")];
    assert.throws(() => createTlsServer(createSandbox(), { credentials: [{ ...a, key: b.key }] }), {
      message: /does not belong/,
    });
    assert.throws(() => createTlsServer(createSandbox(), { credentials: [a], clientCertificates: "require" }), {
      message: /needs roots/,
    });
  });
});
