import assert from "node:assert/strict";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:https";
import { emulate } from "../../../emulator/index.ts";
import { useFleet, WITH_CHAIN } from "./fleet.js";

for (const target of ["ce", "quickjs"]) {
  describe(`a flashed ${target} emulator`, function () {
    this.timeout(600_000);
    const fleet = useFleet();
    const { folder } = fleet;
    const device = (args, changes, name = "device") =>
      emulate({ target, ...changes }, { args, stateFolder: folder.file(name), workingFolder: folder.path });

    it("runs a program that validates a chain", async () => {
      const image = await fleet.build(target, 1, { program: "validating", flags: WITH_CHAIN });
      await fleet.flash(image, "emulator:device", "--roots", "ca.pem");
      assert.equal(
        (await fleet.ok(["emulate", target, "start"], { state: folder.file("device") })).stdout,
        "v1 valid\n",
      );
    });

    it("goes back from a version that fails to start, or to confirm in time", async () => {
      for (const options of [{ program: "broken" }, { program: "hanging", flags: ["--confirm-within", "1"] }]) {
        await fleet.flash(await fleet.build(target, 2, options), "emulator:device");
        const { stdout, stderr } = await device(["start"]);
        assert.match(stdout, /v1 valid\n$/);
        assert.match(stderr, /Going back/);
      }
    });

    it("refuses a version for which there is no room", async () => {
      const { stderr } = await device(["update", await fleet.build(target, 2, { program: "lichen" })], {
        diskBytes: 1_800_000,
      });
      assert.match(stderr, /not enough free space/);
    });

    it("updates over HTTPS with a reset clock, and resumes after the link or the power is cut", async () => {
      fs.writeFileSync(folder.file("padding"), crypto.getRandomValues(new Uint8Array(65_000)));
      const image = fs.readFileSync(await fleet.build(target, 2, { flags: ["--settings", "padding"] }));
      const [offsets, tls] = [
        [],
        { cert: fs.readFileSync(folder.file("server.pem")), key: fs.readFileSync(folder.file("server.key")) },
      ];
      const server = createServer(tls, ({ headers }, response) => {
        const from = headers["if-range"] === '"two"' ? Number(/\d+/.exec(headers.range)) : 0;
        const range = from > 0 && { "Content-Range": `bytes ${from}-${image.length - 1}/${image.length}` };
        response.writeHead(range ? 206 : 200, { ETag: '"two"', "Content-Length": image.length - from, ...range });
        if (offsets.push(from) === 2) response.write(image.subarray(from, from + 5000), () => response.destroy());
        else response.end(image.subarray(from));
      });
      await once(server.listen(0, "127.0.0.1"), "listening");
      try {
        const update = (changes) =>
          device(["update", `https://127.0.0.1:${server.address().port}/till.img`], { coldBoot: true, ...changes });
        assert.equal((await update({ dropLinkAfterBytes: 45_000 })).status, 1);
        const part = fs
          .readdirSync(folder.file("device"), { recursive: true })
          .find((name) => name.endsWith("download"));
        const kept = fs.readFileSync(folder.file("device", part));
        fs.writeFileSync(folder.file("device", part), Buffer.from(kept).fill(0, kept.length - 100));
        const { stdout, stderr } = await update();
        assert.match(stdout, /Version 2 is installed/, stderr);
        assert.deepEqual(offsets, [0, kept.length, kept.length + 5000, 0]);
        assert.equal((await device(["start"], { coldBoot: true })).stdout, "v2\n");
      } finally {
        server.closeAllConnections();
        server.close();
      }
    });

    it("starts the old version or the new after a power cut at each write of an update and of its trial @long", async () => {
      const image = await fleet.build(target, 3);
      const seen = [];
      for (const args of [["update", image], ["start"]]) {
        for (let write = 1, ending; ending !== "exit"; write++) {
          fs.rmSync(folder.file("cut"), { recursive: true, force: true });
          fs.cpSync(folder.file("device"), folder.file("cut"), { recursive: true });
          ({ ending } = await device(
            args,
            { powerCutAtWrite: write, unsyncedData: target === "ce" ? "torn" : "lost" },
            "cut",
          ));
          const { stdout, stderr } = await device(["start"], {}, "cut");
          assert.match(stdout, /^v[23]\n$/, `${args[0]} at write ${write}: ${stderr}`);
          seen.push(stdout.trim());
        }
        await device(args);
      }
      assert.match(seen.join(""), /^(v2){20,}(v3)+(v2)+(v3)+$/);
    });
  });
}
