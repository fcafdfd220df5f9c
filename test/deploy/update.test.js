import { deviceStatus, updateFrom } from "../../src/deploy/index.ts";
import { writeFile } from "../../src/files/index.ts";
import { serveHttps } from "../../src/http/index.ts";
import assert from "../support/assert.js";
import { credential, HOST, testRoot } from "../tls/support/pair.js";
import { issue } from "../x509/support/pki.js";
import { flashedDevice, imageOf } from "./support.js";

describe("updateFrom", function () {
  this.timeout(60_000);
  const tls = () => ({ trust: { roots: [testRoot()] }, groups: ["X25519"] });
  async function serving(image, work) {
    const device = await flashedDevice([1]);
    const server = await serveHttps(device, `${HOST}:443`, () => ({ body: image }), {
      tls: { credentials: [await credential(HOST)] },
    });
    await work(device, `https://${HOST}/till.img`).finally(() => server.close());
  }

  it("installs from an https URL or a file, and leaves no download behind", async () =>
    serving(await imageOf(2), async (device, url) => {
      await assert.rejects(updateFrom(device, url), { code: "untrusted-peer" });
      assert.equal((await updateFrom(device, url, { tls: tls() })).version, 2);
      await writeFile(device.files, "/3.img", await imageOf(3));
      await updateFrom(device, "/3.img");
      assert.deepEqual(
        [(await deviceStatus(device)).current.version, await device.files.stat("/state/incoming")],
        [3, undefined],
      );
    }));

  it("lets the server's roots vouch for no signer", async () =>
    serving(await imageOf(2, { signer: issue("Other", testRoot(), { usages: ["code"] }) }), async (device, url) => {
      await assert.rejects(updateFrom(device, url, { tls: tls() }), { details: { refusal: "untrusted" } });
      await assert.rejects(updateFrom(device, url, tls()), /"roots" is not an option of updateFrom/);
    }));

  it("says what an address needs", async () => {
    const device = await flashedDevice([1]);
    await assert.rejects(updateFrom(device, "sftp://ann@host/a"), /needs the option ssh/);
    await assert.rejects(updateFrom(device, "ftp://host/a"), /comes from a file, or/);
  });
});
