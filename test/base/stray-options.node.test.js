// A security option that is misplaced or misspelt is refused by name, before anything is sent or written.
import { createZip, openZip } from "../../src/archive/index.ts";
import { NO_BYTES } from "../../src/base/bytes.ts";
import { refuseStrayOptions } from "../../src/base/options.ts";
import { createDuplexPair } from "../../src/base/pipe.ts";
import { collect } from "../../src/base/streams.ts";
import * as cms from "../../src/cms/index.ts";
import { verifyImage } from "../../src/deploy/index.ts";
import { connectImap, connectPop3, connectSmtp, readSignedMessage, verifyMessage } from "../../src/mail/index.ts";
import { connectSsh, createSshServer } from "../../src/ssh/index.ts";
import { connectTls, createHttpsClient, createTlsServer } from "../../src/tls/index.ts";
import { validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { issue, issueCa, NOW } from "../x509/support/pki.js";

describe("a stray option", () => {
  const device = createSandbox({ now: NOW });
  const link = () => createDuplexPair()[0];
  const host = "a.test";
  const CALLS = {
    validate: [(more) => validate(device, [issueCa("Root")], more), "hostname root pin Roots revokation ca trust.pin"],
    connectTls: [
      (more) => connectTls(device, link(), { host, ...more }),
      "pins roots revocation clientCertificate hostname servername minVersion trust.root trust.host",
    ],
    createTlsServer: [
      (more) => createTlsServer(device, { credentials: [], ...more }),
      "roots requestCert clientCertificate",
    ],
    createHttpsClient: [(more) => createHttpsClient(device, more), "trust pins credentials tls.roots tls.trust.pin"],
    connectSmtp: [(more) => connectSmtp(device, { host, ...more }), "pins secure tls.pins"],
    connectImap: [(more) => connectImap(device, { host, ...more }), "roots"],
    connectPop3: [(more) => connectPop3(device, { host, ...more }), "roots"],
    connectSsh: [
      (more) => connectSsh(device, link(), { host, user: "ann", ...more }),
      "pin fingerprint hostKey knownhosts roots",
    ],
    createSshServer: [(more) => createSshServer(device, { hostKeys: [], ...more }), "roots"],
    "cms.verify": [(more) => cms.verify(device, NO_BYTES, more), "root hostname"],
    "cms.encrypt": [(more) => collect(cms.encrypt(device, NO_BYTES, { recipients: [], ...more }), 1e6), "recipient"],
    verifyMessage: [(more) => verifyMessage(device, NO_BYTES, more), "root"],
    readSignedMessage: [(more) => readSignedMessage(device, NO_BYTES, more), "root requireAuthenticate"],
    verifyImage: [(more) => verifyImage(device, NO_BYTES, more), "root"],
    createZip: [(more) => createZip(device, "/a.zip", "/", more), "passphrase pasword"],
    openZip: [(more) => openZip(device, "/a.zip", more), "requireEncrypted"],
  };

  for (const [name, [call, strays]] of Object.entries(CALLS)) {
    it(`is refused by ${name}`, async () => {
      for (const path of strays.split(" ").map((stray) => stray.split("."))) {
        const options = path.reduceRight((value, key) => ({ [key]: value }), "x");
        const expected = { code: "invalid-argument", details: { option: path[path.length - 1] } };
        await assert.rejects(async () => call(options), expected);
      }
      assert.deepEqual([device.network.connections, await device.files.stat("/a.zip")], [[], undefined]);
    });
  }

  it("is let pass if it is harmless, or undefined", async () => {
    const root = issueCa("Root");
    const harmless = { label: "till", port: 443, name: "x", path: "/", id: 1, comment: "", hostname: undefined };
    assert.ok((await validate(device, [issue("Leaf", root)], { roots: [root], ...harmless })).valid);
  });

  it("is answered with where it belongs", () => {
    const names = { takes: "trust", misplaced: { trust: "pins" } };
    assert.throws(
      () => refuseStrayOptions("f", { pin: [] }, names),
      /"pin" is not an option of f. Did you mean trust.pins\?/,
    );
  });

  it("takes effect as `trust` where it may also stand alone, but not as both", async () => {
    const root = issueCa("Root");
    assert.ok((await validate(device, [issue("Leaf", root)], { trust: { roots: [root] } })).valid);
    await assert.rejects(
      validate(device, [root], { roots: [], trust: { roots: [root] } }),
      /both roots and trust.roots/,
    );
  });
});
