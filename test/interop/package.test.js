// Lichen as a user gets it: installed by npm, outside the checkout.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { encodeCertificates } from "../../src/x509/index.ts";
import { needsPrograms, PROJECT, run, runOk, useFolder } from "../support/workstation.js";
import { issue, issueCa, NOW } from "../x509/support/pki.js";

const manifest = JSON.parse(fs.readFileSync(join(PROJECT, "package.json"), "utf8"));
const SUBPATHS = Object.keys(manifest.exports).filter((path) => !path.endsWith(".json"));
const NPM_QUIETLY = ["--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"];

describe("the package", function () {
  this.timeout(600_000);
  needsPrograms("git", "npm");
  const folder = useFolder();
  const source = () => folder.file("source");

  before(async () => {
    const { stdout } = await runOk("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
      cwd: PROJECT,
    });
    for (const name of stdout
      .split("\0")
      .filter((name) => name && !name.startsWith("test/") && fs.existsSync(join(PROJECT, name))))
      fs.cpSync(join(PROJECT, name), join(source(), name));
    const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"];
    for (const words of [["init"], ["add", "."], [...identity, "commit", "-m", "Copy"]])
      await runOk("git", words, { cwd: source() });
  });

  const WAYS = {
    async "npm pack"() {
      fs.symlinkSync(join(PROJECT, "node_modules"), join(source(), "node_modules"));
      await runOk("npm", ["pack", "--pack-destination", folder.path, "--loglevel=error"], { cwd: source() });
      return folder.file(`lichen-${manifest.version}.tgz`);
    },
    "a git URL": async () => `git+${pathToFileURL(source())}`,
  };

  for (const [way, prepare] of Object.entries(WAYS)) {
    describe(`from ${way}${way === "a git URL" ? " @long" : ""}`, () => {
      let cwd;
      const lichen = (...args) => run(join(cwd, "node_modules/.bin/lichen"), ["--state", "state", ...args], { cwd });

      before(async () => {
        fs.mkdirSync((cwd = folder.file(way)));
        fs.writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
        await runOk("npm", ["install", ...NPM_QUIETLY, await prepare()], { cwd });
        for (const name of ["serialport", "@serialport"])
          fs.rmSync(join(cwd, "node_modules", name), { recursive: true, force: true });
      });

      it("validates a chain on all three targets, without serialport", async () => {
        const root = issueCa("Root");
        fs.writeFileSync(join(cwd, "root.pem"), encodeCertificates([root]));
        fs.writeFileSync(
          join(cwd, "leaf.pem"),
          encodeCertificates([issue("Leaf", root, { names: ["dns:a.example"] })]),
        );
        for (const target of [[], ["emulate", "quickjs"], ["emulate", "ce"]]) {
          const verify = (host) =>
            lichen(
              ...target,
              "verify",
              "leaf.pem",
              "--roots",
              "root.pem",
              "--host",
              host,
              "--at",
              new Date(NOW).toISOString(),
            );
          assert.deepEqual([(await verify("a.example")).status, (await verify("b.example")).status], [0, 1]);
        }
        assert.match((await lichen("script", "--to", "serial:/dev/null", "--run", "true")).stderr, /serialport/);
      });

      it("gives a strict TypeScript program every subpath, with its types", async () => {
        const names = SUBPATHS.map((path) => path.replace(".", "lichen"));
        const program = [
          ...names.map(
            (name, index) =>
              `import type * as types${index} from "${name}"; export type T${index} = typeof types${index};`,
          ),
          'import { platform } from "lichen/node"; import { validate } from "lichen/x509";',
          "// @ts-expect-error: with no types, this would pass.",
          'export const wrong = () => validate(platform, [], { revocation: "maybe" });',
          ...names
            .filter((name) => !/quickjs|ce$/.test(name))
            .map((name) => `console.log(Object.keys(await import("${name}")).length);`),
        ];
        fs.writeFileSync(join(cwd, "app.ts"), program.join("\n"));
        const flags = [
          "--strict",
          "--module",
          "nodenext",
          "--target",
          "es2022",
          "--types",
          "node",
          "--typeRoots",
          join(PROJECT, "node_modules/@types"),
        ];
        await runOk(process.execPath, [join(PROJECT, "node_modules/typescript/bin/tsc"), ...flags, "app.ts"], { cwd });
        assert.match(
          (await runOk(process.execPath, ["app.js"], { cwd })).stdout,
          new RegExp(`^([1-9]\\d*\n){${names.length - 2}}$`),
        );
      });

      it("builds and flashes an image, and carries its notices", async () => {
        fs.writeFileSync(join(cwd, "till.ts"), 'import { platform } from "lichen/ce"; console.log(platform.name);');
        await lichen("cert", "issue", "--kind", "code", "--subject", "CN=Signer", "--out", "signer.pem");
        await lichen(
          "image",
          "build",
          "till.ts",
          "--target",
          "ce",
          "--version",
          "1",
          "--cert",
          "signer.pem",
          "--out",
          "image",
        );
        await lichen("flash", "image", "--to", "emulator:state", "--roots", "signer.pem");
        assert.equal((await lichen("emulate", "ce", "start")).stdout, "ce\n");
        const notice = fs.readFileSync(join(cwd, "node_modules/lichen/dist/ce/NOTICE"), "utf8");
        for (const name of Object.keys(manifest.dependencies).filter((name) => !/esbuild|emscripten/.test(name)))
          assert.ok(notice.includes(name), name);
      });
    });
  }
});
