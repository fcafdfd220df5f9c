// Fetches the real engines into the user's cache folder. Nothing is installed on the system.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { lichenCommand, PROJECT } from "./workstation.js";

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "lichen", "engines");

/** Debian 12 has no QuickJS. */
const SUITE = "trixie";
const KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

const exec = (program, args, cwd) => execFileSync(program, args, { cwd, encoding: "utf8", stdio: "pipe" });

/** Returns the cached folder, which `fill` makes the first time. It appears whole or not at all. */
export function cached(name, fill) {
  const folder = join(CACHE, name);
  if (fs.existsSync(folder)) return folder;
  console.error(`Fetching ${name} into ${CACHE}`);
  fs.mkdirSync(CACHE, { recursive: true });
  const work = fs.mkdtempSync(join(CACHE, "fetching-"));
  try {
    fs.renameSync(fill(work), folder);
  } catch (error) {
    // Another run may have fetched it meanwhile.
    if (!fs.existsSync(folder)) throw error;
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
  return folder;
}

/** A root folder with one package of this system's Debian, for a server whose installation would set up a service. */
export function fetchUnpacked(name) {
  return cached(name, (work) => {
    exec("apt-get", ["download", name], work);
    exec("dpkg", ["-x", fs.readdirSync(work)[0], "root"], work);
    return join(work, "root");
  });
}

/** The Debian mirror that this machine's own sources name. */
function debianMirror() {
  const mirror = /^'(\S+\/debian)\/dists\//m.exec(exec("apt-get", ["update", "--print-uris"]))?.[1];
  if (!mirror) throw new Error("The apt sources name no Debian mirror, so nothing can be fetched.");
  return mirror;
}

/** A root folder with QuickJS and its libraries, for a Debian architecture. */
export function fetchQuickJs(architecture, libc = ["libc6", "libgcc-s1"]) {
  return fetchNewer("quickjs", architecture, ["quickjs", "libatomic1", ...libc]);
}

/** A root folder with packages of the next Debian, or of `suite`. `packages` may be a function that asks apt-cache for them. */
export function fetchNewer(label, architecture, packages, suite = SUITE) {
  return cached(`${label}-${suite}-${architecture}`, (work) => {
    fs.mkdirSync(join(work, "lists", "partial"), { recursive: true });
    fs.writeFileSync(
      join(work, "sources.list"),
      `deb [arch=${architecture} signed-by=${KEYRING}] ${debianMirror()} ${suite} main\n`,
    );
    const options = Object.entries({
      "Dir::Etc::SourceList": join(work, "sources.list"),
      "Dir::Etc::SourceParts": "-",
      "Dir::State::Lists": join(work, "lists"),
      "Dir::State::status": "/dev/null",
      "Dir::Cache": work,
      "APT::Architecture": architecture,
      "APT::Architectures": architecture,
      "Acquire::Languages": "none",
    }).flatMap(([name, value]) => ["-o", `${name}=${value}`]);
    exec("apt-get", [...options, "update", "--error-on=any"]);
    const names = Array.isArray(packages) ? packages : packages((...args) => exec("apt-cache", [...options, ...args]));
    exec("apt-get", [...options, "download", ...names], work);
    const root = join(work, "root");
    for (const name of fs.readdirSync(work).filter((name) => name.endsWith(".deb")))
      exec("dpkg", ["-x", name, root], work);
    if (!fs.existsSync(join(root, "lib"))) fs.symlinkSync("usr/lib", join(root, "lib"));
    return root;
  });
}

const built = new Set();

/** The path of Lichen's own engine, as the built command makes it from today's sources. */
export function buildStaticEngine(architecture) {
  const path = join(PROJECT, ".cache", `engine-${architecture}`);
  if (!built.has(path)) {
    fs.mkdirSync(join(PROJECT, ".cache"), { recursive: true });
    const fresh = `${path}.${process.pid}`;
    exec(...lichenCommand("node", ["engine", "build", "--arch", architecture, "--out", fresh]));
    // Another test may be running it, and must still find its own executable by name.
    if (fs.existsSync(path) && fs.readFileSync(path).equals(fs.readFileSync(fresh))) fs.rmSync(fresh);
    else fs.renameSync(fresh, path);
  }
  built.add(path);
  return path;
}

/** The path of Node's binary for ARMv7. */
export function fetchNode(version, architecture) {
  const folder = cached(`node-${version}-${architecture}`, (work) => {
    const archive = exec("npm", ["pack", "--loglevel=error", `node-linux-${architecture}@${version}`], work).trim();
    exec("tar", ["-xzf", archive, "package/bin/node"], work);
    return join(work, "package");
  });
  return join(folder, "bin", "node");
}
