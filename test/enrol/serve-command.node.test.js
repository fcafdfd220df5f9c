import assert from "node:assert/strict";
import { runCommand } from "../manual/command.js";

describe("lichen cert serve", function () {
  this.timeout(60_000);

  it("takes up its renewed certificate after a minute, and keeps it if the file goes bad", async () => {
    // Mocha loads this file with `require`, which would give it other modules than the command has.
    const [{ createSandbox }, { writeFile }, { dialTls }, { keyToPem }, x509] = await Promise.all(
      [
        "../support/platform.js",
        ...["files/index", "tls/index", "enrol/encoding", "x509/index"].map((name) => `../../src/${name}.ts`),
      ].map((path) => import(path)),
    );
    const platform = createSandbox();
    const { monotonic } = platform.clock;
    let skippedMs = 0;
    platform.clock.monotonic = () => monotonic() + skippedMs;
    async function save(path, options) {
      const { chain, key } = await x509.issueCredential(platform, options);
      await writeFile(platform.files, path, Buffer.from(x509.encodeCertificates(chain) + keyToPem(key)));
      return { chain, key };
    }
    const issuer = await save("ca.pem", { kind: "ca", subject: "CA" });
    const replace = (subject) => save("own.pem", { kind: "server", subject, hosts: ["ca.test"], issuer });
    async function shownAfter(ms) {
      skippedMs += ms;
      const connection = await dialTls(platform, "ca.test", { trust: { roots: issuer.chain } });
      await connection.close();
      return `${connection.info.peer.chain[0].subject}`;
    }

    await replace("First");
    const line = "cert serve --listen ca.test:443 --ca ca.pem --cert own.pem --name till-*";
    const { seen, output } = await runCommand({ platform }, line.split(" "), async () => {
      await replace("Second");
      const [before, after] = [await shownAfter(0), await shownAfter(61_000)];
      await writeFile(platform.files, "own.pem", Buffer.from("rubbish"));
      return [before, after, await shownAfter(61_000)];
    });
    assert.deepEqual(seen, ["CN=First", "CN=Second", "CN=Second"]);
    assert.match(output, /The old certificate stays in use/);
  });
});
