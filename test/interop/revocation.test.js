import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import assert from "../support/assert.js";
import { lichen, needsPrograms, TARGETS, useFolder } from "../support/workstation.js";
import { createOpensslPki } from "./openssl-pki.js";

describe("revocation against OpenSSL", function () {
  this.timeout(60_000);
  needsPrograms("openssl");
  const folder = useFolder();
  let pki, state;

  before(async () => void (pki = await createOpensslPki(folder.path)));
  beforeEach(() => void (state = mkdtempSync(folder.file("state-"))));
  afterEach(() => pki.stop());

  /** Such as "0 good ocsp cached": the exit status, and the leaf's status. */
  async function verify(target, file, flags = [], cwd = folder.path) {
    const args = ["verify", file, "--roots", "root.pem", "--host", "device.test", "--json", ...flags];
    const { status, stdout, stderr } = await lichen(target, args, { cwd, state, env: { http_proxy: "" } });
    assert.equal(stderr, "");
    const { revocation } = JSON.parse(stdout).chain[0];
    return [status, revocation.status, revocation.source, revocation.cached && "cached"]
      .filter((part) => part === 0 || part)
      .join(" ");
  }
  const verifyBoth = async (target, flags, cwd) => [
    await verify(target, "good-chain.pem", flags, cwd),
    await verify(target, "revoked-chain.pem", flags, cwd),
  ];

  for (const target of TARGETS) {
    it(`asks the responder, and then the cache, on ${target}`, async () => {
      await pki.startResponder();
      assert.deepEqual(await verifyBoth(target), ["0 good ocsp", "1 revoked ocsp"]);
      await pki.stop();
      assert.deepEqual(await verifyBoth(target), ["0 good ocsp cached", "1 revoked ocsp cached"]);
    });

    it(`falls back to the CRL, and then to the cache, on ${target}`, async () => {
      assert.equal(await verify(target, "good-chain.pem"), "1 unknown");
      await pki.startWeb();
      assert.deepEqual(await verifyBoth(target), ["0 good crl", "1 revoked crl cached"]);
      await pki.stop();
      assert.deepEqual(await verifyBoth(target), ["0 good crl cached", "1 revoked crl cached"]);
    });

    it(`fetches the missing CA as PKCS#7, and keeps it, on ${target}`, async () => {
      await pki.startWeb();
      assert.equal(await verify(target, "good.pem"), "0 good crl");
      await pki.stop();
      assert.equal(await verify(target, "good.pem", ["--offline"]), "0 good crl cached");
    });
  }

  it("keeps the ce cache in GUID files, and takes their loss as an empty cache", async () => {
    await pki.startWeb();
    await verify("ce", "good-chain.pem");
    const cached = readdirSync(state, { recursive: true }).filter((path) => /CrlCache\/./i.test(path));
    assert.equal(cached.length, 1);
    assert.match(cached[0], /Program Files\/Lichen\/CrlCache\/\{?[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/i);
    rmSync(`${state}/${cached[0]}`);
    assert.equal(await verify("ce", "good-chain.pem"), "0 good crl");
  });

  for (const [title, options] of Object.entries({
    "the CA itself, named by its name": { signer: "ca", flags: ["-resp_no_certs"] },
    "the CA itself, named by its key": { signer: "ca", flags: ["-resp_key_id"] },
    "a delegate, named by its key": { flags: ["-resp_key_id"] },
    "a delegate that signs with PSS and SHA-384": { flags: ["-rmd", "sha384", "-rsigopt", "rsa_padding_mode:pss"] },
  })) {
    it(`believes ${title}`, async () => {
      await pki.startResponder(options);
      assert.deepEqual(await verifyBoth("node"), ["0 good ocsp", "1 revoked ocsp"]);
    });
  }

  it("does not believe an ordinary certificate of the same CA", async () => {
    await pki.startResponder({ signer: "good" });
    assert.equal(await verify("node", "good-chain.pem"), "1 unknown");
  });

  it("sends a plain request by GET, and one with a nonce by POST", async () => {
    await pki.startResponder();
    await verify("node", "good-chain.pem");
    assert.equal(await verify("node", "good-chain.pem", ["--ocsp-nonce"]), "0 good ocsp");
    assert.deepEqual(pki.ocspMethods.slice(-2), ["GET", "POST"]);
  });

  it("takes a supplied response with a SHA-256 identifier, and a supplied CRL in PEM", async () => {
    await pki.openssl("ocsp -sha256 -issuer ca.pem -cert revoked.pem -no_nonce -reqout asked.der");
    await pki.openssl(
      "ocsp -index index.txt -CA ca.pem -rsigner ca.pem -rkey ca.key -reqin asked.der -respout stapled.der",
    );
    assert.equal(await verify("node", "revoked-chain.pem", ["--offline", "--ocsp", "stapled.der"]), "1 revoked ocsp");
    assert.deepEqual(await verifyBoth("node", ["--offline", "--crl", "ca-crl.pem"]), ["0 good crl", "1 revoked crl"]);
  });

  for (const newKey of [
    "ed25519",
    "ec -pkeyopt ec_paramgen_curve:P-384",
    "ec -pkeyopt ec_paramgen_curve:P-521",
    "rsa-pss",
  ]) {
    it(`works with a CA whose keys are ${newKey}`, async () => {
      const cwd = mkdtempSync(folder.file("other-"));
      const other = await createOpensslPki(cwd, { newKey: newKey.split(" ") });
      try {
        await other.startWeb();
        assert.deepEqual(await verifyBoth("ce", [], cwd), ["0 good crl", "1 revoked crl cached"]);
        await other.startResponder();
        state = mkdtempSync(folder.file("state-"));
        assert.deepEqual(await verifyBoth("ce", [], cwd), ["0 good ocsp", "1 revoked ocsp"]);
      } finally {
        await other.stop();
      }
    });
  }
});
