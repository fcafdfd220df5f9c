// Plain FTP on Node, against vsftpd on loopback.
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Client } from "basic-ftp";
import { transfer } from "../../src/files/index.ts";
import { dialFtp } from "../../src/ftp/index.ts";
import { platform } from "../../targets/node/index.ts";
import { startVsftpd } from "../interop/ftp/peers.js";
import { runOk } from "../support/workstation.js";
import { race } from "./support.js";

const MEGABYTES = 100;

export default async function* measure() {
  const path = fs.mkdtempSync(join(tmpdir(), "lichen-bench-"));
  const file = (...names) => join(path, ...names);
  await runOk("openssl", "req -x509 -newkey rsa:2048 -nodes -subj /CN=a -keyout rsa.key -out rsa.pem".split(" "), {
    cwd: path,
  });
  fs.writeFileSync(file("data"), randomBytes(MEGABYTES * 1e6));
  const { port, home, stop } = await startVsftpd({ path, file });
  const [files, peer] = [await dialFtp(platform, `ftp://127.0.0.1:${port}`), new Client()];
  await peer.access({ host: "127.0.0.1", port });
  // Each copy is new, since Lichen syncs one that replaces another.
  const fresh = (target, copy) => () => (fs.rmSync(target, { force: true }), copy());
  async function row(name, target, lichen, theirs) {
    const times = await race({ lichen: fresh(target, lichen), peer: fresh(target, theirs) });
    const rate = (ms) => (1000 * MEGABYTES) / ms;
    return { name, unit: "MB/s", lichen: rate(times.lichen), peers: { "basic-ftp": rate(times.peer) }, goal: 1 };
  }
  try {
    const options = { pipeline: 4 };
    yield await row(
      "upload",
      join(home, "data"),
      () => transfer(platform, file("data"), { files, path: "." }, options),
      () => peer.uploadFrom(file("data"), "data"),
    );
    yield await row(
      "download",
      file("got"),
      () => transfer(platform, { files, path: "data" }, path, { ...options, as: "got" }),
      () => peer.downloadTo(file("got"), "data"),
    );
  } finally {
    peer.close();
    await files.close();
    stop();
    fs.rmSync(path, { recursive: true, force: true });
  }
}
