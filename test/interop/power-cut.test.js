// The power fails at every single write of a cache update. The answers are OpenSSL's.
import { cpSync, mkdtempSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { emulate } from "../../emulator/index.ts";
import assert from "../support/assert.js";
import { needsPrograms, useFolder } from "../support/workstation.js";
import { createOpensslPki } from "./openssl-pki.js";

describe("a power cut during a cache update", function () {
  this.timeout(300_000);
  needsPrograms("openssl");
  const folder = useFolder();
  let pki, later;

  async function verify(profile, stateFolder, ...flags) {
    const args = ["verify", "good-chain.pem", "--roots", "root.pem", "--json", ...flags];
    const { ending, stdout, stderr, stats } = await emulate(profile, { args, stateFolder, workingFolder: folder.path });
    if (ending !== "exit") return { verdict: ending };
    assert.equal(stderr, "");
    const { valid, chain } = JSON.parse(stdout);
    return { verdict: `${valid} ${chain[0].revocation.status}`, writes: stats.writes };
  }

  const SOURCES = { crl: () => pki.startWeb(), ocsp: () => pki.startResponder({ flags: later && ["-ndays", "20"] }) };
  const CASES = ["quickjs", "ce"].flatMap((target) => Object.keys(SOURCES).map((source) => [target, source]));

  // Each device caches "good". Then the certificate is revoked, and the devices wake when that answer has expired.
  before(async () => {
    pki = await createOpensslPki(folder.path);
    for (const [target, source] of CASES) {
      await SOURCES[source]();
      assert.equal((await verify(target, folder.file(`${target}-${source}`))).verdict, "true good");
      await pki.stop();
    }
    await setTimeout(1000);
    await pki.openssl("ca -config ca.cnf -revoke good.pem");
    await pki.openssl("ca -config ca.cnf -gencrl -crldays 20 -out ca-crl.pem");
    await pki.openssl("crl -in ca-crl.pem -outform DER -out ca.crl");
    later = new Date(Date.now() + 10 * 86_400_000).toISOString();
  });
  afterEach(() => pki.stop());

  for (const [target, source] of CASES) {
    it(`leaves the right verdict for the next start, with ${source} on ${target}${source === "crl" && target === "ce" ? "" : " @long"}`, async () => {
      await SOURCES[source]();
      const profile = { target, clockStart: later };
      const copy = () => {
        const state = mkdtempSync(folder.file("state-"));
        cpSync(folder.file(`${target}-${source}`), state, { recursive: true, preserveTimestamps: true });
        return state;
      };
      const { verdict, writes } = await verify(profile, copy());
      assert.ok(verdict === "false revoked" && writes >= 4, `${verdict} after ${writes} writes`);

      for (const unsyncedData of ["torn", "lost"]) {
        for (let powerCutAtWrite = 1; powerCutAtWrite <= writes; powerCutAtWrite++) {
          const [state, where] = [copy(), `${unsyncedData} at write ${powerCutAtWrite}`];
          assert.equal(
            (await verify({ ...profile, powerCutAtWrite, unsyncedData }, state)).verdict,
            "power-cut",
            where,
          );
          assert.match((await verify(profile, state, "--offline")).verdict, /^false (revoked|unknown)$/, where);
          assert.equal((await verify(profile, state)).verdict, "false revoked", where);
        }
      }
    });
  }
});
