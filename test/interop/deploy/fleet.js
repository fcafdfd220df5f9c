// A fleet's CA, made by OpenSSL, and its programs and devices.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { ENGINES } from "../../support/engines.js";
import { lichen, needsPrograms, run, runOk, useFolder } from "../../support/workstation.js";

export const PROGRAMS = {
  hello: (version) => `import { platform } from "lichen/node"; console.log("v${version}", ...platform.process.args);`,
  broken: () => 'throw new Error("No printer.");',
  hanging: () =>
    'import { platform } from "lichen/node"; console.log("hanging"); platform.clock.setTimer(600_000, () => {});',
  serving: (version) => `import { platform } from "lichen/node"; import { confirm } from "lichen/deploy";
    void confirm(platform).then(() => (console.log("serving v${version}"), platform.clock.setTimer(600_000, () => {})));`,
  validating: (version) => `import { platform } from "lichen/node"; import { readFile } from "lichen/files";
    import { readCertificates, validate } from "lichen/x509";
    const chain = readCertificates(await readFile(platform.files, platform.process.env("LICHEN_SLOT") + "/settings/server.pem"));
    const { valid, problems } = await validate(platform, chain, { host: "localhost" });
    console.log("v${version}", valid ? "valid" : problems[0].code);`,
};

/** The flags with which a `validating` program finds its chain and its root. */
export const WITH_CHAIN = ["--settings", "server.pem", "--roots", "web-ca.pem"];

/** Call it inside `describe`. */
export function useFleet() {
  needsPrograms("openssl");
  const folder = useFolder();
  const openssl = (...args) => runOk("openssl", args, { cwd: folder.path });
  const issue = (name, ca, ...extensions) =>
    openssl(
      ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "30"],
      ...["-subj", `/CN=${name}`, "-out", `${name}.pem`, "-keyout", `${name}.key`],
      ...(ca ? ["-CA", `${ca}.pem`, "-CAkey", `${ca}.key`, "-addext", "basicConstraints=CA:FALSE"] : []),
      ...extensions.flatMap((extension) => ["-addext", extension]),
    );
  before(async () => {
    for (const name of ["ca", "web-ca"]) await issue(name);
    await issue("signer", "ca", "extendedKeyUsage=codeSigning");
    await issue("unheard", "ca", "extendedKeyUsage=codeSigning", "crlDistributionPoints=URI:http://127.0.0.1:9/ca.crl");
    await issue("stranger", "web-ca", "extendedKeyUsage=codeSigning");
    await issue("server", "web-ca", "extendedKeyUsage=serverAuth", "subjectAltName=DNS:localhost,IP:127.0.0.1");
  });

  let count = 0;
  const fleet = {
    folder,
    openssl,
    lichen: (args, options) => lichen("node", args, { cwd: folder.path, ...options }),
    async ok(args, options) {
      const result = await fleet.lichen(args, options);
      assert.equal(result.status, 0, `${args.join(" ")}\n${result.stdout}${result.stderr}`);
      return result;
    },
    /** Returns the image's path. `program` is a key of PROGRAMS, "lichen" or "roots". */
    async build(target, version, { program = "hello", signer = "signer", flags = [] } = {}) {
      const name = `build-${++count}`;
      if (PROGRAMS[program]) fs.writeFileSync(folder.file(`${name}.js`), PROGRAMS[program](version));
      await fleet.ok([
        ...[
          "image",
          "build",
          PROGRAMS[program] ? `${name}.js` : program,
          "--target",
          target,
          "--version",
          `${version}`,
        ],
        ...["--cert", `${signer}.pem`, "--key", `${signer}.key`, "--out", `${name}.img`, ...flags],
      ]);
      return folder.file(`${name}.img`);
    },
    flash: async (image, to, ...flags) =>
      JSON.parse((await fleet.ok(["flash", image, "--to", to, "--json", ...flags])).stdout),
  };
  return fleet;
}

/** Makes a folder with BusyBox and an engine, and nothing else: the whole PATH of a device. */
export function deviceBin(path, engine) {
  fs.mkdirSync(path, { recursive: true });
  const whereIs = (name) => execFileSync("sh", ["-c", 'command -v "$0"', name], { encoding: "utf8" }).trim();
  execFileSync(whereIs("busybox"), ["--install", "-s", path]);
  fs.symlinkSync(whereIs("busybox"), join(path, "busybox"));
  if (!engine) return path;
  const [program, ...words] = ENGINES[engine].launcher();
  const script = `#!/bin/sh\nexec ${whereIs(program)} ${words.join(" ")} "$@"\n`;
  fs.writeFileSync(join(path, ENGINES[engine].target === "node" ? "node" : "qjs"), script, { mode: 0o755 });
  return path;
}

/** Runs PATH/run or PATH/lichen as the device would, under BusyBox's shell. */
export function onDevice(bin, script, args = []) {
  return run(join(bin, "sh"), [script, ...args], { cwd: "/", env: { PATH: bin } });
}

/** Every file under a folder with its bytes, to show that nothing has changed. */
export function snapshotOf(folder) {
  const names = fs.readdirSync(folder, { recursive: true }).sort();
  return names.map((name) => [
    name,
    fs.statSync(join(folder, name)).isFile() && fs.readFileSync(join(folder, name), "latin1"),
  ]);
}
