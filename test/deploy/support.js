// A device in memory. Its programs are a word that says what they do, in place of JavaScript.
import { writePem } from "../../src/asn1/pem.ts";
import { readTar } from "../../src/archive/index.ts";
import { bytesToBigInt } from "../../src/base/bytes.ts";
import { createCanceller, onCancel } from "../../src/base/cancel.ts";
import { collect } from "../../src/base/streams.ts";
import { decodeUtf8, encodeUtf8 } from "../../src/base/text.ts";
import { p256 } from "../../src/crypto/math/curves.ts";
import { createPrivateKey } from "../../src/crypto/keys/key-pair.ts";
import { packFiles, writeImage } from "../../src/deploy/image-writer.ts";
import { confirm, installImage } from "../../src/deploy/index.ts";
import { encodeDevice } from "../../src/deploy/layout.ts";
import { start } from "../../src/deploy/start.ts";
import { createFolders, readFile, writeFile } from "../../src/files/index.ts";
import { createSandbox } from "../support/platform.js";
import { createDevice } from "../x509/support/device.js";
import { issue, issueCa, NOW } from "../x509/support/pki.js";
import { createFlashMemory } from "./flash-memory.js";

let pki;
export function fleet() {
  const root = pki?.root ?? issueCa("Fleet Root");
  return (pki ??= { root, signer: issue("Release", root, { usages: ["code"] }) });
}

export const pemOf = (...certificates) =>
  encodeUtf8(certificates.map(({ der }) => writePem("CERTIFICATE", der)).join(""));

/** `does` is one of the keys of `BEHAVIOURS`. */
export async function imageOf(
  version,
  { does = "works", signer = fleet().signer, files, signedAt = NOW, crls, ...fields } = {},
) {
  const payload = files ?? { "app.js": `${does} ${version}`, "settings/till.json": "{}" };
  const bytes = Object.entries(payload).map(([name, content]) => [
    name,
    typeof content === "string" ? encodeUtf8(content) : content,
  ]);
  const key = await createPrivateKey(createSandbox(), {
    type: "ec",
    curve: p256,
    d: bytesToBigInt(signer.secretKey.secret),
  });
  const signing = { signers: [{ chain: [signer], key }], crls };
  return collect(
    writeImage(
      createSandbox({ now: signedAt, nativeCompression: undefined }),
      { target: "ce", version, ...fields },
      new Map(bytes),
      signing,
    ),
    Infinity,
  );
}

/** Unpacks an image, lets `edit` change its map of files, and packs it again. */
export async function repack(image, edit) {
  const [sandbox, files] = [createSandbox(), new Map()];
  for await (const { entry, content } of readTar(sandbox, image))
    files.set(entry.name, await collect(content, Infinity));
  return collect(packFiles(sandbox, edit(files) ?? files, []), Infinity);
}

const untilStopped = (signal) => new Promise((resolve) => onCancel(signal, () => resolve(143)));

const BEHAVIOURS = {
  works: () => 0,
  "fails-self-test": () => 0,
  "hangs-in-self-test": () => 0,
  crashes: () => 1,
  hangs: (_, signal) => untilStopped(signal),
  "confirms-and-crashes": (device) => confirm(device).then(() => 1),
  "confirms-and-serves": (device, signal) => confirm(device).then(() => untilStopped(signal)),
};

/** The same device with other storage, as after a restart. `ran` lists the versions that were started. */
export function withFiles(base, files) {
  const device = { ...base, files, ran: [], messages: [] };
  async function runScript(path, args, { env, signal }) {
    if (args[0] === "doctor") return { status: device.engineIsWrong ? 1 : 0, output: "" };
    const [does, version] = decodeUtf8(await readFile(files, path)).split(" ");
    if (env.LICHEN_SELF_TEST && does === "hangs-in-self-test") {
      device.onHang();
      // It ends well once it is stopped, so that only the deadline can fail it.
      return untilStopped(signal).then(() => ({ status: 0, output: "" }));
    }
    if (env.LICHEN_SELF_TEST) return { status: Number(does === "fails-self-test"), output: "No printer." };
    device.ran.push(Number(version));
    device.onStart?.();
    return { status: await BEHAVIOURS[does](device, signal), output: "" };
  }
  device.process = { runScript };
  device.install = (image, options) => installImage(device, () => image, options);
  device.start = (signal = createCanceller().signal) =>
    start(device, { args: [], signal, onMessage: async (text) => void device.messages.push(text) });
  return device;
}

/** Lets `delayMs` pass at once whenever a self-test hangs. */
export function skipWhenHanging(device, delayMs) {
  const timers = new Set();
  const setTimer = (dueMs, callback) => {
    const timer = { dueMs, callback };
    timers.add(timer);
    return () => timers.delete(timer);
  };
  device.clock = { ...device.clock, setTimer };
  device.onHang = () => [...timers].forEach(({ dueMs, callback }) => dueMs <= delayMs && callback());
}

/** A device after its first flash, that has run and confirmed each of `versions`. */
export async function flashedDevice(versions = [1], { routes, anchors = [fleet().root], ...storage } = {}) {
  const files = createFlashMemory(storage);
  await createFolders(files, "/state");
  await writeFile(files, "/state/anchors.pem", pemOf(...anchors), { sync: true });
  await writeFile(files, "/state/device.json", encodeDevice({ target: "ce", architecture: "arm" }), { sync: true });
  const device = withFiles(await createDevice(routes), files.restart());
  for (const version of versions) {
    await device.install(await imageOf(version));
    await device.start();
  }
  device.ran.length = 0;
  return device;
}
