// The vendor: its signing keys, its releases, and the channel that they go into.
import { collect } from "../../src/base/streams.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { SECOND } from "../../src/base/time.ts";
import { writeImage } from "../../src/deploy/image-writer.ts";
import { publishRelease, refreshChannel, replaceAnchors } from "../../src/fleet/index.ts";
import { encodeCertificates } from "../../src/x509/index.ts";
import { Authority } from "./authorities.js";

export const BAD_RELEASES = ["crashes", "hangs", "fails-self-test", "breaks-agent", "loses-channel"];
export const SCRIPTS = ["app.js", "service.js", "lichen/lichen.js"];
export const [SUPERVISOR, PROGRAM, AGENT] = SCRIPTS;

const SCRIPT_BYTES = 6000;

export class Vendor {
  /** By version: `{ kind, files }`. */
  releases = new Map();
  newestGood = 0;
  rootsVersion = 0;
  serial = 0;

  constructor(world) {
    this.world = world;
    this.office = world.office;
    this.filler = world.chance.bytes(SCRIPT_BYTES);
  }

  async openAnchor() {
    this.anchor = await Authority.open(this.office, `anchor-${++this.serial}`);
    await this.appointSigners();
  }

  async appointSigners() {
    const issue = (name, more) =>
      this.anchor.issue({ kind: "code", subject: `CN=${name} ${++this.serial}`, days: 4000, ...more });
    this.signer = await issue("Release");
    this.refresher = await issue("Refresh", { extendedUsage: ["timestamp"] });
  }

  sign(description, files, signer = this.signer) {
    return collect(writeImage(this.office, description, files, { signers: [signer] }), Infinity);
  }

  /** A script's first line names its version, and a device runs what `programs.js` has for it. */
  build(kind, { version = this.releases.size + 1, signer } = {}) {
    const scriptOf = (name) => {
      const bytes = this.filler.slice();
      bytes.set(encodeUtf8(`${version} ${name}\n`));
      return [name, bytes];
    };
    const files = new Map(SCRIPTS.map(scriptOf));
    this.releases.set(version, { kind, files });
    const agent = { intervalSeconds: this.world.pace.pollMs / SECOND, args: [] };
    const service = { settleSeconds: 60, watchdog: false, agent };
    const trial = { confirmWithinSeconds: 3600, mustConfirm: true };
    return this.sign({ target: "ce", product: "till", version, service, ...trial }, files, signer);
  }

  async release(kind) {
    const image = await this.build(kind);
    await publishRelease(this.office, "/stable", image, { credential: this.signer });
    if (kind === "works") this.newestGood = this.releases.size;
    return image;
  }

  async releaseRoots(roots = this.roots) {
    this.roots = roots;
    const files = new Map([["roots.pem", encodeUtf8(encodeCertificates(roots))]]);
    const image = await this.sign({ target: "roots", version: ++this.rootsVersion }, files);
    await publishRelease(this.office, "/stable", image, { credential: this.signer });
    return image;
  }

  refresh() {
    return refreshChannel(this.office, "/stable", { credential: this.refresher });
  }

  /** What the old signer has signed is of no use any more. */
  async releaseAgain() {
    await this.releaseRoots();
    await this.release("works");
  }

  async loseSigner() {
    this.stolen = this.signer;
    await this.anchor.revoke(this.stolen);
    await this.appointSigners();
    await this.releaseAgain();
  }

  async replaceAnchor() {
    const from = this.anchor.credential;
    await this.openAnchor();
    await replaceAnchors(this.office, "/stable", { from, to: this.anchor.credential, credential: this.signer });
    await this.releaseAgain();
  }

  /** The thief's channel has the same name and a fresh index, so only the revocation speaks against it. */
  async forge() {
    this.forged ??= await this.build("stolen", { version: 1_000_000, signer: this.stolen });
    await publishRelease(this.office, "/stolen/stable", this.forged, { credential: this.stolen });
  }
}
