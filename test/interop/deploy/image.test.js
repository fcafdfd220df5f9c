import assert from "node:assert/strict";
import * as fs from "node:fs";
import { needsPrograms, runOk } from "../../support/workstation.js";
import { PROGRAMS, useFleet } from "./fleet.js";

describe("an image", function () {
  this.timeout(120_000);
  needsPrograms("tar", "jq", "sha256sum");
  const fleet = useFleet();
  const { folder } = fleet;
  const shell = (script, cwd = folder.path) => runOk("sh", ["-ec", script], { cwd });
  const show = async (image) => JSON.parse((await fleet.ok(["image", "show", image, "--json"])).stdout);

  it("is opened and checked by standard tools, as the manual says", async () => {
    const manual = fs.readFileSync(new URL("../../../docs/flashing.md", import.meta.url), "utf8");
    const [recipe] = /^tar -xzf till.img$[^`]*/m.exec(manual);
    fs.mkdirSync(folder.file("opened"));
    fs.copyFileSync(await fleet.build("ce", 1), folder.file("opened/till.img"));
    fs.copyFileSync(folder.file("ca.pem"), folder.file("opened/fleet-ca.pem"));
    const { stdout, stderr } = await shell(recipe, folder.file("opened"));
    assert.match(stderr, /Verification successful/);
    assert.match(stdout, /^app.js: OK$/m);
  });

  it("may be signed by OpenSSL and packed by tar", async () => {
    await shell(`mkdir again; cd again; tar -xzf ${await fleet.build("ce", 1, { signer: "stranger" })}
      openssl cms -sign -binary -in manifest.json -signer ../signer.pem -inkey ../signer.key -outform DER -out manifest.p7s
      tar -czf ../again.img .`);
    assert.match((await fleet.ok(["image", "verify", "again.img", "--roots", "ca.pem"])).stdout, /^Valid/);
  });

  it("has the same payload wherever and whenever it is built", async () => {
    const hashes = [];
    for (const place of ["here", "and/there"]) {
      fs.mkdirSync(folder.file(place), { recursive: true });
      fs.writeFileSync(folder.file(place, "app.js"), PROGRAMS.validating(1));
      const flags = [
        "--cert",
        folder.file("signer.pem"),
        "--key",
        folder.file("signer.key"),
        "--out",
        "app.img",
        "--json",
      ];
      const built = await fleet.ok(["image", "build", "app.js", "--target", "quickjs", "--version", "1", ...flags], {
        cwd: folder.file(place),
      });
      hashes.push(JSON.parse(built.stdout).sha256);
    }
    assert.equal(hashes[0], hashes[1]);
  });

  it("holds only the code that is used", async () => {
    const sizeOf = async (options) =>
      (await show(await fleet.build("ce", 1, options))).files.reduce((sum, { size }) => sum + size, 0);
    assert.ok((await sizeOf({})) < 20_000);
    assert.ok((await sizeOf({ program: "serving" })) < 30_000);
    assert.ok(
      (await sizeOf({ program: "lichen", flags: ["--commands", "verify"] })) <
        (await sizeOf({ program: "lichen" })) - 100_000,
    );
  });

  it("is judged by image verify, with the exit status of every command", async () => {
    const verify = (image, ...flags) => fleet.lichen(["image", "verify", image, ...flags]);
    const refused = await verify(await fleet.build("ce", 1, { signer: "stranger" }), "--roots", "ca.pem", "--json");
    assert.deepEqual([refused.status, JSON.parse(refused.stdout).problems[0].code], [1, "untrusted"]);
    const [noImage, noRoots] = [await verify("ca.pem", "--roots", "ca.pem"), await verify(await fleet.build("ce", 1))];
    assert.deepEqual([noImage.status, noRoots.status], [2, 2]);
    assert.match(noImage.stderr, /not a Lichen image/);
  });

  it("carries only the built-in roots that are asked for", async () => {
    const sizes = [];
    for (const which of ["all", "server", "none"]) {
      const image = await fleet.build("quickjs", 1, { program: "validating", flags: ["--built-in-roots", which] });
      sizes.push((await runOk("tar", ["-xOf", image, "app.js"])).bytes.length);
    }
    assert.ok(sizes[0] > sizes[1] + 30_000 && sizes[1] > sizes[2] + 150_000, String(sizes));
  });
});
