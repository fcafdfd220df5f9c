// The world that the manual's examples speak of. Its files are in a temporary folder, and all else is in memory.
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { encodePrivateKey, generateKey } from "../../src/crypto/index.ts";
import { createRootedFileSystem } from "../../src/files/index.ts";
import { collect } from "../../src/index.ts";
import { composeMessage, encryptMessage, signMessage } from "../../src/mail/index.ts";
import { encodeSshPublicKey } from "../../src/ssh/index.ts";
import { addToStore, encodeCertificates, encodePkcs12, issueCredential } from "../../src/x509/index.ts";
import { createMemoryNetwork, platform as host } from "../support/platform.js";
import { openConsole, startServers } from "./servers.js";

export const PASSWORD = "correct horse";

async function makeCast() {
  const ca = await issueCredential(host, { kind: "ca", subject: "CN=Plant CA" });
  const issue = async (kind, subject, names) =>
    issueCredential(host, { kind, subject, issuer: ca, key: await generateKey(host, { type: "rsa" }), ...names });
  const server = await issue("server", "pay.example.org", {
    hosts: ["pay.example.org", "mail.example.org", "mqtt.example.org"],
  });
  const till = await issue("email", "Till", { emails: ["till@example.org"], hosts: ["till-7.example.org"] });
  const office = await issue("email", "Office", { emails: ["office@example.org"] });
  const plain = composeMessage(host, {
    from: "office@example.org",
    to: "till@example.org",
    subject: "Order",
    text: "Close at six.",
  });
  const sealed = encryptMessage(host, signMessage(host, plain, { signers: [office] }), { recipients: till.chain });
  return {
    ca,
    server,
    till,
    office,
    order: await collect(sealed, 1e6),
    key: await generateKey(host, { type: "ed25519" }),
  };
}

async function filesOf({ ca, server, till, office, key }) {
  const pfx = (credential) => encodePkcs12(host, credential, { password: PASSWORD, iterations: 1000 });
  const each = (names, content) => names.map((name) => [name, content]);
  return [
    ["plant-ca.pem", encodeCertificates(ca.chain)],
    ["chain.pem", encodeCertificates(server.chain)],
    ["office.pem", encodeCertificates(office.chain)],
    ["server.pfx", await pfx(server)],
    ["till.pfx", await pfx(till)],
    ["office.pfx", await pfx(office)],
    ["mnt/card/store.secret", host.random.bytes(32)],
    ["commands.txt", "show version\n"],
    ["till.ts", 'console.log("Open for business.");'],
    ...each(["till.key", "id_ed25519"], await encodePrivateKey(host, key)),
    ...each(["collector.pub", "ann.pub"], encodeSshPublicKey(key.publicKey)),
    ...each(["secret", "secret.txt"], PASSWORD),
    ...each(["report.csv", "day.csv", "logs/today.txt", "var/log/till.log", "var/log/till.old"], "tea,12.50\n"),
    ...each(["var/outbox/a", "srv/ann/a", "srv/prices.csv", "data/a", "incoming/a", "mnt/card/a"], "a\n"),
  ];
}

let cast;

export async function buildStage(folder) {
  cast ??= await makeCast();
  cast.files ??= await filesOf(cast);
  for (const [name, content] of cast.files) {
    fs.mkdirSync(dirname(join(folder, name)), { recursive: true });
    fs.writeFileSync(join(folder, name), content);
  }
  const platform = {
    ...host,
    files: createRootedFileSystem(host.files, folder),
    stateFolder: "/state",
    network: createMemoryNetwork(),
    serial: { open: async () => openConsole("box # ") },
    process: {
      ...host.process,
      args: [],
      env: (name) => ({ LICHEN_PASSWORD: PASSWORD, USER: "till" })[name],
      system: { workingFolder: "/" },
      workers: undefined,
    },
  };
  await addToStore(platform, "root", cast.ca.chain[0]);
  await addToStore(platform, "my", cast.till);
  return { platform, ca: cast.ca, stop: await startServers(platform, cast) };
}
