// 5,000 devices on nginx and mosquitto. Fifty are whole emulated devices. The others are the agent, the installer and
// the launcher on storage in memory, with a word in place of each program.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { storedProgram } from "../../../emulator/program.ts";
import { runProgram } from "../../../emulator/run.ts";
import { createCanceller } from "../../../src/base/cancel.ts";
import { decodeUtf8 } from "../../../src/base/text.ts";
import { installImage } from "../../../src/deploy/index.ts";
import { encodeDevice } from "../../../src/deploy/layout.ts";
import { start } from "../../../src/deploy/start.ts";
import { createFolders, readFile, writeFile } from "../../../src/files/index.ts";
import { rolloutPlace } from "../../../src/fleet/agent/identity.ts";
import { runAgentOnce } from "../../../src/fleet/index.ts";
import { readCertificates } from "../../../src/x509/index.ts";
import { platform } from "../../../targets/node/index.ts";
import { createFlashMemory } from "../../deploy/flash-memory.js";
import { needsPrograms } from "../../support/workstation.js";
import { useFleet } from "../deploy/fleet.js";
import { MOSQUITTO, NGINX, startMosquitto, startNginx } from "./peers.js";
import { publish } from "./support.js";

const [DEVICES, WHOLE] = [5000, 50];

describe("a fleet of 5,000 @long", function () {
  this.timeout(3_600_000).bail(true);
  needsPrograms(NGINX, MOSQUITTO);
  const fleet = useFleet();
  const file = (...names) => fleet.folder.file(...names);
  const ids = Array.from({ length: DEVICES }, (_, number) => `till-${number}`);
  const staged = ids.filter((id) => rolloutPlace(platform, id) < 5);
  const build = (version, program) =>
    fleet.build("ce", version, { program, flags: ["--product", "till", "--roots", "web-ca.pem"] });
  let web, broker, channel, report, devices;

  function wholeDevice(id) {
    fs.cpSync(file("whole"), file(id), { recursive: true });
    const updater = storedProgram("/Program Files/Lichen/updater/lichen/lichen.js");
    const lichen = async (...args) => {
      const { status, stdout, stderr } = await runProgram("ce", updater, {
        args,
        stateFolder: file(id),
        workingFolder: file(),
      });
      assert.equal(status, 0, stderr);
      return stdout;
    };
    const poll = () =>
      lichen("agent", "--once", "--json", "--id", id, "--channel", channel, "--report", report).then(JSON.parse);
    return { id, poll, start: () => lichen("start") };
  }

  function lightDevice(id, files, tls) {
    const runScript = async (path, _, { env }) => ({
      status: Number(!env.LICHEN_SELF_TEST && /No printer/.test(decodeUtf8(await readFile(files, path)))),
      output: "",
    });
    const device = { ...platform, files, stateFolder: "/state", process: { runScript } };
    const starting = { args: [], signal: createCanceller().signal, onMessage: async () => {} };
    return {
      id,
      device,
      poll: () => runAgentOnce(device, { id, channel, report, tls }),
      start: () => start(device, starting),
    };
  }

  async function inParallel(items, work) {
    const queue = [...items];
    const worker = async () => {
      for (let item; (item = queue.shift());) await work(item);
    };
    await Promise.all(Array.from({ length: 4 }, worker));
  }

  before(async () => {
    [web, broker] = await Promise.all([startNginx(file()), startMosquitto(file())]);
    [channel, report] = [`https://localhost:${web.port}/stable`, `mqtt://127.0.0.1:${broker.port}`];
    const image = await build(1, "hello");
    await publish(fleet, image);
    await fleet.flash(image, "emulator:whole", "--roots", "ca.pem");
    const model = createFlashMemory();
    await createFolders(model, "/state");
    await writeFile(model, "/state/anchors.pem", fs.readFileSync(file("ca.pem")), { sync: true });
    await writeFile(model, "/state/device.json", encodeDevice({ target: "ce" }), { sync: true });
    await installImage(lightDevice("model", model).device, fs.readFileSync(image));
    const tls = { trust: { roots: readCertificates(fs.readFileSync(file("web-ca.pem"))) }, groups: ["X25519"] };
    // Some of the whole ones are sure to be among the first 5%.
    const whole = new Set([...staged.slice(0, 5), ...ids.filter((id) => !staged.includes(id)).slice(0, WHOLE - 5)]);
    devices = ids.map((id) => (whole.has(id) ? wholeDevice(id) : lightDevice(id, model.restart(), tls)));
  });
  after(() => Promise.all([web?.stop(), broker?.stop()]));

  it("lets a bad release at 5% reach no others, and all of those go back", async () => {
    await publish(fleet, await build(2, "broken"), "--percent", "5");
    const reached = [];
    await inParallel(devices, async (device) => {
      const { changed, error, warnings } = await device.poll();
      assert.deepEqual([error, warnings], [undefined, []]);
      if (!changed) return;
      reached.push(device.id);
      await device.start();
      const { changed: isRetaken, version } = await device.poll();
      assert.deepEqual([isRetaken, version], [false, 1]);
    });
    assert.deepEqual(reached.sort(), [...staged].sort());
  });

  it("is shown whole by fleet status", async () => {
    const began = performance.now();
    const { status, stdout } = await fleet.lichen(["fleet", "status", "--from", report, "--json"]);
    console.log(`      It took ${Math.round(performance.now() - began)} ms, and ${staged.length} devices were staged.`);
    const { devices: seen } = JSON.parse(stdout);
    assert.deepEqual([status, seen.length, seen.every(({ version }) => version === 1)], [1, DEVICES, true]);
    assert.deepEqual(
      seen.filter(({ failure }) => failure?.version === 2).map(({ id }) => id),
      [...staged].sort(),
    );
  });
});
