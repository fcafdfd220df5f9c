import { createCanceller } from "../../src/base/cancel.ts";
import { LichenError } from "../../src/base/errors.ts";
import { decodeUtf8, encodeUtf8 } from "../../src/base/text.ts";
import { changeFile, readFile, replaceFile, transfer, withFileLock } from "../../src/files/index.ts";
import assert from "../support/assert.js";
import { createSandbox, platform, useScratchFolder, withInstantPauses } from "../support/platform.js";
import { plant, survey, withOpenFiles } from "./trees.js";

const increment = (old) => encodeUtf8(String(Number(old ? decodeUtf8(old) : 0) + 1));

describe("changing a file exclusively", () => {
  const scratch = useScratchFolder();

  it("loses none of many changes at once, and leaves only the file @core", async () => {
    await Promise.all(Array.from({ length: 8 }, () => changeFile(platform, scratch.file("count"), increment)));
    assert.deepEqual(await survey(platform.files, scratch.path), { count: "8" });
  });

  it("gives up, or is cancelled, while another holds the lock", async () => {
    const [device, { signal, abort }] = [createSandbox(), createCanceller()];
    await withFileLock(device, "/count", async () => {
      await assert.rejects(changeFile(device, "/count", increment, { timeoutMs: 30 }), {
        code: "timeout",
        message: /"\/count"/,
      });
      abort();
      await assert.rejects(changeFile(device, "/count", increment, { signal }), { code: "cancelled" });
    });
    assert.deepEqual(await survey(device.files, ""), {});
  });

  /** A device with the claim that a program of this name left at a power cut. */
  async function afterCutOf(program, programs) {
    const device = createSandbox();
    const dying = { ...device.files, programs: { self: program }, remove: () => Promise.reject(new Error("Cut.")) };
    await withFileLock({ files: dying }, "/count", async () => {});
    return { files: { ...device.files, programs }, clock: withInstantPauses(device.clock) };
  }

  it("takes over at once from a program that is known to be dead, and never from a living one", async () => {
    const isRunning = (program) => program === "living00";
    const { files } = await afterCutOf("dead0000", { self: "self0000", isRunning });
    await changeFile({ files }, "/count", increment);
    assert.deepEqual(await survey(files, ""), { count: "1" });
    const device = await afterCutOf("living00", { self: "self0000", isRunning });
    await assert.rejects(changeFile(device, "/count", increment, { timeoutMs: 60_000 }), { code: "timeout" });
  });

  it("takes over after 15 s of silence where the system cannot tell", async () => {
    const device = await afterCutOf("dead0000", undefined);
    await assert.rejects(changeFile(device, "/count", increment, { timeoutMs: 14_000 }), { code: "timeout" });
    await changeFile(device, "/count", increment);
    assert.deepEqual(await survey(device.files, ""), { count: "1" });
  });

  it("does not write once its lock has been taken over", async () => {
    const device = createSandbox();
    async function loseLock() {
      for (const name of Object.keys(await survey(device.files, ""))) await device.files.remove(`/${name}`);
      return increment();
    }
    await assert.rejects(changeFile(device, "/count", loseLock), /taken over/);
    assert.deepEqual(await survey(device.files, ""), {});
  });
});

describe("temporary files", () => {
  const [DEAD, LIVING, UNMARKED] = ["-dead0000", "-living00", ""].map((mark) => `~0123456789ab${mark}.tmp`);
  async function namesAfter(write, ageMs) {
    const device = createSandbox({ now: 0 });
    await plant(device.files, "/to", { [DEAD]: "", [LIVING]: "", [UNMARKED]: "", "~mine.tmp": "" });
    await plant(device.files, "/from", { a: "a" });
    device.clock.set(ageMs);
    const programs = { self: "self0000", isRunning: (program) => program !== "dead0000" };
    await write({ ...device, files: { ...device.files, programs } });
    return Object.keys(await survey(device.files, "/to")).sort();
  }
  const replace = (device) => replaceFile(device, "/to/a", encodeUtf8("a"));
  const copy = (device) =>
    transfer(device, { files: device.files, path: "/from/a" }, { files: device.files, path: "/to" });

  for (const write of [replace, copy]) {
    it(`of dead programs go at the next ${write.name}, and others by their age`, async () => {
      assert.deepEqual(await namesAfter(write, 1000), ["a", LIVING, UNMARKED, "~mine.tmp"]);
      assert.deepEqual(await namesAfter(write, 4_000_000), ["a", LIVING, "~mine.tmp"]);
    });
  }

  it("are not what an error names", async () => {
    const device = createSandbox();
    const fail = (_, path) => ({
      write: () => Promise.reject(new LichenError("disk-full", `No room for ${path}.`, { details: { path } })),
    });
    const full = { ...device, files: withOpenFiles(device.files, fail) };
    await assert.rejects(replaceFile(full, "/a.txt", encodeUtf8("a")), {
      code: "disk-full",
      message: /^[^~]*"\/a.txt"[^~]*$/,
    });
  });
});

describe("a source whose size is untrue", () => {
  for (const said of [0, 3, 65_536]) {
    it(`is read to its end if it says ${said}`, async () => {
      const device = createSandbox();
      const text = "x".repeat(70_000);
      await plant(device.files, "/from", { a: text });
      const shrink = (info) => (info?.kind === "file" ? { ...info, size: said } : info);
      const lying = withOpenFiles(device.files, () => ({ size: async () => said }));
      lying.stat = (...args) => device.files.stat(...args).then(shrink);
      await transfer(device, { files: lying, path: "/from/a" }, { files: device.files, path: "/to" }, { move: true });
      assert.ok(decodeUtf8(await readFile(device.files, "/to/a")) === text);
    });
  }
});
