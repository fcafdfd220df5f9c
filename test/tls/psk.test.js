import { fromHex, toHex } from "../../src/base/bytes.ts";
import { createAead } from "../../src/crypto/ciphers/aead.ts";
import { aesCcm } from "../../src/crypto/ciphers/aes-ccm.ts";
import { parsePskFile } from "../../src/settings/psk.ts";
import { createMemorySessionStore, exportKeyingMaterial, modern, pskProfile, withCcm } from "../../src/tls/index.ts";
import assert from "../support/assert.js";
import { platform } from "../support/platform.js";
import { createPair, credential, HOST } from "./support/pair.js";

const KEY = { identity: "mètre-7", key: new Uint8Array(16).fill(7) };
const keyed = (keys = KEY, more = {}) => createPair({ profile: pskProfile(keys), credentials: [], ...more });

describe("pre-shared keys", () => {
  for (const version of ["TLS13", "TLS12"]) {
    const asking = (psk, more) => ({ profile: pskProfile(psk), versions: [version], ...more });

    it(`authenticate both sides in ${version}, with a fresh key exchange @core`, async () => {
      const pair = await keyed((identity) => (identity === KEY.identity ? KEY.key : undefined));
      const { client, server } = await pair.connect(asking(KEY));
      for (const { info } of [client, server])
        assert.deepEqual(
          [info.pskIdentity, info.group, info.peer, info.resumed],
          [KEY.identity, "X25519", undefined, false],
        );
    });

    it(`refuse a wrong key and an unknown identity in ${version}`, async () => {
      const pair = await keyed();
      for (const psk of [
        { ...KEY, key: new Uint8Array(16) },
        { ...KEY, identity: "other" },
      ]) {
        const { client, server } = await pair.connect(asking(psk));
        assert.deepEqual([client.code, server.code], ["authentication-failed", "authentication-failed"]);
      }
    });

    it(`are not replaced by a certificate or a session in ${version}`, async () => {
      const [sessions, ticketKeys] = [createMemorySessionStore(), [new Uint8Array(32)]];
      const usual = await createPair({ ticketKeys });
      async function keepSession() {
        const { client, server } = await usual.connect({ sessions, versions: [version] });
        await server.end();
        await client.read();
      }
      await keepSession();
      assert.equal((await usual.connect(asking(KEY, { sessions }))).client.code, "authentication-failed");
      await keepSession();
      const { server } = await (
        await keyed(KEY, { ticketKeys, credentials: [await credential(HOST)] })
      ).connect({ sessions, versions: [version] });
      assert.ok(["authentication-failed", "nothing-in-common"].includes(server.code));
    });
  }

  it("go without forward secrecy, or with short tags, only when both sides ask", async () => {
    for (const weaker of [{ suites: ["TLS_PSK_WITH_AES_128_CCM_8"] }, { pskModes: ["psk_ke"], versions: ["TLS13"] }]) {
      const options = { profile: pskProfile(KEY), ...weaker };
      assert.ok((await (await keyed()).connect(options)).client.code);
      const { info } = (await (await keyed(KEY, weaker)).connect(options)).client;
      assert.deepEqual([info.pskIdentity, info.group], [KEY.identity, undefined]);
    }
  });

  it("survive a second hello", async () => {
    const { client } = await (await keyed(KEY, { groups: ["P-256"] })).connect({ profile: pskProfile(KEY) });
    assert.equal(client.info.group, "P-256");
  });

  it("must be too long to guess, and given as a profile", async () => {
    const short = { ...KEY, key: new Uint8Array(15) };
    assert.throws(() => pskProfile(short), { code: "weak-algorithm" });
    const profile = pskProfile(short, { dangerouslyAllowShortKeys: true });
    assert.equal((await (await keyed(() => short.key)).connect({ profile })).server.code, "weak-algorithm");
    await assert.rejects(createPair({ psk: KEY }), { message: /Did you mean profile/ });
  });

  it("are read from files as other programs keep them, and no message shows one", () => {
    const read = (text, wanted) =>
      Object.values(parsePskFile(text, wanted)).map((value) => (value.map ? toHex(value) : value));
    assert.deepEqual(read("# keys\r\na:b: C0FFEE \r\n\r\n"), ["a:b", "c0ffee"]);
    assert.deepEqual(read("a:00\nb:0xc0ffee", "b"), ["b", "c0ffee"]);
    assert.deepEqual(read("c0ffee", "b"), ["b", "c0ffee"]);
    for (const [text, wanted] of [
      ["c0ffee"],
      ["a:c0ffee\nb:00"],
      ["a:c0ffee", "b"],
      ["a:c0ffee1"],
      ["a:c0ffee\na:00", "a"],
    ])
      assert.throws(() => read(text, wanted), { message: /^(?!.*c0ffee)/ });
  });
});

describe("AES-CCM", () => {
  it("gives SP 800-38C's third example, and notices any change @core", () => {
    const counting = (from, length) => Uint8Array.from({ length }, (_, i) => from + i);
    const aead = createAead(platform, aesCcm(128, 8), counting(0x40, 16));
    const [nonce, associated, plaintext] = [counting(0x10, 12), counting(0, 20), counting(0x20, 24)];
    const sealed = fromHex("e3b201a9f5b71a7a9b1ceaeccd97e70b6176aad9a4428aa5484392fbc1b09951");
    assert.deepEqual(aead.seal(nonce, plaintext, associated), sealed);
    assert.deepEqual(aead.open(nonce, sealed, associated), plaintext);
    for (const at of [0, 23, 24, 31])
      assert.equal(
        aead.open(
          nonce,
          sealed.map((byte, i) => byte ^ (i === at)),
          associated,
        ),
        undefined,
      );
    assert.equal(aead.open(nonce, sealed, associated.subarray(1)), undefined);
  });

  it("has short tags only by name", async () => {
    const pair = await createPair({ profile: withCcm() });
    const suiteFor = async (suite) => (await pair.connect({ profile: withCcm(modern), suites: [suite] })).client;
    assert.equal((await suiteFor("TLS_AES_128_CCM_SHA256")).info.suite, "TLS_AES_128_CCM_SHA256");
    assert.equal((await suiteFor("TLS_ECDHE_ECDSA_WITH_AES_128_CCM_8")).code, "nothing-in-common");
  });
});

describe("a choice of signature algorithms", () => {
  it("binds both sides", async () => {
    const only = { signatureAlgorithms: ["ed25519"] };
    assert.equal((await (await createPair()).connect(only)).client.code, "nothing-in-common");
    assert.equal((await (await createPair(only)).connect()).server.code, "nothing-in-common");
    assert.ok((await (await createPair()).connect({ signatureAlgorithms: ["ecdsa_secp256r1_sha256"] })).client.info);
    await assert.rejects(createPair({ signatureAlgorithms: ["rsa"] }), { message: /rsa_pss_rsae_sha256/ });
  });
});

describe("keying material in TLS 1.2", () => {
  it("is shared, and never one of the connection's own secrets", async () => {
    const { client, server } = await (await createPair()).connect({ versions: ["TLS12"] });
    const wanted = { label: "EXPORTER-test", length: 40 };
    assert.deepEqual(exportKeyingMaterial(client, wanted), exportKeyingMaterial(server, wanted));
    assert.throws(() => exportKeyingMaterial(client, { ...wanted, label: "key expansion" }), {
      code: "invalid-argument",
    });
  });
});
