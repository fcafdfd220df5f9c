// A CA and its devices on one network in memory. Each device has flash that loses what was not synced.
import { toHex } from "../../src/base/bytes.ts";
import { RELEASE_TIME } from "../../src/base/release.ts";
import { createEnrolmentToken, enrol, est, renew, serveEst } from "../../src/enrol/index.ts";
import { storageError } from "../../src/files/errors.ts";
import { readReplaced } from "../../src/files/replace.ts";
import * as x509 from "../../src/x509/index.ts";
import { createFlashMemory } from "../deploy/flash-memory.js";
import { createSandbox, platform, withInstantPauses } from "../support/platform.js";

export const START = Date.UTC(2030, 0, 1);
export const IN_STORE = { out: "cert:/my/till" };
export const IN_TWO_FILES = { out: "/till.pem", keyOut: "/till.key" };

export const issue = (options) =>
  x509.issueCredential(platform, { notBefore: new Date(RELEASE_TIME), days: 9000, ...options });

let cast;
async function makeCast() {
  const [ca, maker] = [
    await issue({ kind: "ca", subject: "CN=Plant CA" }),
    await issue({ kind: "ca", subject: "CN=Maker" }),
  ];
  const server = await issue({ kind: "server", subject: "CN=EST", hosts: ["ca.test", "ca.tills.test"], issuer: ca });
  return { ca, maker, server, factory: await issue({ kind: "client", subject: "CN=till-7", issuer: maker }) };
}

/** `office` is the CA's machine, and its clock the true time. */
export async function openPlant() {
  const { ca, maker, server } = (cast ??= await makeCast());
  const office = createSandbox({ now: START });
  const names = ["till-*", "*.tills.test", "O=Plant"];
  const running = await serveEst(office, "ca.test:443", {
    issuer: ca,
    credential: server,
    names,
    factoryRoots: maker.chain,
  });

  /** A device just after power-on, whose programs of earlier boots are known to be dead. */
  function boot(flash = createFlashMemory(), clock = office.clock) {
    const id = toHex(platform.random.bytes(4));
    const createFolder = async (path) => {
      if (await flash.stat(path)) throw storageError("already-exists", "create", path);
      await flash.createFolder(path);
    };
    const files = { ...flash, createFolder, programs: { self: id, isRunning: () => false } };
    const ownClock = { ...withInstantPauses(clock), boot: () => ({ id, uptimeMs: office.clock.now() - START }) };
    return { ...office, files, flash, clock: ownClock };
  }
  return {
    ...cast,
    office,
    boot,
    ledger: new x509.Ledger(office, ca.chain[0]),
    close: () => running.close(),
    pass: (ms) => office.clock.set(office.clock.now() + ms),
    token: (options) => createEnrolmentToken(office, ca.chain[0], options),
    enrol: (device, options) =>
      enrol(device, {
        protocol: est(),
        url: "https://ca.test",
        subject: "CN=till-7",
        trust: { roots: ca.chain },
        ...IN_STORE,
        ...options,
      }),
    renew: (device, options) => renew(device, { protocols: [est()], ...options }),
  };
}

/** As a program would read it. It throws unless the key belongs to the certificate. */
export async function identityAt(device, { out, keyOut }) {
  if (out.startsWith("cert:")) return x509.credentialFromStore(device, "till");
  const key = keyOut && (await readReplaced(device.files, keyOut));
  return x509.readCredential(device, await readReplaced(device.files, out), { key });
}

/** Every file, by its path. */
export async function contentsOf(files, folder = "") {
  const all = {};
  for await (const { name, kind } of files.list(folder || "/")) {
    const path = `${folder}/${name}`;
    Object.assign(all, kind === "folder" ? await contentsOf(files, path) : { [path]: await readReplaced(files, path) });
  }
  return all;
}
