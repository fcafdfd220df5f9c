// How strict Lichen is, beside OpenSSL and GnuTLS.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { encodeCertificates } from "../../src/x509/index.ts";
import { lichen, needsPrograms, run, useFolder } from "../support/workstation.js";
import { chainWith, NONCONFORMING, ODDITIES } from "../x509/support/nonconforming.js";
import { DAY } from "../x509/support/pki.js";

describe("strictness beside the peers", () => {
  needsPrograms("openssl", "certtool");
  const folder = useFolder();
  const NOW = { from: Date.now() - DAY, to: Date.now() + DAY };

  function save(changes = {}) {
    const chain = chainWith({ ...changes, dates: NOW });
    writeFileSync(folder.file("chain.pem"), encodeCertificates(chain.slice(0, 2)));
    writeFileSync(folder.file("root.pem"), encodeCertificates(chain.slice(2)));
  }
  const passes = async (program, words) => (await run(program, words.split(" "), { cwd: folder.path })).status === 0;
  const openssl = (flags = "") => passes("openssl", `verify ${flags}-CAfile root.pem -untrusted chain.pem chain.pem`);
  const ours = async (...flags) =>
    (await lichen("node", ["verify", "chain.pem", "--roots", "root.pem", ...flags], { cwd: folder.path })).status === 0;

  it("refuses with --strict all that openssl verify -x509_strict does", async () => {
    save();
    assert.deepEqual([await openssl("-x509_strict "), await ours("--strict")], [true, true]);
    let refusals = 0;
    for (const [changes, words] of NONCONFORMING) {
      save(changes());
      if (await openssl("-x509_strict ")) continue;
      refusals++;
      assert.equal(await ours("--strict"), false, String(words));
    }
    assert.ok(refusals >= 10);
  });

  for (const [title, leaf] of Object.entries(ODDITIES)) {
    it(`accepts ${title}, as both do`, async () => {
      save({ leaf: leaf() });
      const gnutls = await passes("certtool", "--verify --load-ca-certificate root.pem --infile chain.pem");
      assert.deepEqual([await openssl(), gnutls, await ours("--host", "a.test")], [true, true, true]);
    });
  }
});
