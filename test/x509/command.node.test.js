import { writeFileSync } from "node:fs";
import { writePem } from "../../src/asn1/pem.ts";
import assert from "../support/assert.js";
import { lichen, useFolder } from "../support/workstation.js";
import { crl, issue, issueCa, NOW, ocspResponse } from "./support/pki.js";

describe("lichen verify", () => {
  const folder = useFolder();
  const root = issueCa("Root");
  const leaf = issue("Till\n7", root, { names: ["dns:pay.test"] });
  const verify = (...args) =>
    lichen("node", ["verify", "--at", new Date(NOW).toISOString(), ...args], { cwd: folder.path });

  before(() => {
    const files = {
      leaf: leaf.der,
      roots: `-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n${writePem("CERTIFICATE", root.der)}`,
      key: writePem("PRIVATE KEY", leaf.der),
      crl: crl(root, [leaf]),
      short: crl(root, [leaf]).subarray(0, 150),
      ocsp: ocspResponse(leaf, root),
      armored: `Response:\r\n${writePem("OCSP RESPONSE", ocspResponse(leaf, root))}`,
    };
    for (const [name, content] of Object.entries(files)) writeFileSync(folder.file(name), content);
  });

  it("takes an OCSP response as PEM", async () => {
    const { stdout } = await verify("leaf", "--roots", "roots", "--ocsp", "armored", "--offline", "--json");
    const { status, source } = JSON.parse(stdout).chain[0].revocation;
    assert.deepEqual([status, source], ["good", "ocsp"]);
  });

  it("prints the promised JSON, and warns of a root that it cannot read", async () => {
    const { status, stdout, stderr } = await verify("leaf", "--roots", "roots", "--ocsp", "ocsp", "--json");
    const { valid, problems, chain } = JSON.parse(stdout);
    assert.deepEqual([status, valid, problems], [0, true, []]);
    assert.deepEqual(
      chain.map(({ subject, sha256, revocation }) => [subject, sha256, revocation.status, revocation.source]),
      [
        ["CN=Till\\x0a7", leaf.sha256, "good", "ocsp"],
        ["CN=Root", root.sha256, "skipped", null],
      ],
    );
    assert.match(stderr, /roots: An entry is left out/);
  });

  it("says what to do about an unknown CA, unless that is waived", async () => {
    assert.match((await verify("leaf")).stdout, /Problem \(unknown-ca\).*\nSupply any missing intermediate/);
    assert.equal((await verify("leaf", "--ignore", "unknown-ca")).stdout.includes("Supply"), false);
  });

  it("exits 1 for a revoked or unpinned certificate, and 0 for a waiver or a pin", async () => {
    const runs = [
      ["--roots", "roots", "--crl", "crl"],
      ["--pin", root.sha256],
      ["--ignore", "unknown-ca"],
      ["--pin", "leaf"],
      ["--pin", leaf.sha256],
    ];
    const results = await Promise.all(runs.map((args) => verify("leaf", ...args)));
    assert.deepEqual(
      results.map(({ status }) => status),
      [1, 1, 0, 0, 0],
    );
    assert.match(results[0].stdout, /Problem \(revoked\).*keyCompromise/);
  });

  for (const [args, message] of [
    ["key", /key: .*a private key/],
    ["absent", /absent/],
    ["leaf --crl leaf", /leaf: No CRL.*a certificate/],
    ["leaf --crl short", /short: .*cut short/],
    ["leaf --ocsp crl", /crl: No OCSP.*a CRL/],
    ["leaf --revocation maybe", /require, published/],
    ["leaf --policy web", /"web"/],
  ]) {
    it(`exits 2 for ${args}`, async () => {
      const { status, stdout, stderr } = await verify(...args.split(" "));
      assert.deepEqual([status, stdout], [2, ""]);
      assert.match(stderr, message);
    });
  }
});
