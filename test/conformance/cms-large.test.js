import assert from "node:assert/strict";
import { createCipheriv } from "node:crypto";
import { writeFileSync } from "node:fs";
import { lichen, needsPrograms, runOk, useFolder } from "../support/workstation.js";

describe("100 MB of CMS content on ce", function () {
  this.timeout(900_000);
  needsPrograms("openssl", "cmp");
  const folder = useFolder();
  const tool = (program, line) => runOk(program, line.split(" "), { cwd: folder.path });
  async function on(target, line, state = "state") {
    const { status, stdout, stderr } = await lichen(target, line.split(" "), {
      cwd: folder.path,
      state: folder.file(state),
    });
    assert.equal(status, 0, stdout + stderr);
  }

  it("is signed, verified, encrypted and decrypted, and OpenSSL agrees @long", async () => {
    const noise = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16));
    writeFileSync(folder.file("big"), noise.update(Buffer.alloc(100_000_000)));
    await on("node", "cert issue --kind email --email till@example.org --key-type rsa2048 --out me.pem");
    const signing = async () => {
      await on("ce", "cms sign big --cert me.pem --out signed", "a");
      await on("ce", "cms verify signed --roots me.pem --out verified", "a");
      await tool("openssl", "cms -verify -binary -inform DER -in signed -CAfile me.pem -out peer-verified");
    };
    const encrypting = async () => {
      await on("ce", "cms encrypt big --to me.pem --out sealed", "b");
      await on("ce", "cms decrypt sealed --cert me.pem --out opened", "b");
      await tool("openssl", "cms -decrypt -binary -inform DER -in sealed -recip me.pem -out peer-opened");
    };
    await Promise.all([signing(), encrypting()]);
    for (const name of ["verified", "peer-verified", "opened", "peer-opened"]) await tool("cmp", `big ${name}`);
  });
});
