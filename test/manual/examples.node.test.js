import assert from "node:assert/strict";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { format } from "node:util";
import ts from "typescript";
import { WORKSTATION_COMMANDS } from "../../targets/workstation/catalog.ts";
import { wordsOf } from "../cli/commands.js";
import { lichen, PROJECT, useFolder } from "../support/workstation.js";
import { runCommand } from "./command.js";
import { blocksOf, commandsOf, fileNameOf, FLEET_WALK, PAGES, programsOf, textOf, WALK } from "./pages.js";

/** Each walk has a test of its own, which runs every block. */
const STAGED_PAGES = PAGES.filter((page) => page !== WALK && page !== FLEET_WALK);

/** What each program of a page prints. */
const OUTPUTS = {
  "README.md": [/^$/],
  "docs/archives.md": [/files: 1/, /till.old.*2025\/note.txt/s],
  "docs/cms.md": [/^true CN=Till$/],
  "docs/crypto.md": [/^true$/],
  "docs/emulator.md": [/^\d+$/, /each of [1-9]/],
  "docs/enrolment.md": [/^own.pem 20/m, /^CN=till-7$/],
  "docs/files.md": [/files: 2/, /^1$/, /^$/],
  "docs/flashing.md": [/^$/],
  "docs/ftp.md": [/files: 1/],
  "docs/guides/check-a-certificate.md": [/^wrong-name/],
  "docs/guides/device-program.md": [/^Start number 1\.$/, /^The printer is off\.$/],
  "docs/guides/time-and-clocks.md": [/^20\d\d EUR/],
  "docs/guides/timeouts.md": [/^9$/],
  "docs/fleet.md": [/^Sold.$/],
  "docs/http.md": [/^$/, /^$/],
  "docs/issuing.md": [/BEGIN CERTIFICATE/],
  "docs/mail.md": [/^Grüße day.csv$/, /Total: 12.50/, /Close at six/],
  "docs/mqtt.md": [/^meters\/7 4$/, /^0$/],
  "docs/network.md": [/^1250$/],
  "docs/programs.md": [/^200$/, /^$/],
  "docs/ssh-server.md": [/127.0.0.1/, /^$/],
  "docs/ssh.md": [/^0 42/],
  "docs/targets.md": [/Uint8Array/],
  "docs/terminal.md": [/output of cat \/etc\/version/],
  "docs/time.md": [/^true 20/],
  "docs/tls.md": [/^\d+$/, /^meter-7$/],
  "docs/validation.md": [/^$/],
  "docs/websocket.md": [/^1250$/, /^$/],
};

/** Each block that is neither a program nor `lichen` lines, by how it starts, with the test that runs it. */
const OTHER_BLOCKS = {
  "README.md: npm start": "test/manual/files.node.test.js",
  "docs/contributing.md: // guest.js": "test/cross/manual.test.js",
  "docs/emulator.md: {": "test/manual/files.node.test.js",
  "docs/flashing.md: tar -xzf": "test/interop/deploy/image.test.js",
  "docs/flashing.md: - hosts": "test/interop/deploy/ssh.test.js",
  "docs/proxy.md: version": "test/manual/files.node.test.js",
  "docs/proxy.md: reject": "test/manual/files.node.test.js",
};
/** Layouts of folders, and synopses with placeholders. */
const NOT_EXAMPLES = [
  "docs/architecture.md: src/",
  "docs/flashing.md: PATH/",
  "docs/contributing.md: node test/cross/run.js",
  "docs/contributing.md: npm run fuzz",
  "docs/soak.md: npm run soak",
];

const { exports: subpaths } = JSON.parse(textOf("package.json"));
const sourceOf = (name) =>
  join(PROJECT, subpaths[name.replace("lichen", ".")].replace(/^\.\/dist\/lib\/(.*)js$/, "$1ts"));

async function runProgram({ platform }, folder, path, code) {
  const linked = code.replace(/import \{ platform \} from "lichen\/\w+";/, "const { platform } = globalThis.stage;");
  fs.writeFileSync(
    path,
    linked.replace(/"(lichen[\w/]*)"/g, (_, name) => `"${pathToFileURL(sourceOf(name))}"`),
  );
  const [lines, { log }, cwd] = [[], console, process.cwd()];
  [globalThis.stage, console.log] = [{ platform }, (...values) => lines.push(format(...values))];
  process.chdir(folder);
  try {
    await import(pathToFileURL(path));
    return lines.join("\n");
  } finally {
    console.log = log;
    process.chdir(cwd);
  }
}

