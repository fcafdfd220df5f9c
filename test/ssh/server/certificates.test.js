import { encodeBase64 } from "../../../src/base/base64.ts";
import { sha256 } from "../../../src/crypto/hashes/hashes.ts";
import { generateKey } from "../../../src/crypto/index.ts";
import { createUserList, modern } from "../../../src/ssh/index.ts";
import { encodeKeyBlob } from "../../../src/ssh/keys/public-key.ts";
import { createSignature } from "../../../src/ssh/keys/signatures.ts";
import { legacy } from "../../../src/ssh/legacy/index.ts";
import { USERAUTH_FAILURE, USERAUTH_SUCCESS } from "../../../src/ssh/numbers.ts";
import { encode, uint64 } from "../../../src/ssh/wire.ts";
import { answerOcsp, issueCredential, issueCrl } from "../../../src/x509/index.ts";
import { certIdOf, encodeOcspRequest } from "../../../src/x509/revocation/ocsp-messages.ts";
import assert from "../../support/assert.js";
import { platform } from "../../support/platform.js";
import { ED25519, useRig } from "../support.js";

const SSH_CLIENT = "1.3.6.1.5.5.7.3.21";

describe("user certificates", () => {
  const rig = useRig();
  let users;
  beforeEach(async () => {
    users = createUserList(rig.platform);
    await users.add({ name: "ann", root: "/", subjects: ["O=Shop,CN=Ann"] });
  });
  const serverWith = (options) => rig.server({ authenticate: users.authenticate, ...options });
  const logIn = (server, identity, more) => rig.connect(server, { keys: [identity], password: undefined, ...more });
  async function refused(server, identity, why, more) {
    await assert.rejects(logIn(server, identity, more), { code: "authentication-failed" });
    assert.match(rig.events.findLast(({ kind }) => kind === "refusal").message, why);
  }

  describe("in X.509", () => {
    let root, issuer;
    before(async () => {
      root = await issueCredential(platform, { kind: "ca", subject: "Root" });
      issuer = await issueCredential(platform, { kind: "ca", subject: "Issuer", issuer: root });
    });
    const issue = (options) =>
      issueCredential(platform, {
        kind: "client",
        subject: "O=Shop, CN=Ann",
        extendedUsage: [SSH_CLIENT],
        issuer,
        ...options,
      });
    const server = (trust, more) => serverWith({ trust: { roots: root.chain, ...trust }, ...more });

    it("let in the user whose subject they name", async () => {
      await logIn(server(), await issue());
      await logIn(server(), await issue({ extendedUsage: [], key: rig.key }));
      await refused(server(), await issue({ subject: "O=Shop, CN=Bob" }), /provider refused/);
    });

    it("go through the validator", async () => {
      await refused(server(), await issue({ issuer: undefined }), /add the CA to the roots if you trust it\.$/);
      await refused(server({ at: new Date("2099-01-01") }), await issue(), /expired/);
      await refused(server(), await issue({ keyUsage: ["keyAgreement"] }), /digitalSignature/);
      await refused(server(), await issue({ extendedUsage: ["server"] }), /SSH client/);
      const limited = await issueCredential(platform, {
        kind: "ca",
        subject: "Web",
        issuer: root,
        extendedUsage: ["server"],
      });
      await refused(server(), await issue({ issuer: limited }), /Web.*SSH client/);
      const crl = await issueCrl(platform, { issuer, number: 1, revoked: [{ serial: 7n, revokedAt: new Date() }] });
      await refused(server({ crls: [crl] }), await issue({ serial: 7n }), /revoked/);
    });

    it("count only for the holder of the first one's key", async () => {
      const [own, anns] = [await issue({ issuer: undefined }), await issue()];
      await refused(server(), { chain: anns.chain, key: own.key }, /signature is wrong/);
      await refused(server(), { chain: [...own.chain, ...anns.chain], key: own.key }, /trust/);
    });

    it("never make the server fetch an issuer, or rest on the built-in roots", async () => {
      const { chain, key } = await issue({ issuerUrls: ["http://127.0.0.1/issuer"] });
      await refused(server(), { chain: [chain[0]], key }, /issuer/i);
      assert.deepEqual(rig.platform.network.connections, []);
      assert.throws(() => serverWith({ trust: {} }), /trust.roots/);
      await refused(serverWith(), await issue(), /not allowed/);
    });

    it("can bring their OCSP response along", async () => {
      const { chain, key } = await issue({ key: rig.key, issuer: root });
      const [[authority], name] = [root.chain, "x509v3-ssh-ed25519"];
      const request = encodeOcspRequest(certIdOf(platform, sha256, chain[0], authority));
      const good = await answerOcsp(platform, request, { authority, signer: root, statusOf: async () => "good" });
      const client = await rig.bareClient(server({ revocation: "require" }));
      const show = (...responses) =>
        client.sign("ann", key, { name, blob: encode(name, 1, chain[0].der, responses.length, ...responses) });
      assert.deepEqual([(await show()).type, (await show(good)).type], [USERAUTH_FAILURE, USERAUTH_SUCCESS]);
    });

    it("must be well-formed, and as strong as their algorithm says", async () => {
      const { chain, key } = await issue({ key: rig.key, issuer: root });
      const [client, name, { der }] = [await rig.bareClient(server()), "x509v3-ssh-ed25519", chain[0]];
      for (const fields of [
        ["x509v3-ssh-rsa", 1, der, 0],
        [name, 0, 0],
        [name, 1, der, 2, "", ""],
        [name, 1, der, 0, 0],
      ]) {
        assert.equal((await client.sign("ann", key, { name, blob: encode(...fields) })).type, USERAUTH_FAILURE);
      }
      assert.equal((await client.sign("ann", key, { name, blob: encode(name, 1, der, 0) })).type, USERAUTH_SUCCESS);
      const { allow } = legacy;
      const small = await issue({ key: await generateKey(platform, { type: "rsa", bits: 1024, allow }), allow });
      const choice = { profile: legacy, signatures: ["ssh-ed25519", "rsa-sha2-256"] };
      await refused(server({ allow }, { profile: legacy }), small, /1024 bits/, choice);
    });
  });

  describe("of OpenSSH", () => {
    const TYPE = "ssh-ed25519-cert-v01@openssh.com";
    const now = Math.floor(Date.now() / 1000);
    const server = () => serverWith({ userAuthorities: [rig.otherKey.publicKey], profile: modern });
    const from = (networks) => ({ options: ["source-address", encode(networks)] });

    async function issue(changes = {}) {
      const { role = 1, principals = ["bob", "ann"], after = now - 99, before = now + 999, options = [] } = changes;
      const { extensions = ["permit-pty", ""], authority = rig.otherKey, signer = authority, key = rig.key } = changes;
      const terms = [uint64(1), role, "id", encode(...principals), uint64(after), uint64(before), encode(...options)];
      const rest = [encode(...extensions), "", encodeKeyBlob(authority.publicKey)];
      const body = encode(TYPE, "nonce", rig.key.publicKey.bytes, ...terms, ...rest);
      const blob = encode({ raw: body }, await createSignature(platform, signer, { method: ED25519, message: body }));
      return { key, openSshCertificate: `${TYPE} ${encodeBase64(blob)}` };
    }

    it("let in a listed user among their principals, with a terminal only if they permit one", async () => {
      await (await logIn(server(), await issue(from("10.0.0.0/8,127.0.0.0/30")))).shell();
      await assert.rejects((await logIn(server(), await issue({ extensions: [] }))).shell(), /refused a terminal/);
      await refused(server(), await issue(), /provider refused/, { user: "bob" });
      await refused(serverWith(), await issue(), /not allowed/);
    });

    for (const [why, changes] of [
      [/unknown authority/, () => ({ authority: rig.hostKey })],
      [/wrong or weak signature/, () => ({ signer: rig.hostKey })],
      [/key's signature is wrong/, () => ({ key: rig.hostKey })],
      [/not for a user/, () => ({ role: 2 })],
      [/not for "ann"/, () => ({ principals: ["anne"] })],
      [/is not for "ann"/, () => ({ principals: [] })],
      [/not valid yet/, () => ({ after: now + 900 })],
      [/expired/, () => ({ before: now })],
      [/"force-command"/, () => ({ options: ["force-command", encode("ls")] })],
      [/client's address/, () => from("127.0.0.2,127.0.0.2/31,::/0,127.0.0.1/33,x")],
    ]) {
      it(`are refused with ${why}`, async () => refused(server(), await issue(changes()), why));
    }
  });
});
