import { LichenError } from "../../src/base/errors.ts";
import { decodeUtf8, encodeUtf8 } from "../../src/base/text.ts";
import { createFolders, openFileSink, readFile, transfer, writeFile } from "../../src/files/index.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";

describe("a transfer's finer rules", () => {
  let device;
  beforeEach(async () => {
    device = createSandbox();
    for (const folder of ["/from", "/to"]) await createFolders(device.files, folder);
  });
  async function put(path, text, time = "2030-01-01T12:00:00Z") {
    await writeFile(device.files, path, encodeUtf8(text));
    await device.files.setModified(path, new Date(time));
  }
  const after = async (options) => (
    await transfer(device, "/from/a", "/to", options),
    decodeUtf8(await readFile(device.files, "/to/a"))
  );

  it("resumes past a longer target only with skipLonger", async () => {
    await put("/from/a", "ab");
    await put("/to/a", "abc");
    assert.equal(await after({ existing: "resume", skipLonger: true }), "abc");
    assert.equal(await after({ existing: "resume" }), "ab");
  });

  it("compares times by day", async () => {
    const byDay = { existing: "overwrite-older", compareByDay: true };
    await put("/to/a", "old", "2030-01-01T23:00:00Z");
    await put("/from/a", "new", "2030-01-01T23:59:00Z");
    assert.equal(await after(byDay), "old");
    await put("/from/a", "new", "2030-01-02T00:01:00Z");
    assert.equal(await after(byDay), "new");
  });

  it("lists each item that had a problem once", async () => {
    for (const path of ["/from/a", "/from/b", "/to/b"]) await put(path, "x");
    await createFolders(device.files, "/to/a");
    const onProblem = ({ attempt }) => (attempt < 3 ? "retry" : "skip");
    const { problems } = await transfer(device, "/from/*", "/to", { onProblem });
    assert.deepEqual(
      problems.map(({ path, kind, code, reaction }) => [path, kind, code, reaction]),
      [["a", "conflict", "already-exists", "skip"]],
    );
  });

  it("does not let a file sink close well after a write has failed", async () => {
    const write = () => Promise.reject(new LichenError("disk-full", "Full."));
    const sink = await openFileSink({ open: async () => ({ write, close: async () => {} }) }, "/a");
    await assert.rejects(sink.write(encodeUtf8("a")), { code: "disk-full" });
    await assert.rejects(sink.close(), { code: "disk-full" });
  });
});