for (const page of STAGED_PAGES.filter((page) => commandsOf(page).length + programsOf(page).length > 0)) {
  describe(`the examples of ${page}`, function () {
    this.timeout(120_000);
    const folder = useFolder();
    let stage, ca;
    before(async () => {
      // Mocha loads this file with `require`, which would give the stage other modules than the examples import.
      stage = await (await import("./stage.js")).buildStage(folder.path);
      // These pages make or use files that others take as given.
      if (page.endsWith("issuing.md")) fs.rmSync(folder.file("till.key"));
      if (page.endsWith("enrolment.md")) ca = await (await import("./ca.js")).startCa(stage.platform, stage.ca);
      if (page.endsWith("emulator.md")) fs.writeFileSync(folder.file("app.ts"), programsOf(page)[0]);
    });
    after(() => Promise.all([stage.stop(), ca?.close()]));

    for (const line of commandsOf(page)) {
      it(`lichen ${line}`, async () => {
        const args = wordsOf(line);
        if (!WORKSTATION_COMMANDS[args[0]]) {
          const { status, output } = await runCommand(stage, args);
          // No client is on its standard input, so that server gets as far as its greeting.
          return args.includes("--stdio") ? assert.match(output, /^SSH-2.0/) : assert.equal(status, 0, output);
        }
        if (args.includes("verify"))
          await lichen("ce", ["store", "add", "root", "plant-ca.pem"], { cwd: folder.path, state: "device" });
        const env = { LICHEN_PASSWORD: stage.platform.process.env("LICHEN_PASSWORD") };
        const { status, stderr } = await lichen("node", args, { cwd: folder.path, state: "device", env });
        assert.equal(status, 0, stderr);
      });
    }

    for (const [index, code] of programsOf(page).entries()) {
      it(`program ${index + 1}`, async () => {
        assert.match(
          await runProgram(stage, folder.path, folder.file(`example-${index}.mts`), code),
          OUTPUTS[page][index],
        );
      });
    }
  });
}

describe("the manual", function () {
  this.timeout(120_000);
  const folder = useFolder();

  it("has programs that compile strictly", () => {
    const files = PAGES.flatMap((page) =>
      programsOf(page).map((code, index) => [
        folder.file(fileNameOf(code) ?? `${page.replace(/\W/g, "-")}-${index}.mts`),
        code,
      ]),
    );
    for (const name of fs.readdirSync(join(PROJECT, "examples")).filter((name) => name.endsWith(".ts")))
      files.push([folder.file(name), textOf(`examples/${name}`)]);
    fs.writeFileSync(folder.file("package.json"), '{ "type": "module" }');
    for (const [path, code] of files) fs.writeFileSync(path, code);
    const names = Object.keys(subpaths)
      .filter((path) => !path.endsWith(".json"))
      .map((path) => path.replace(".", "lichen"));
    const program = ts.createProgram(
      files.map(([path]) => path),
      {
        strict: true,
        noEmit: true,
        allowImportingTsExtensions: true,
        module: ts.ModuleKind.NodeNext,
        target: ts.ScriptTarget.ES2022,
        types: ["node"],
        typeRoots: [join(PROJECT, "node_modules/@types")],
        paths: Object.fromEntries(names.map((name) => [name, [sourceOf(name)]])),
      },
    );
    const problems = files.flatMap(([path]) => ts.getPreEmitDiagnostics(program, program.getSourceFile(path)));
    assert.deepEqual(
      problems.map(
        ({ file, messageText }) => `${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, " ")}`,
      ),
      [],
    );
  });

  it("has no example that nothing runs", () => {
    const isCommands = (code) => /^(?:(?:(?:qjs )?lichen|#)(?:.|(?<=\\)\n)*\n+)+$/.test(code);
    const others = STAGED_PAGES.flatMap((page) =>
      blocksOf(page)
        .filter(({ language, code }) => language !== "ts" && !(language === "" && isCommands(code)))
        .map(({ code }) => `${page}: ${code}`),
    );
    const known = [...Object.keys(OTHER_BLOCKS), ...NOT_EXAMPLES];
    assert.deepEqual(
      others.map((block) => known.find((start) => block.startsWith(start)) ?? block).sort(),
      known.sort(),
    );
    for (const [block, test] of Object.entries(OTHER_BLOCKS))
      assert.ok(textOf(test).includes(block.split(":")[0]), test);
  });

  it("links only to pages and headings that exist", () => {
    const anchorsOf = (page) =>
      [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replace(/ /g, "-"),
      );
    const links = PAGES.flatMap((page) =>
      [...textOf(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => [
        page,
        path ? join(dirname(page), path) : page,
        anchor,
      ]),
    );
    assert.ok(links.length > 50);
    assert.deepEqual(
      links.filter(
        ([, target, anchor]) =>
          !fs.existsSync(join(PROJECT, target)) || (anchor && !anchorsOf(target).includes(anchor)),
      ),
      [],
    );
  });
});
