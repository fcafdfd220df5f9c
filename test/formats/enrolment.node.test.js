// A device as the first release with enrolment left it. Its keys were made for this sample, and guard nothing.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { dirname } from "node:path/posix";
import { est, renew } from "../../src/enrol/index.ts";
import { createFolders, writeFile } from "../../src/files/index.ts";
import { createSandbox } from "../support/platform.js";

describe("version 1 of enrolment records and encrypted keys", () => {
  it("opens, both plain and under a secret", async () => {
    const device = createSandbox({ now: "2030-01-02", storeSecret: async () => new Uint8Array(32).fill(1) });
    const sample = JSON.parse(readFileSync(new URL("enrolment-1.json", import.meta.url), "utf8"));
    for (const [path, content] of Object.entries(sample)) {
      await createFolders(device.files, dirname(path));
      await writeFile(device.files, path, new Uint8Array(Buffer.from(content, "base64")));
    }
    const { kept, failed } = await renew(device, { protocols: [est()] });
    assert.deepEqual([kept.map(({ out }) => out).sort(), failed], [["/till.pem", "cert:/my/till"], []]);
  });
});
